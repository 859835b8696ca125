"""Pictures along frequency. Frequencies come in cycles a sample, and `rate` in samples a second."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, shorten

FOR, AGAINST = COLOURS[1], COLOURS[0]
BARS = 100
MOST_CHANNELS, LONGEST_WINDOW = 4, 1024


def _unit(rate: float | None) -> str:
    return "Hz" if rate else "cycles a sample"


@dataclass(frozen=True)
class Frequencies:
    """The `support` that features at `frequencies` give an answer."""

    title: str
    axis: str
    frequencies: np.ndarray
    support: np.ndarray
    rate: float | None
    height = 3.0

    def draw(self, place: Any) -> None:
        axes, at = place.subplots(), self.frequencies * (self.rate or 1)
        # Most of the support can lie in a small part of the axis, which is then all that is shown.
        order = at.argsort(kind="stable")
        reached = abs(self.support[order]).cumsum()
        end = 1.15 * at[order][np.searchsorted(reached, 0.9 * reached[-1])]
        sums, edges = np.histogram(at, BARS, (0, end), weights=self.support)
        colours = [FOR if total > 0 else AGAINST for total in sums]
        axes.bar(edges[:-1], sums, np.diff(edges), align="edge", color=colours, linewidth=0)
        inside = (edges[sums.argmax()] <= at) & (at <= edges[sums.argmax() + 1])
        peak = at[np.where(inside, self.support, -np.inf).argmax()]
        verdict = (
            f"most support at {peak:.3g} {_unit(self.rate)}" if sums.max() > 0 else "no support"
        )
        axes.set(xlabel=f"{self.axis} ({_unit(self.rate)})", ylabel="support", xlim=(0, end))
        axes.set_title(f"{self.title}\n{verdict}", fontsize=10, wrap=True)


@dataclass(frozen=True)
class Pairs:
    title: str
    pairs: Sequence[tuple[str, str]]
    support: np.ndarray
    height = 3.0

    def draw(self, place: Any) -> None:
        axes = place.subplots()
        names = [
            f"{shorten(a, 12)} alone" if a == b else f"{shorten(a, 12)} with {shorten(b, 12)}"
            for a, b in self.pairs
        ]
        colours = [FOR if part > 0 else AGAINST for part in self.support]
        axes.barh(range(len(names)), self.support, color=colours, tick_label=names)
        axes.invert_yaxis()
        axes.tick_params("y", labelsize=8)
        axes.set_xlabel("support")
        axes.set_title(self.title, fontsize=10)


def plot_spectra(
    path: Path,
    sets: Mapping[str, np.ndarray],
    channels: Sequence[str],
    rate: float | None,
    *,
    title: str,
) -> None:
    """The mean log power of each of `sets`, `(n, C, T)` with gaps, in a panel for each channel."""
    from scipy.signal import welch

    shown = channels[:MOST_CHANNELS]
    with figure(path, size=(9, 1.6 + 2.2 * len(shown))) as drawing:
        grid = drawing.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for index, (name, series) in enumerate(sets.items()):
            x = series[:, : len(shown)]
            x = np.nan_to_num(x - np.nanmean(x, 2, keepdims=True))
            at, power = welch(x, rate or 1, nperseg=min(x.shape[2], LONGEST_WINDOW))
            decibels = 10 * np.log10(power + (1e-9 * power.mean((0, 2), keepdims=True) + 1e-300))
            look = {
                "color": COLOURS[index % len(COLOURS)],
                "ls": "--" if index >= len(COLOURS) else "-",
            }
            for axes, curve in zip(grid, decibels.mean(0), strict=True):
                axes.plot(at[1:], curve[1:], linewidth=1, label=shorten(name, 30), **look)
        for axes, name in zip(grid, shown, strict=True):
            axes.set_ylabel(f"{shorten(name, 18)} power (dB)".strip())
        grid[-1].set_xlabel(f"frequency ({_unit(rate)})")
        drawing.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        drawing.suptitle(title, wrap=True, fontsize=11)
