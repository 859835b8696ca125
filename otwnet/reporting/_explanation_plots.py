"""Pictures of why series got their answers. Arrays of series are `(C, T)`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otwnet.reporting._figures import figure, shorten
from otwnet.reporting._frequency_panels import AGAINST, FOR, Frequencies, Pairs
from otwnet.reporting._prototype_panels import MOST_CHANNELS, Panel, stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 3
MOST_STATIC = 10


@dataclass(frozen=True)
class Shaded:
    """A series with the attribution of each sample, and the share that has no place in time."""

    series: np.ndarray
    attribution: np.ndarray
    placeless: float

    @property
    def by_channel(self) -> np.ndarray:
        return self.attribution.clip(min=0).sum(1)


@dataclass(frozen=True)
class StaticSupport:
    """What each static value adds to the answer, under a caption such as "age = 61"."""

    support: Mapping[str, float]
    height = 3.0

    def draw(self, place: Any) -> None:
        axes = place.subplots()
        names = sorted(self.support, key=lambda name: -abs(self.support[name]))[:MOST_STATIC]
        sizes = [self.support[name] for name in names]
        axes.barh(range(len(names)), sizes, 0.7, color=[FOR if x > 0 else AGAINST for x in sizes])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(names)), names, size=9)
        axes.set(xlabel="support, beside an average value", ylim=(max(len(names), 4) - 0.5, -0.5))
        some = f": {len(names)} of {len(self.support)}" * (len(names) < len(self.support))
        axes.set_title(f"Static values{some}", fontsize=10)


def plot_explanation(
    path: Path,
    shaded: Shaded,
    names: Sequence[str],
    panels: Sequence[Panel | Frequencies | Pairs | StaticSupport],
    *,
    title: str,
) -> None:
    """The shaded series, over a panel for each prototype."""
    shown = np.sort(np.argsort(-shaded.by_channel, kind="stable")[:MOST_CHANNELS])
    columns = min(COLUMNS, len(panels)) or 1
    heights = [1.7 + 0.65 * len(shown)]
    heights += (
        [max(panel.height for panel in panels)] * -(-len(panels) // columns) if panels else []
    )
    with figure(path, size=(max(8.5, 3.7 * columns), sum(heights) + 0.7)) as drawing:
        grid = drawing.add_gridspec(len(heights), columns, height_ratios=heights)
        axes = drawing.add_subfigure(grid[0, :]).subplots()
        _shade(axes, shaded.series[shown], shaded.attribution[shown], [names[c] for c in shown])
        some = f"the {len(shown)} of {len(names)} channels with the most support; "
        note = f"{some * (len(shown) < len(names))}{_placeless([shaded])} of the decision"
        axes.set_title(f"{note} has no place in time", size=10)
        axes.set(xlabel="time")
        for index, panel in enumerate(panels, start=columns):
            panel.draw(drawing.add_subfigure(grid[index]))
        _finish(drawing, title)


def plot_summary(
    path: Path, kinds: Mapping[str, Sequence[Shaded]], names: Sequence[str], *, title: str
) -> None:
    """A panel for each kind of answer: some of its series, in the channel with most support."""
    columns = min(len(kinds), max(COLUMNS, round(len(kinds) ** 0.5)))
    rows = -(-len(kinds) // columns)
    height = 1.1 + 0.4 * max(map(len, kinds.values()))
    with figure(path, size=(max(7, 3.5 * columns), rows * height + 0.9)) as drawing:
        for index, (kind, members) in enumerate(kinds.items(), start=1):
            axes = drawing.add_subplot(rows, columns, index)
            support = np.sum([one.by_channel for one in members], axis=0)
            channel = int(support.argmax())
            series = np.stack([one.series[channel] for one in members])
            attribution = np.stack([one.attribution[channel] for one in members])
            peaks = np.abs(attribution).max(1, keepdims=True)
            _shade(axes, series, attribution / np.where(peaks > 0, peaks, 1), [""] * len(members))
            axes.set_yticks([])
            lines = [shorten(kind, 40), f"{_placeless(members)} has no place in time"]
            if len(names) > 1 and support.any():
                share = support[channel] / support.sum()
                lines.insert(1, f"{shorten(names[channel], 18)}: {share:.0%} of the support")
            axes.set_title("\n".join(lines), size=9)
        _finish(drawing, title)


def _shade(axes: "Axes", series: np.ndarray, attribution: np.ndarray, names: Sequence[str]) -> None:
    """The rows of `series` one below the other, each on a band that shows its attribution."""
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("", [AGAINST, "white", FOR])
    limit = np.abs(attribution).max() or 1.0
    look = {"cmap": colours, "vmin": -limit, "vmax": limit, "alpha": 0.8, "aspect": "auto"}
    offsets, bottom, top = stack(axes, names, series, most=len(series)), np.inf, -np.inf
    for row, values, offset in zip(series, attribution, offsets, strict=True):
        margin = 0.04 * (np.nanmax(row) - np.nanmin(row)) or 0.5
        low, high = np.nanmin(row) + offset - margin, np.nanmax(row) + offset + margin
        axes.imshow(values[None], extent=(-0.5, len(row) - 0.5, low, high), **look)  # type: ignore[arg-type]
        axes.plot(row + offset, color="black", linewidth=min(1, max(0.25, 500 / len(row))))
        bottom, top = min(bottom, low), max(top, high)
    axes.fill([], [], color=FOR, alpha=0.8, label="speaks for the answer")
    axes.fill([], [], color=AGAINST, alpha=0.8, label="against it")
    axes.set(ylim=(bottom, top), xlim=(-0.5, np.flatnonzero(~np.isnan(series).all(0))[-1] + 0.5))


def _placeless(members: Sequence[Shaded]) -> str:
    return f"{np.mean([one.placeless for one in members]):.0%}"


def _finish(drawing: Any, title: str) -> None:
    drawn = (axes.get_legend_handles_labels() for axes in drawing.axes)
    legend = {label: line for pair in drawn for line, label in zip(*pair, strict=True)}
    columns = len(legend) if drawing.get_figwidth() > 10 else 3
    drawing.legend(legend.values(), legend, loc="outside lower center", ncols=columns, fontsize=9)
    drawing.suptitle(title, fontsize=12, wrap=True)
