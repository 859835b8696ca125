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
from otwnet.models._config import model_config
from otwnet.models.training._fit import fit

FOLDS = 10
MOST_VALUES = 50_000  # of a training set; small ones have the most to fear from a leak


def compare(data: UCRDataModule) -> dict[str, float]:
    config, y = model_config("sliding_otwnet"), data.train.y.numpy()
    model = fit(config, data)
    answers = {"loo": model.task.answers(model.network.held_out.outputs.double()).numpy()}
    answers["cv"] = np.empty_like(answers["loo"])
    for rows, fold in data._folds(FOLDS):
        fold_model = fit(config, fold)
        answers["cv"][rows] = fold_model.answers(fold.test.x, warn=False)
    return {
        f"{name}_{score}": model.task.scores(y, found)[score]
        for score in ("accuracy", "log_loss")
        for name, found in answers.items()
    }


def main() -> None:
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    rows = []
    for name in tqdm(CORE, disable=None):
        data = UCRDataModule(name)
        data.setup()
        if data.train.x.numel() <= MOST_VALUES:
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
