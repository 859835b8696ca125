"""The pictures of a report. Aeon draws those that span datasets."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, save, shorten, style
from otwnet.reporting._ranking import Ranking, lower_is_better
from otwnet.reporting._summary import TIME, Group, is_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12
MOST_PAIRS = 8
_MARKERS = "os^Dv"
_ALPHA = 0.05


def plot_comparisons(
    folder: Path, groups: Sequence[Group], ranking: Ranking | None
) -> dict[Path, str]:
    """Draw what the runs allow. Returns each file with its caption."""
    over_time, diagram = folder / "error_vs_time.png", folder / "critical_difference.png"
    for outdated in (over_time, diagram, *folder.glob("pairwise_[0-9].png")):
        outdated.unlink(missing_ok=True)

    pictures = {}
    if tested := [g for g in groups if g.estimate("test_error") and g.estimate(TIME)]:
        _error_against_time(over_time, tested)
        pictures[over_time] = "Error against wall-clock time."
    if ranking is not None and len(ranking.datasets) > 1:
        (_critical_difference if len(ranking.methods) > 2 else _two_ranks)(diagram, ranking)
        pictures[diagram] = (
            "Mean ranks. A bar joins methods that these datasets do not tell apart "
            f"(one-sided Wilcoxon tests with aeon's Holm correction, α = {_ALPHA})."
        )
        for number, pair in enumerate(_pairs(ranking), start=1):
            path = folder / f"pairwise_{number}.png"
            _pairwise(path, ranking, *pair)
            pictures[path] = f"{pair[0]} against {pair[1]}, one point for each dataset."
    return pictures


def _error_against_time(path: Path, groups: Sequence[Group]) -> None:
    from matplotlib.lines import Line2D

    datasets = list(dict.fromkeys(group.dataset for group in groups))
    looks: dict[str, dict[str, Any]] = {
        method: {"color": COLOURS[i % len(COLOURS)], "marker": _MARKERS[i // len(COLOURS) % 5]}
        for i, method in enumerate(dict.fromkeys(group.method for group in groups))
    }
    panels = len(datasets) if len(datasets) <= MOST_PANELS else 1
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    legend_rows = math.ceil((len(looks) + 2) / min(columns, 2))
    with figure(path, size=(max(6.4, 4 * columns), 3.4 * rows + 0.22 * legend_rows)) as drawing:
        kinds: dict[str, Any] = {}
        for index in range(panels):
            axes = drawing.add_subplot(rows, columns, index + 1)
            whole = panels < len(datasets)
            for group in groups:
                if whole or group.dataset == datasets[index]:
                    kinds |= _draw_runs(axes, group, looks[group.method], curves=not whole)
            title = f"{len(datasets)} datasets" if whole else shorten(datasets[index], 36)
            axes.set(title=title, xscale="log", xlabel="seconds", ylabel="error")
            axes.set_ylim(bottom=0)
        handles = [Line2D([], [], **look) for look in looks.values()]
        handles += [Line2D([], [], color="grey", linestyle=line) for line in kinds.values()]
        handles += [Line2D([], [], color="grey", marker="o", linestyle="")]
        labels = [
            *(shorten(method, 60) for method in looks),
            *kinds,
            "test error of the final model",
        ]
        drawing.legend(handles, labels, loc="outside lower center", ncols=min(columns, 2))


def _draw_runs(axes: "Axes", group: Group, look: dict[str, Any], *, curves: bool) -> dict[str, str]:
    """Draw each seed. Returns the kinds of curve drawn, with their line styles."""
    kinds = {}
    for run in group.finished:
        history = run.history() if curves else {}
        seconds = np.array(history.get("seconds", []))
        if len(seconds) and "test_error" in history:
            kind, line = "lowest test error so far", "-"
            errors = np.fmin.accumulate(history["test_error"])
        elif len(seconds) and "train_accuracy" in history:
            kind, line = "training error", ":"
            errors = 1 - np.array(history["train_accuracy"])
        else:
            kind = None
        if kind:
            kinds[kind] = line
            axes.step(seconds, errors, line, where="post", color=look["color"], alpha=0.6, lw=1)
        end: Any = (run.metrics.get(TIME), run.metrics.get("test_error"))
        if all(map(is_number, end)):
            axes.plot(*end, linestyle="", markeredgecolor="white", clip_on=False, zorder=3, **look)
    return kinds


def _pairs(ranking: Ranking) -> list[tuple[str, str]]:
    """Pairs with one of our methods in them, those of the best of ours first."""
    ordered = sorted(ranking.methods, key=lambda method: method not in ranking.ours)
    pairs = itertools.combinations(ordered, 2)
    return [pair for pair in pairs if pair[0] in ranking.ours][:MOST_PAIRS]


def _critical_difference(path: Path, ranking: Ranking) -> None:
    from aeon.visualisation import plot_critical_difference

    longest = max(map(len, ranking.methods))
    margin = 0.6 + 0.11 * longest
    _save_from_aeon(
        path,
        lambda: plot_critical_difference(
            ranking.scores,
            ranking.methods,
            highlight=dict.fromkeys(ranking.ours, COLOURS[0]),
            lower_better=lower_is_better(ranking.metric),
            alpha=_ALPHA,
            width=4 + 2 * margin,
            textspace=margin,
        ),
    )


def _two_ranks(path: Path, ranking: Ranking) -> None:
    """Aeon's diagram starts with Friedman's test, which needs three methods."""
    from scipy.stats import wilcoxon

    gains = np.subtract(*ranking.scores.T) * (-1 if lower_is_better(ranking.metric) else 1)
    with figure(path, size=(7, 1.9)) as drawing:
        axes = drawing.subplots()
        axes.plot(ranking.mean_ranks, [1, 0], "o")
        if not gains.any() or wilcoxon(gains, alternative="greater").pvalue > _ALPHA:
            axes.plot(ranking.mean_ranks, [0.5, 0.5], "k|-", linewidth=4, markersize=9)
        axes.set_yticks([1, 0], [shorten(method, 48) for method in ranking.methods])
        axes.set(xlabel="mean rank", xlim=(0.95, 2.05), ylim=(-0.5, 1.5))


def _pairwise(path: Path, ranking: Ranking, first: str, second: str) -> None:
    from aeon.visualisation import plot_pairwise_scatter
    from scipy.stats import wilcoxon

    a, b = (ranking.scores[:, ranking.methods.index(method)] for method in (first, second))
    metric = ranking.metric.removeprefix("test_")

    def draw() -> Any:
        # Aeon's own tests are one-sided, towards whichever method did better.
        names = shorten(first, 48), shorten(second, 48)
        drawing, axes = plot_pairwise_scatter(
            a, b, *names, metric=metric, lower_better=lower_is_better(metric), statistic_tests=False
        )
        if (a != b).any():
            p_value = wilcoxon(a, b).pvalue
            axes.set_title(f"Two-sided Wilcoxon signed-rank test: p = {p_value:.2g}", size=16)
        return drawing, axes

    _save_from_aeon(path, draw)


def _save_from_aeon(path: Path, draw: Callable[[], Any]) -> None:
    import matplotlib.pyplot as plt

    # Aeon draws through pyplot, which would open windows and keep every figure alive.
    plt.switch_backend("agg")
    with style(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's, about tests on few datasets or on ties
        drawing = draw()[0]
        try:
            save(drawing, path, bbox_inches="tight")
        finally:
            plt.close(drawing)
