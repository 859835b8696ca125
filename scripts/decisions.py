"""How well suspects find wrong labels, and what fine-tuning on a new person gains.

    python scripts/decisions.py FOLDER

FOLDER has `Seizures.npz`, `Phone.npz` and `Emg.npz`, as `field.py` describes them.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np

from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.training import fit

CONFIG = model_config("sliding_otwnet")
PLANTED, SEEDS = 25, 3
MOST_SERIES = 1000  # that the model to be fine-tuned is trained on


def found_among_the_first(x: np.ndarray, y: np.ndarray, seed: int) -> int:
    random, y = np.random.default_rng(seed), np.unique(y, return_inverse=True)[1]
    wrong = random.choice(len(y), PLANTED, replace=False)
    y[wrong] = (y[wrong] + random.integers(1, y.max() + 1, PLANTED)) % (y.max() + 1)
    model, held_out = fit(CONFIG, Dataset.of_arrays(x, y), seed=seed)
    doubted = model.task.mistakes(held_out["loo"].scored(model.task))[:PLANTED]
    return int(np.isin(held_out["loo"].part.rows[doubted], wrong).sum())


def fine_tuning(x: np.ndarray, y: np.ndarray, person: np.ndarray, each: int) -> np.ndarray:
    """For each person: the accuracy before, after `each` series of every class, and of two."""
    random, people, scores = np.random.default_rng(0), np.unique(person), []
    for new in (people[::2], people[1::2]):
        known = random.permutation(np.flatnonzero(~np.isin(person, new)))[:MOST_SERIES]
        start = fit(CONFIG, Dataset.of_arrays(x[known], y[known], groups=person[known])).model
        with tempfile.TemporaryDirectory() as folder:
            start.save(path := Path(folder, "model.ckpt"))
            for own in (np.flatnonzero(person == one) for one in new):
                firsts = [own[y[own] == label][:each] for label in random.permutation(np.unique(y))]
                rest, models = np.setdiff1d(own, np.concatenate(firsts)), [start]
                for rows in map(np.concatenate, (firsts, firsts[:2])):
                    models.append(
                        fit(CONFIG, Dataset.of_arrays(x[rows], y[rows]), init_from=path).model
                    )
                scores.append([(model.predict(x[rest]) == y[rest]).mean() for model in models])
    return np.array(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    logging.disable(logging.WARNING)
    data = np.load(folder / "Seizures.npz")
    found = [found_among_the_first(data["X"], data["y"], seed) for seed in range(SEEDS)]
    print(f"Of {PLANTED} wrong labels, among the first {PLANTED} suspects: {found}")
    for name, who, each in (("Phone", "group", 2), ("Emg", "part", 4)):
        data = np.load(folder / f"{name}.npz")
        scores = fine_tuning(data["X"], data["y"], data[who], each)
        before, on_all, on_two = scores.mean(0)
        print(f"{name}: {before:.3f}; with {each} of each class {on_all:.3f}, of two {on_two:.3f}")


if __name__ == "__main__":
    main()
