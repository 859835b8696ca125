"""What static values add to a model's accuracy, and what ten more of noise take away.

    python scripts/measure_static.py Beats.npz

The file is as `field.py` takes it, with an array `static` `(N, S)` beside the others.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
from field import splits

from otwnet.estimators import OTWNetClassifier

NOISE_COLUMNS = 10


def accuracy(name: str, data: dict[str, np.ndarray], static: np.ndarray | None, seed: int) -> float:
    x, y, scores = data["X"], data["y"], []
    for train, test in splits(data):
        known, new = (None, None) if static is None else (static[train], static[test])
        model = OTWNetClassifier(name, random_state=seed)
        model.fit(x[train], y[train], groups=data["group"][train], static=known)
        scores.append(model.score(x[test], y[test], static=new))
    return float(np.mean(scores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--models", nargs="+", default=["otw_ensemble", "sliding_otwnet"])
    parser.add_argument("--seeds", type=int, default=3, help="how many, from 0")
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # of novel series

    data, rows = dict(np.load(args.file)), []
    for seed in range(args.seeds):
        noise = np.random.default_rng(seed).normal(size=(len(data["y"]), NOISE_COLUMNS))
        own = data["static"]
        cases = {"none": None, "static": own, "static and noise": np.c_[own, noise], "noise": noise}
        for name in args.models:
            scores = {case: accuracy(name, data, static, seed) for case, static in cases.items()}
            rows.append({"model": name, "seed": seed, **scores})
    table = pd.DataFrame(rows).set_index(["model", "seed"])
    print(table.round(4), table.groupby("model").mean().round(4), sep="\n\n")


if __name__ == "__main__":
    main()
