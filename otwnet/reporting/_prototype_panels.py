"""A prototype beside a series, in one panel of a picture. Arrays of series are `(C, T)`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from otwnet.reporting._figures import COLOURS, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SERIES, PROTOTYPE, GAP = COLOURS[0], COLOURS[1], COLOURS[4]
MOST_CHANNELS = 4
MOST_LINKS = 80


@dataclass(frozen=True)
class Stretch:
    """A short prototype at the place where it comes nearest to a view of the series."""

    title: str
    view: str
    names: Sequence[str]  # of the channels
    curves: np.ndarray
    starts: np.ndarray  # (taps,): where each tap's window begins
    window: int
    series_values: np.ndarray  # (C, taps)
    prototype_values: np.ndarray

    @property
    def height(self) -> float:
        return _inches(2.7, self.names)

    def draw(self, place: Any) -> None:
        axes = place.subplots()
        steps, centres = np.arange(self.curves.shape[1]), self.starts + (self.window - 1) / 2
        stretch = slice(self.starts.min(), self.starts.max() + self.window)
        margin = max(4, stretch.stop - stretch.start)
        around = slice(max(0, stretch.start - margin), stretch.stop + margin)
        offsets = stack(axes, self.names, self.curves[:, around], self.prototype_values)
        axes.axvspan(stretch.start - 0.5, stretch.stop - 0.5, color=SERIES, alpha=0.07, lw=0)
        for channel, offset in enumerate(offsets):
            curve, taps = self.curves[channel] + offset, self.prototype_values[channel] + offset
            axes.plot(steps[around], curve[around], color="0.7", linewidth=1)
            axes.plot(steps[stretch], curve[stretch], color=SERIES, lw=2, label="nearest stretch")
            axes.plot(centres, taps, "o--", color=PROTOTYPE, ms=5, lw=1, label="prototype")
            means = self.series_values[channel] + offset
            axes.vlines(centres, means, taps, GAP, label="gap to the mean of each window")
        axes.locator_params("x", integer=True, nbins=6)
        axes.set(xlabel="frequency bin" if self.view == "spectrum" else "time", ylabel=self.view)
        axes.set_title(self.title, fontsize=10)


@dataclass(frozen=True)
class Overlay:
    """A full-length prototype over the series, for a distance with no picture of its own."""

    title: str
    names: Sequence[str]
    series: np.ndarray
    prototype: np.ndarray

    @property
    def height(self) -> float:
        return _inches(2.7, self.names)

    def draw(self, place: Any) -> None:
        axes = place.subplots()
        _overlay(axes, self.names, self.series, self.prototype)
        axes.set(xlabel="time")
        axes.set_title(self.title, fontsize=10)


@dataclass(frozen=True)
class Transport:
    """A full-length prototype, and the windowed sums that OTW compares."""

    title: str
    names: Sequence[str]
    series: np.ndarray
    prototype: np.ndarray
    window: int
    series_sums: np.ndarray  # (C, parts, T); with split signs, the negative part is below zero
    prototype_sums: np.ndarray

    @property
    def height(self) -> float:
        return _inches(4.2, self.names)

    def draw(self, place: Any) -> None:
        top, bottom = place.subplots(2, sharex=True)
        _overlay(top, self.names, self.series, self.prototype)
        shade = {"color": GAP, "alpha": 0.45, "linewidth": 0}
        # For the legend, which before matplotlib 3.11 cannot take a subfigure's `fill_between`.
        bottom.fill([], [], label="gap that makes up the distance", **shade)
        offsets = stack(bottom, self.names, self.series_sums, self.prototype_sums)
        for channel, offset in enumerate(offsets):
            for a, b in zip(self.series_sums[channel], self.prototype_sums[channel], strict=True):
                a, b = a + offset, b + offset
                bottom.fill_between(range(len(a)), a, b, **shade)
                bottom.plot(a, color=SERIES, linewidth=1)
                bottom.plot(b, color=PROTOTYPE, linewidth=1)
        signs = " by sign" if self.series_sums.shape[1] > 1 else ""
        bottom.set(xlabel="time", ylabel=f"sums{signs}, window {self.window}")
        top.set_title(self.title, fontsize=10)


@dataclass(frozen=True)
class Warping:
    """A full-length prototype, and its best alignment with the series."""

    title: str
    names: Sequence[str]
    series: np.ndarray
    prototype: np.ndarray
    path: np.ndarray  # (steps, 2): an index into the series, and one into the prototype

    @property
    def height(self) -> float:
        return _inches(4.2, self.names)

    def draw(self, place: Any) -> None:
        top, bottom = place.subplots(2, sharex=True)
        extent = np.ptp(np.hstack([self.series, self.prototype]), axis=1, keepdims=True)
        lowered = self.prototype - 0.9 * extent
        i, j = self.path[:: -(-len(self.path) // MOST_LINKS)].T
        for channel, offset in enumerate(stack(top, self.names, self.series, lowered)):
            a, b = self.series[channel] + offset, lowered[channel] + offset
            top.plot([i, j], [a[i], b[j]], color=GAP, linewidth=0.6, label="alignment")
            top.plot(a, color=SERIES, label="series")
            top.plot(b, color=PROTOTYPE, label="prototype")
        if len(self.names) == 1:
            top.set_yticks([])
        top.set_title(self.title, fontsize=10)
        i, j = self.path.T
        bottom.axhline(0, color="0.7", linewidth=1)
        bottom.plot(i, j - i, color=GAP)
        bottom.set(xlabel="time in the series", ylabel="shift to the prototype")


Panel = Stretch | Overlay | Transport | Warping


def _overlay(axes: "Axes", names: Sequence[str], series: np.ndarray, prototype: np.ndarray) -> None:
    for channel, offset in enumerate(stack(axes, names, series, prototype)):
        axes.plot(series[channel] + offset, color=SERIES, label="series")
        axes.plot(prototype[channel] + offset, color=PROTOTYPE, lw=1, label="prototype")


def _inches(for_one: float, names: Sequence[str]) -> float:
    return for_one * (1 + 0.25 * (min(len(names), MOST_CHANNELS) - 1))


def stack(
    axes: "Axes", names: Sequence[str], *arrays: np.ndarray, most: int = MOST_CHANNELS
) -> list[float]:
    """The offsets that set the first channels of `arrays` one below the other; names them."""
    if len(names) == 1:
        return [0.0]
    values = np.hstack([array.reshape(len(array), -1) for array in arrays])[:most]
    lowest, highest = np.nanmin(values, 1), np.nanmax(values, 1)
    heights = 1.1 * np.where(highest > lowest, highest - lowest, 1)
    bottoms = -heights.cumsum()
    labels = [shorten(name, 12) for name in names[:most]]
    axes.set_yticks(bottoms + heights / 2, labels, fontsize=8)
    return (bottoms - lowest).tolist()
