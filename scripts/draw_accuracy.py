"""Draw mean accuracy on the core datasets against time, from the CSVs of `accuracy.py`."""

from itertools import cycle

import pandas as pd
from accuracy import CORE, RESULTS

from otwnet.reporting._figures import figure

# Resample 0 of tsml-eval; Middlehurst, Schäfer and Bagnall, "Bake off redux" (2024).
PUBLISHED = {"HIVE-COTE 2": 0.886, "MultiRocket-Hydra": 0.877}


def timed_models() -> dict[str, pd.DataFrame]:
    """For each model that has times: accuracy and seconds of each seed that ran all datasets."""
    models = {}
    for path in sorted(RESULTS.glob("accuracy_*.csv")):
        runs = pd.read_csv(path)
        if "cpu_seconds" in runs:
            seeds = runs[runs.dataset.isin(CORE)].groupby("seed")
            means = seeds[["accuracy", "cpu_seconds"]].mean()[seeds.size() == len(CORE)]
            if len(means):
                models[path.stem.removeprefix("accuracy_")] = means
    return models


def main() -> None:
    with figure(RESULTS.parent / "images" / "accuracy.png", size=(8.4, 4)) as drawing:
        axes = drawing.subplots()
        for name, accuracy in PUBLISHED.items():
            axes.axhline(accuracy, color="0.6", linewidth=1, linestyle=":")
            place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
            axes.text(1, accuracy, f"{name}, published", color="0.4", size=9, **place)
        models = sorted(timed_models().items(), key=lambda pair: -pair[1].accuracy.mean())
        for (name, seeds), marker in zip(models, cycle("os^Dv<>")):
            # Only the first seed takes turns with the peer, so only its time compares.
            point = seeds.cpu_seconds.iloc[0], seeds.accuracy.mean()
            axes.plot(*point, marker, label="MiniRocket (aeon)" if name == "minirocket" else name)
        drawing.legend(loc="outside right center", fontsize=9, frameon=True)
        axes.set_xlabel("CPU seconds to fit and predict, mean over datasets")
        axes.set_ylabel(f"mean accuracy on {len(CORE)} UCR datasets")
        axes.margins(0.12)
        axes.set_xlim(left=0)


if __name__ == "__main__":
    main()
