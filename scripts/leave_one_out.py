"""The sliding model's leave-one-out scores beside those of cross-validation, which refits it all.

    python scripts/leave_one_out.py

Leaving out refits only the ridge: the prototypes, the scaling and the choices have seen the series.
"""

import argparse

import numpy as np
import pandas as pd
from accuracy import CORE, RESULTS
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet.data import UCRDataModule
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.models.tasks._task import Scored
from otwnet.training import fit

FOLDS = 10
MOST_VALUES = 50_000  # of a training set; small ones have the most to fear from a leak


def compare(data: Dataset) -> dict[str, float]:
    config = model_config("sliding_otwnet")
    model, held_out = fit(config, data)
    answers = np.empty((len(data.train), model.task.size))
    for fold in data.folds(FOLDS):
        answers[fold.test.rows] = (
            fit(config, fold).model.answer(fold.test.series, watch=False).values
        )
    found = {"loo": held_out["loo"].scored(model.task), "cv": Scored(data.train.y, answers)}
    return {
        f"{name}_{score}": model.task.scores(scored)[score]
        for score in ("accuracy", "log_loss")
        for name, scored in found.items()
    }


def main() -> None:
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    rows = []
    for name in tqdm(CORE, disable=None):
        data = UCRDataModule(name).dataset
        if data.train.series.values.size <= MOST_VALUES:
            rows.append({"dataset": name, "series": len(data.train.y), **compare(data)})
    table = pd.DataFrame(rows)
    output = RESULTS / "robustness" / "leave_one_out.csv"
    write_text(output, table.to_csv(index=False, float_format="%.4f"))
    for score in ("accuracy", "log_loss"):
        loo, cv = table[f"loo_{score}"], table[f"cv_{score}"]
        print(
            f"{score} on {len(table)} datasets: leave-one-out {loo.mean():.4f}, cross-validation "
            f"{cv.mean():.4f}, difference {(loo - cv).mean():.4f} ± {2 * (loo - cv).sem():.4f}"
        )


if __name__ == "__main__":
    main()
