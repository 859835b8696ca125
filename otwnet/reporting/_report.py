"""The comparison of the runs under a folder: its tables, its plots and report.md."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.reporting._comparison_plots import plot_comparisons
from otwnet.reporting._ranking import Ranking, rank, read_published
from otwnet.reporting._runs import Run
from otwnet.reporting._search import Search, Trial, plot_search
from otwnet.reporting._summary import SCORES, TIME, Estimate, Group, group_runs, is_number
from otwnet.reporting._tables import Table, markdown_text

MOST_TARGETS = 4  # that are printed; summary.csv has all
_TESTED = ("test_accuracy", "test_rmse", "test_relative_rmse")


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    table: Table
    command: str = ""  # for the reader to copy

    def as_text(self) -> str:
        parts = (f"{self.title}. {self.note}", self.table.as_text(), self.command)
        return "\n\n".join(filter(None, parts))

    def as_markdown(self) -> str:
        parts = [f"## {self.title}", markdown_text(self.note), self.table.as_markdown()]
        return "\n\n".join([*parts, f"```bash\n{self.command}\n```"] if self.command else parts)


@dataclass(frozen=True)
class Report:
    sections: list[Section]
    summary: Table  # the first section with every metric, unrounded
    pictures: list[Path]


def write_report(
    root: Path, runs: Sequence[Run], folder: Path, *, metric: str | None, published: Path | None
) -> Report:
    """Compare the `runs` under `root`, and write summary.csv, report.md and plots to `folder`."""
    if not root.is_dir():
        raise InputError(f"runs={root} is not a folder. Give the output_dir of a sweep or a run.")
    if not runs:
        raise InputError(f"There are no runs under {root}: no folder there has a metrics.json.")
    search = Search.read(root)
    ranked = search.ranked(root) if search else []
    # Unless asked, a search shows no test score but the best trial's, so that none chooses.
    compares = not ranked or metric is not None or published is not None
    if search and not compares:
        metric = search.metric
    metric = _choose_metric(runs, metric, published=published is not None)
    groups = group_runs(runs)
    ranking = rank(groups, metric, read_published(published, metric) if published else {})

    sections = [_results(groups, metric)]
    if ranking is not None and compares:
        sections.append(_ranking(ranking))
    if unfinished := [run for run in runs if run.problem]:
        rows = [[os.path.relpath(run.folder, root), run.problem] for run in unfinished]
        note = f"{len(unfinished)} of {len(runs)} runs have no result, and count in no mean."
        sections.append(Section("Failed or unfinished", note, Table(["folder", "cause"], rows)))
    summary = _summary(groups, metric)
    write_text(folder / "summary.csv", summary.as_csv())

    pictures = plot_comparisons(folder, groups, ranking) if compares else {}
    if search and ranked:
        sections.append(_best_trial(search, ranked))
        plot_search(folder / "search.png", search, ranked)
        pictures[folder / "search.png"] = f"The {search.metric} of each trial, by each setting."
    parts = [f"# Runs in {root.resolve().name}"]
    parts += [section.as_markdown() for section in sections]
    parts += ["## Plots"] if pictures else []
    parts += [f"{caption}\n\n![{path.stem}]({path.name})" for path, caption in pictures.items()]
    write_text(folder / "report.md", "\n\n".join(parts) + "\n")
    return Report(sections, summary, list(pictures))


def _choose_metric(runs: Sequence[Run], asked: str | None, *, published: bool) -> str:
    present = {key for run in runs for key, value in run.metrics.items() if is_number(value)}
    if asked is None:
        # Cross-validation ranks if every run has it, and not beside published test scores.
        by_cv = not published and all("cv_series" in run.metrics for run in runs if run.metrics)
        scores = SCORES if by_cv else sorted(SCORES, key=lambda score: score.startswith("cv_"))
        return next((score for score in scores if score in present), "test_accuracy")
    if present and asked not in present:
        raise InputError(
            f"No run has the metric {asked}. Choose from {', '.join(sorted(present))}."
        )
    return asked


def _setting_keys(groups: Sequence[Group]) -> list[str]:
    return list(dict.fromkeys(key for group in groups for key in group.setting))


def _of_each_target(groups: Sequence[Group], metric: str) -> list[str]:
    """The scores of which `metric` is the mean, in runs of several targets."""
    split, _, name = metric.partition("_")
    targets = (x for group in groups for run in group.runs for x in run.metrics.get("targets", ()))
    names = (f"{split}_{x}_{name.removeprefix('relative_')}" for x in dict.fromkeys(targets))
    return [x for x in names if any(group.estimate(x) for group in groups)]


def _results(groups: Sequence[Group], metric: str) -> Section:
    def text(estimate: Estimate | None, digits: int) -> str | None:
        return None if estimate is None else estimate.text(digits)

    keys, shown = _setting_keys(groups), [metric, *_of_each_target(groups, metric)[:MOST_TARGETS]]
    rows = [
        [
            group.dataset,
            *map(group.setting.get, keys),
            group.seeds,
            *(text(group.estimate(name), 4) for name in shown),
            text(group.estimate(TIME), 2),
        ]
        for group in groups
    ]
    note = (
        "Mean over seeds ± half the width of the 95% interval (Student's t), or in brackets the "
        "lowest and the highest, where the seeds are too few for that."
    )
    return Section("Results", note, Table(["dataset", *keys, "seeds", *shown, TIME], rows))


def _summary(groups: Sequence[Group], metric: str) -> Table:
    keys = _setting_keys(groups)
    metrics = [
        name
        for name in dict.fromkeys([metric, *_of_each_target(groups, metric), *SCORES, TIME])
        if any(group.estimate(name) for group in groups)
    ]
    rows = []
    for group in groups:
        failed = len(group.runs) - len(group.finished)
        row: list[object] = [group.dataset, *map(group.setting.get, keys), group.seeds, failed]
        for estimate in map(group.estimate, metrics):
            row += [estimate.mean, estimate.ci95] if estimate else [None, None]
        rows.append(row)
    statistics = [f"{name}_{part}" for name in metrics for part in ("mean", "ci95")]
    return Table(["dataset", *keys, "seeds", "failed", *statistics], rows)


def _best_trial(search: Search, ranked: list[Trial]) -> Section:
    best = ranked[0]
    tested = [key for key in _TESTED if key in best.metrics]
    scores = {key: f"{best.metrics[key]:.4f}" for key in [str(search.metric), *tested]}
    note = (
        f"Of {len(ranked)} with a score. Its {search.metric} is optimistic, as it was chosen by "
        "it. The command below repeats it."
    )
    cells = {"folder": best.folder, **best.values, **scores}
    table = Table(list(cells), [list(cells.values())])
    return Section("Best trial", note, table, search.command_of(best))


def _ranking(ranking: Ranking) -> Section:
    count = len(ranking.datasets)
    note = f"Over {count} dataset{'s' * (count > 1)}; rank 1 is the best."
    if ranking.left_out:
        note += f" Left out, as some method has no result there: {', '.join(ranking.left_out)}."
    rows = [
        [
            method,
            "these runs" if method in ranking.ours else "published",
            f"{at:.2f}",
            f"{mean:.4f}",
        ]
        for method, at, mean in zip(
            ranking.methods, ranking.mean_ranks, ranking.scores.mean(axis=0), strict=True
        )
    ]
    columns = ["method", "source", "mean rank", f"mean {ranking.metric}"]
    return Section("Ranking", note, Table(columns, rows))
