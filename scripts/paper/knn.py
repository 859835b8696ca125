"""The paper's 1-NN experiment: OTW against the archive's DTW with a learned band.

Datasets on disk that the paper leaves out, such as motion data, are run too and summed up apart.
"""

import argparse
from pathlib import Path

import experiment
import pandas as pd

from otwnet.data.datasets._names import datasets_on_disk
from otwnet.reporting._figures import figure

NAME = "paper_knn"
SETTINGS = ["window", "waste_cost", "beta", "split_sign"]
L1 = ("window=1", "waste_cost=1", "beta=0", "split_sign=false")
ERRORS = ["archive_dtw_error", "paper_error", "loo_error", "holdout_error", "l1_error"]
FAILED = 0.8  # a published error from here up is summed up apart
TIE = 1e-4  # the archive gives four digits


def published(args: argparse.Namespace) -> pd.DataFrame:
    if args.reference is None:
        return experiment.quoted(NAME)
    paper = experiment.reference(args, "paper_1nn.csv")
    archive = experiment.reference(args, "ucr_summary.csv")
    columns = {
        "type": paper.type.replace("Medical Data", "Medical").combine_first(archive.type),
        "archive_dtw_error": archive.dtw_learned_error,
        "archive_band_percent": archive.dtw_learned_band_percent,
        "paper_error": paper.otw_error,
        "paper_ci95": paper.otw_error_ci95,
    }
    return pd.DataFrame(columns)


def measured(folder: Path, datasets: list[str]) -> pd.DataFrame:
    def run(name: str, *overrides: str) -> pd.DataFrame:
        return experiment.metrics(experiment.sweep("knn", folder / name, datasets, *overrides))

    loo, holdout, l1 = run("loo"), run("holdout", "selection=holdout"), run("l1", *L1)
    columns = {
        "loo_error": loo.test_error,
        "holdout_error": holdout.test_error,
        "holdout_ci95": holdout.test_error_ci95,
        "l1_error": l1.test_error,
    }
    return pd.DataFrame(columns).join(loo[SETTINGS].add_prefix("loo_")).rename_axis("dataset")


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Mean errors, and how often each selection beats, ties with and loses to DTW."""
    counts = {"datasets": table.archive_dtw_error.notna()}
    for name in ("loo", "holdout"):
        gap = table[f"{name}_error"] - table.archive_dtw_error
        counts |= {f"{name}_wins": gap <= -TIE, f"{name}_ties": gap.abs() < TIE}
        counts[f"{name}_losses"] = gap >= TIE
    for name in ("holdout", "paper"):  # as the paper counts: DTW is not below the interval
        low = table[f"{name}_error"] - table[f"{name}_ci95"]
        digits = 2 if name == "paper" else 4
        counts[f"{name}_within"] = low - table.archive_dtw_error.round(digits) < TIE
    sums, means = pd.DataFrame(counts).groupby(table.type).sum(), table.groupby("type")[ERRORS]
    by_type = means.mean().join(sums)
    by_type.loc["All"] = pd.concat([table[ERRORS].mean(), sums.sum()])
    return by_type


def plot(path: Path, table: pd.DataFrame) -> None:
    with figure(path, size=(9, 4.4)) as drawing:
        against = {"archive_dtw_error": "DTW, from the archive", "paper_error": "OTW, in the paper"}
        for axes, (column, label) in zip(drawing.subplots(1, 2), against.items(), strict=True):
            for kind, rows in table.groupby("type"):
                axes.plot(rows[column], rows.loo_error, "o", markersize=4.5, label=kind)
            axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
            axes.text(0.97, 0.03, "ours is better", ha="right", color="0.4")
            axes.set(xlabel=f"error of {label}", ylabel="error of OTW here, leave-one-out")
            axes.set_aspect("equal")
        drawing.axes[0].legend(fontsize=9)


def main() -> None:
    args = experiment.parser(__doc__, archive=True).parse_args()
    quotes, in_paper = published(args), experiment.paper_datasets(NAME)
    datasets = experiment.chosen_datasets(args, in_paper)
    if not args.datasets:
        datasets += sorted(set(datasets_on_disk()) & set(quotes.index) - set(in_paper))
    ours = measured(args.output / "knn", datasets)
    table = quotes.reindex(ours.index).join(ours)
    experiment.save(args, NAME, table)

    known = table.dropna(subset="archive_dtw_error")
    shared, others = known[known.index.isin(in_paper)], known[~known.index.isin(in_paper)]
    experiment.show(f"Mean over {len(ours)} datasets", ours.filter(like="_error").mean())
    for title, rows in {"The paper's datasets": shared, "Other datasets": others}.items():
        if len(rows):
            experiment.show(title, summarise(rows).T)
    if len(shared):
        failed = (shared.paper_error >= FAILED).rename(f"paper's error from {FAILED} up")
        bands = pd.cut(known.archive_band_percent, [0, 2, 9, 100], include_lowest=True)
        for title, rows, key in (("Two groups", shared, failed), ("By DTW's band", known, bands)):
            groups = rows.groupby(key, observed=True)
            experiment.show(title, groups[ERRORS].mean().assign(datasets=groups.size()))
        plot(experiment.picture(args, NAME), shared)


if __name__ == "__main__":
    main()
