"""Accuracy under sensor faults, and rates of novelty, as a CSV that grows run by run.

    python scripts/robustness.py sliding_otwnet
    python scripts/robustness.py minirocket
    python scripts/robustness.py sliding_otwnet robust=false --output plain.csv

A model is trained on clean series and tested on spoilt copies of the test series. Runs that the CSV
already holds are skipped, so the same command resumes.
"""

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from accuracy import CORE, RESULTS
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.data._novelty import NOVEL
from otwnet.data.datasets._archive import load_archive
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.training import fit

MOST_TEST_SERIES = 300
ORDINARY = ["spike", "noise", "stuck", "drift", "gain", "round"]
OTHER_DATASETS, SERIES_OF_EACH = 3, 40  # whose series should be novel


def faults(x: np.ndarray, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Copies of `(N, C, T)`: the six ordinary faults, then five that no model is shown."""
    sd, steps, each = x.std(), np.arange(x.shape[2]), (len(x), 1, 1)

    def stretch(length: int) -> tuple[np.ndarray, np.ndarray]:
        start = random.integers(len(steps) - length + 1, size=each)
        return (steps >= start) & (steps < start + length), start

    def sign() -> np.ndarray:
        return random.choice([-1, 1], each)

    stuck, start = stretch(max(2, round(0.05 * len(steps))))
    offset, slope = random.normal(0, 0.2 * sd, (2, *each))
    phases = random.uniform(0.5, 2.5, each) * steps + random.uniform(0, 2 * np.pi, each)
    return {
        "spike": x + 10 * sd * sign() * stretch(1)[0],
        "noise": x + random.normal(0, 0.05 * sd, x.shape),
        "stuck": np.where(stuck, np.take_along_axis(x, start, 2), x),
        "drift": x + offset + slope * np.linspace(-1, 1, len(steps)),
        "gain": x * random.uniform(0.8, 1.25, each),
        "round": np.round(x / (sd / 8)) * (sd / 8),
        "burst": x + 10 * sd * sign() * stretch(3)[0],
        "hum": x + 0.1 * sd * np.sin(phases),
        "clip": x.clip(*np.quantile(x, [0.02, 0.98])),
        "step": x + 0.3 * sd * sign() * (steps >= stretch(1)[1]),
        "dropout": np.where(random.random(x.shape) < 0.01, 0.0, x),
    }


def split(dataset: str, resample: int) -> tuple[np.ndarray, ...]:
    """The standard split or, from 1 up, another with as many training series of each class."""
    train, test = load_archive(dataset)
    x = np.concatenate([train.values, test.values])
    y = np.unique(np.concatenate([train.labels, test.labels]), return_inverse=True)[1]
    random, rows = np.random.default_rng(resample), np.arange(len(y))
    if resample:
        for label in np.unique(y):
            rows[y == label] = random.permutation(rows[y == label])
    tested = random.permutation(rows[len(train) :])[:MOST_TEST_SERIES]
    return x[rows[: len(train)]], y[rows[: len(train)]], x[tested], y[tested]


def strangers(dataset: str, length: int) -> np.ndarray:
    """Test series of other core datasets, resampled to `length`."""
    others = np.random.default_rng(list(dataset.encode())).permutation(CORE).tolist()
    chosen = [name for name in others if name != dataset][:OTHER_DATASETS]
    series = [one[0] for name in chosen for one in split(name, 0)[2][:SERIES_OF_EACH]]
    times = np.linspace(0, 1, length)
    return np.array([np.interp(times, np.linspace(0, 1, len(one)), one) for one in series])


def trained(name: str, settings: dict[str, Any], x: np.ndarray, y: np.ndarray, seed: int) -> Any:
    if name == "minirocket":
        from aeon.classification.convolution_based import MiniRocketClassifier

        return MiniRocketClassifier(random_state=seed, **settings).fit(x, y)
    return fit(model_config(name, **settings), Dataset.of_arrays(x, y, seed=seed), seed=seed).model


def measure(args: argparse.Namespace, dataset: str, seed: int) -> dict[str, Any]:
    x, y, new, truth = split(dataset, seed + 1 if args.resample else 0)
    pairs = (setting.split("=", 1) for setting in args.settings)
    settings = {key: yaml.safe_load(value) for key, value in pairs}
    start = time.process_time()
    model = trained(args.model, settings, x, y, seed)
    row = {"dataset": dataset, "seed": seed, "fit_cpu_seconds": time.process_time() - start}
    copies = {"clean": new, **faults(new, np.random.default_rng(seed))}
    row |= {name: (model.predict(copy) == truth).mean() for name, copy in copies.items()}
    if args.novelty:
        sets = {"clean": new, "other_dataset": strangers(dataset, x.shape[2])}
        sets |= {"times_1000": 1000 * new, "times_2.54": 2.54 * new}
        row |= {f"novel_{name}": (model.novelty(z) > NOVEL).mean() for name, z in sets.items()}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", help="one of otwnet's, or minirocket, which needs aeon")
    parser.add_argument("settings", nargs="*", metavar="key=value", help="of the model")
    parser.add_argument("--datasets", nargs="+", default=CORE, help="default: the 63 core sets")
    parser.add_argument("--seeds", type=int, default=1, help="how many, from 0")
    parser.add_argument("--resample", action="store_true", help="split anew for each seed")
    parser.add_argument("--novelty", action="store_true", help="also give the shares above 0.99")
    parser.add_argument("--output", type=Path, help="default: docs/results/robustness/<model>.csv")
    args = parser.parse_args()
    if (args.settings or args.resample) and not args.output:
        parser.error("with settings or resamples, give --output too")
    logging.disable(logging.WARNING)  # of novel series, which are the point here
    output = args.output or RESULTS / "robustness" / f"{args.model}.csv"

    rows = pd.read_csv(output).to_dict("records") if output.exists() else []
    done = {(row["dataset"], row["seed"]) for row in rows}
    wanted = [(dataset, seed) for seed in range(args.seeds) for dataset in args.datasets]
    if pending := [run for run in wanted if run not in done]:
        measure(args, "GunPoint", 0)  # so that no fit is charged with compiling
    for dataset, seed in tqdm(pending, disable=None):
        rows.append(measure(args, dataset, seed))
        write_text(output, pd.DataFrame(rows).to_csv(index=False, float_format="%.4f"))

    means = pd.DataFrame(rows).set_index(["dataset", "seed"]).loc[wanted].mean()
    print(means.to_string(float_format="{:.4f}".format))
    loss = 100 * (means["clean"] - means[ORDINARY].mean())
    print(f"Mean loss under the six ordinary faults: {loss:.2f} points")


if __name__ == "__main__":
    main()
