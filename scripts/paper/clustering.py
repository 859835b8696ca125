"""The paper's clustering experiment: OTW against DTW, with times."""

import argparse
from pathlib import Path

import experiment
import pandas as pd

from otwnet.reporting._figures import figure

NAME = "paper_clustering"
METHODS = {
    "otw": ["distance=otw"],
    "dtw": ["distance=dtw"],
    "full_dtw": ["distance=dtw", "band=null"],
    "euclidean": ["distance=euclidean"],
    "label_chosen_otw": ["distance=otw", "choose_with_labels=true"],
    "label_chosen_dtw": ["distance=dtw", "choose_with_labels=true"],
}
TIMED = ("otw", "dtw", "full_dtw")
TIE = 1e-9


def published(args: argparse.Namespace) -> pd.DataFrame:
    if args.reference is None:
        return experiment.quoted(NAME)
    paper = experiment.reference(args, "paper_clustering.csv")
    columns = {
        "type": paper.type.replace("Medical Data", "Medical"),
        "paper_otw_rand": paper.otw_rand_index,
        "paper_dtw_rand": paper.dtw_rand_index,
    }
    return pd.DataFrame(columns)


def measured(folder: Path, datasets: list[str]) -> pd.DataFrame:
    columns = {}
    for method, overrides in METHODS.items():
        runs = experiment.metrics(
            experiment.sweep("cluster", folder / method, datasets, *overrides)
        )
        columns |= {f"{method}_rand": runs.rand_index, f"{method}_ari": runs.adjusted_rand_index}
        if method in TIMED:
            columns[f"{method}_cpu_seconds"] = runs.cpu_seconds
    return pd.DataFrame(columns).rename_axis("dataset")


def plot(path: Path, table: pd.DataFrame) -> None:
    with figure(path, size=(11, 3.9)) as drawing:
        *scores, times = drawing.subplots(1, 3)
        against = {"paper_otw_rand": "OTW in the paper", "dtw_rand": "DTW here"}
        for axes, (column, label) in zip(scores, against.items(), strict=True):
            axes.plot(table[column], table.otw_rand, "o", markersize=4)
            axes.plot([0.3, 1], [0.3, 1], color="0.6", linewidth=1)
            axes.set(xlabel=f"Rand index of {label}", ylabel="Rand index of OTW here, label-free")
        for method, label in (("dtw", "5% band"), ("full_dtw", "no band")):
            seconds = table[f"{method}_cpu_seconds"]
            times.loglog(table.otw_cpu_seconds, seconds, "o", markersize=4, label=label)
        span = [table.otw_cpu_seconds.min(), table.otw_cpu_seconds.max()]
        times.plot(span, span, color="0.6", linewidth=1, label="equal time")
        times.set(xlabel="CPU seconds with OTW", ylabel="CPU seconds with DTW")
        times.legend()


def main() -> None:
    args = experiment.parser(__doc__, archive=True).parse_args()
    quotes = published(args)
    datasets = experiment.chosen_datasets(args, experiment.paper_datasets(NAME))
    ours = measured(args.output / "clustering", datasets)
    table = quotes.reindex(ours.index).join(ours)
    experiment.save(args, NAME, table)

    groups = table.groupby("type")
    by_type = groups.mean().assign(datasets=groups.size())
    by_type.loc["All"] = {**table.drop(columns="type").mean(), "datasets": len(table)}
    experiment.show("Means", by_type.T)
    for method in TIMED[1:]:
        gap = table.otw_rand - table[f"{method}_rand"]
        gain = table[f"{method}_cpu_seconds"] / table.otw_cpu_seconds
        outcomes = {"wins": gap > TIE, "ties": gap.abs() <= TIE, "losses": gap < -TIE}
        experiment.show(f"OTW against {method}", pd.DataFrame(outcomes).sum())
        experiment.show("Times as fast", gain.agg(["min", "median", "max"]))
    plot(experiment.picture(args, NAME), table)


if __name__ == "__main__":
    main()
