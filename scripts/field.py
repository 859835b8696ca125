"""Scores on the field datasets, beside each field's textbook method, in a growing CSV.

    python scripts/field.py FOLDER
    python scripts/field.py FOLDER --methods without_envelopes --datasets Bearings --output mine.csv

FOLDER has a `<name>.npz` for each dataset, with `X` `(N, C, T)`, `y`, `group`, `part` and `fold`.
Within each part, every fold from 0 up is tested by a model fitted on the rest of that part. The
score is the accuracy or, for numbers, the RMSE over the targets' deviation. Runs that the CSV
already holds are skipped, so the same command resumes.
"""

import argparse
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from accuracy import RESULTS
from textbook import TEXTBOOK
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor
from otwnet.models.networks._members import MEMBERS

METHODS = ["textbook", "minirocket", "otw_ensemble"]


def splits(data: dict[str, np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for part in np.unique(data["part"]):
        inside = data["part"] == part
        for fold in np.unique(data["fold"][inside & (data["fold"] >= 0)]):
            yield inside & (data["fold"] != fold), inside & (data["fold"] == fold)


def minirocket(x: np.ndarray, y: np.ndarray, new: np.ndarray, seed: int) -> np.ndarray:
    from aeon.classification.convolution_based import MiniRocketClassifier
    from aeon.regression.convolution_based import MiniRocketRegressor

    mean, std = x.mean((0, 2), keepdims=True), x.std((0, 2), keepdims=True)
    kind = MiniRocketRegressor if y.dtype.kind == "f" else MiniRocketClassifier
    threads = torch.get_num_threads()
    model = kind(n_jobs=threads, random_state=seed).fit((x - mean) / std, y)
    predicted = model.predict((new - mean) / std)
    torch.set_num_threads(threads)  # numba's first parallel call changes it
    return predicted


def ours(method: str, x: np.ndarray, y: np.ndarray, groups: Any, seed: int) -> Any:
    """A fitted model. `without_<member>` is the ensemble less that member."""
    members = dict(MEMBERS)
    if method.startswith("without_"):
        del MEMBERS[method.removeprefix("without_")]
    kind = OTWNetRegressor if y.dtype.kind == "f" else OTWNetClassifier
    model = kind("otw_ensemble" if len(MEMBERS) < len(members) else method, random_state=seed)
    model.fit(x, y, groups=groups if len(set(groups)) > 2 else None)
    MEMBERS.clear()
    MEMBERS.update(members)
    return model


def measure(method: str, name: str, data: dict[str, np.ndarray], seed: int) -> dict[str, Any]:
    x, y, losses, weights = data["X"].astype(np.float32), data["y"], [], []
    start = time.process_time()
    for train, test in splits(data):
        if method == "textbook":
            predicted = TEXTBOOK[name](x[train].astype(float), y[train], x[test].astype(float))
        elif method == "minirocket":
            predicted = minirocket(x[train], y[train], x[test], seed)
        else:
            model = ours(method, x[train], y[train], data["group"][train], seed)
            predicted = model.predict(x[test])
            weights.append(model.network_.member_weights())
        is_numeric = y.dtype.kind == "f"
        losses.append(
            np.mean((predicted - y[test]) ** 2 / y.var() if is_numeric else predicted == y[test])
        )
    seconds, shares = time.process_time() - start, pd.DataFrame(weights).fillna(0).mean()
    leading = (
        " ".join(f"{member}:{share:.2f}" for member, share in shares.nlargest(3).items())
        if len(shares)
        else ""
    )
    score = np.sqrt(np.mean(losses)) if is_numeric else np.mean(losses)
    return {"score": score, "cpu_seconds": round(seconds, 2), "leading": leading}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", default=METHODS, help="or without_<member>")
    parser.add_argument("--datasets", nargs="+", default=list(TEXTBOOK))
    parser.add_argument("--seeds", type=int, default=1, help="how many, from 0")
    parser.add_argument("--output", type=Path, default=RESULTS / "field.csv")
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # of novel series, which are the point here

    rows = pd.read_csv(args.output).to_dict("records") if args.output.exists() else []
    done = {(row["dataset"], row["method"], row["seed"]) for row in rows}
    jobs = [(n, m, s) for s in range(args.seeds) for n in args.datasets for m in args.methods]
    for channels in (1, 2):  # compiling is not timed
        x, y = np.random.default_rng(0).normal(size=(12, channels, 64)), np.arange(12) % 2
        if "minirocket" in args.methods:
            minirocket(x.astype(np.float32), y, x.astype(np.float32), 0)
        ours("otw_ensemble", x, y, np.arange(12), 0).predict(x)
    for name, method, seed in tqdm([job for job in jobs if job not in done], disable=None):
        found = measure(method, name, dict(np.load(args.folder / f"{name}.npz")), seed)
        rows.append({"dataset": name, "method": method, "seed": seed, **found})
        write_text(args.output, pd.DataFrame(rows).to_csv(index=False, float_format="%.4f"))
    table = pd.DataFrame(rows)
    for column in ("score", "cpu_seconds"):
        print(table.pivot_table(column, "dataset", "method", sort=False).round(3), end="\n\n")


if __name__ == "__main__":
    main()
