"""The paper's networks: test error against wall-clock time. Run it on an idle machine."""

from pathlib import Path

import experiment
import numpy as np
import pandas as pd

from otwnet.reporting._figures import figure
from otwnet.reporting._runs import Run

NAME = "paper_networks"
EXPERIMENTS = {
    "synthetic1": "paper_synthetic",
    "synthetic2": "paper_synthetic",
    "synthetic3": "paper_synthetic",
    "MoteStrain": "paper_motestrain",
}
MODELS = {"otwnet": "OTW-Net", "dtwnet": "DTW-Net", "softdtwnet": "Soft-DTW-Net", "mlp": "MLP"}
KEYS = ["dataset", "model", "seed"]


def lowest_so_far(run: Run) -> pd.DataFrame:
    """The curve that the paper plots. It looks at the test set, so it scores no model."""
    tested = pd.DataFrame(run.history()).dropna(subset="test_error")
    return tested.assign(test_error=tested.test_error.cummin())


def row(run: Run) -> dict[str, object]:
    curve = lowest_so_far(run)
    lowest = curve.loc[curve.test_error.idxmin()]
    return {
        **{key: run.metrics[key] for key in (*KEYS, "test_error", "fit_seconds", "threads")},
        "lowest_test_error": lowest.test_error,
        "epochs_to_lowest": int(lowest.epoch),
        "seconds_to_lowest": lowest.seconds,
    }


def plot(path: Path, runs: list[Run], datasets: list[str]) -> None:
    with figure(path, size=(max(6, 2.9 * len(datasets)), 3.6)) as drawing:
        panels = dict(zip(datasets, np.atleast_1d(drawing.subplots(1, len(datasets))), strict=True))
        lines = {}
        for run in runs:
            model, curve = run.metrics["model"], lowest_so_far(run)
            style = {"color": f"C{list(MODELS).index(model)}", "linewidth": 1.2, "alpha": 0.85}
            axes = panels[run.metrics["dataset"]]
            (lines[model],) = axes.step(curve.seconds, curve.test_error, where="post", **style)
            axes.plot(run.metrics["fit_seconds"], run.metrics["test_error"], "o", ms=4, **style)
        for dataset, axes in panels.items():
            axes.set(title=dataset, xscale="log", xlabel="seconds of training")
            axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
        drawing.axes[0].set_ylabel("lowest test error so far\n(dots: the final model)")
        named = {MODELS[model]: lines[model] for model in MODELS if model in lines}
        drawing.legend(named.values(), named, loc="outside lower center", ncols=len(named))


def main() -> None:
    parser = experiment.parser(__doc__)
    parser.add_argument("--datasets", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--seeds", type=int, default=1, help="how many, on synthetic data")
    parser.add_argument("--motestrain-seeds", type=int, default=1)
    args = parser.parse_args()

    runs = []
    for dataset in args.datasets:
        seeds = args.motestrain_seeds if dataset == "MoteStrain" else args.seeds
        overrides = f"experiment={EXPERIMENTS[dataset]}", f"seed=range({seeds})", "logger=none"
        runs += experiment.sweep("train", args.output / "networks" / dataset, [dataset], *overrides)
    table = pd.DataFrame(map(row, runs)).set_index(KEYS).sort_index()
    experiment.save(args, NAME, table)
    table["reached_zero"] = table.lowest_test_error == 0
    experiment.show("Means over seeds", table.groupby(KEYS[:2]).mean())
    plot(experiment.picture(args, NAME), runs, args.datasets)


if __name__ == "__main__":
    main()
