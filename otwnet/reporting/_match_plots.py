"""Where a query was found, and how like it the matches are."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, shorten

MOST_RECORDINGS = 4
MOST_CHANNELS = 4
MOST_OVERLAID = 20
MOST_NUMBERED = 10
COLUMNS = 1500  # in which a long recording is drawn


class Searched(NamedTuple):
    """A recording, `(C, T)`, with the start of each match in it and its rank among all, from 0."""

    name: str
    values: np.ndarray
    starts: np.ndarray
    ranks: np.ndarray


def plot_matches(
    path: Path,
    query: np.ndarray,
    recordings: Sequence[Searched],
    distances: np.ndarray,
    channels: Sequence[str],
    *,
    normalize: bool,
    title: str,
) -> None:
    """The recordings with their matches; the best laid over `query`, `(C, m)`; all `distances`."""
    length, names = query.shape[1], [shorten(name, 18) for name in channels[:MOST_CHANNELS]]
    if len(names) < len(channels):
        title += f"\nThe first {len(names)} of {len(channels)} channels"
    ranked = sorted(
        (
            (rank, one.values[:, start : start + length])
            for one in recordings
            for rank, start in zip(one.ranks, one.starts[:MOST_OVERLAID], strict=False)
        ),
        key=lambda match: match[0],
    )
    curves = np.stack([query, *(values for _, values in ranked[:MOST_OVERLAID])])[:, : len(names)]
    heights = [1.1 + 0.4 * len(names)] * len(recordings) + [2 + 0.5 * len(names)]
    with figure(path, size=(11, 0.7 + sum(heights))) as drawing:
        grid = drawing.add_gridspec(len(heights), 2, height_ratios=heights)
        for row, one in enumerate(recordings):
            _draw_recording(drawing.add_subplot(grid[row, :]), one, length, names)
        _draw_overlay(drawing.add_subplot(grid[-1, 0]), curves, names, normalize)
        axes = drawing.add_subplot(grid[-1, 1])
        axes.plot(np.arange(len(distances)) + 1, distances, ".-", color=COLOURS[1], linewidth=0.6)
        axes.set(title="Distance of each match", xlabel="rank", ylim=(0, None))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        drawing.suptitle(title)


def _draw_recording(axes: Any, one: Searched, length: int, names: Sequence[str]) -> None:
    size = one.values.shape[1]
    edges = np.arange(0, size, -(-size // COLUMNS))
    for row, samples in enumerate(one.values[: len(names)]):
        # The least and the greatest of each column, since every n-th sample would miss the peaks.
        ends = np.c_[np.fmin.reduceat(samples, edges), np.fmax.reduceat(samples, edges)].ravel()
        if np.isnan(ends).all():
            continue
        low, high = np.nanpercentile(ends, [0.5, 99.5])
        scaled = np.clip((ends - low) / ((high - low) or 1), -0.05, 1.05)
        axes.plot(edges.repeat(2), 0.85 * (scaled - 0.5) - row, color="0.3", linewidth=0.5)
    top, width = 0.55, max(length - size / 600, size / 600)  # so that marks and their seams show
    spans = [(start + (length - width) / 2, width) for start in one.starts]
    axes.broken_barh(spans, (0.5 - len(names), len(names)), color=COLOURS[1], alpha=0.4, lw=0)
    numbered: list[int] = []
    for rank, start in zip(one.ranks[one.ranks < MOST_NUMBERED], one.starts, strict=False):
        if all(abs(start - other) > size / 70 for other in numbered):
            axes.text(start + length / 2, top, rank + 1, ha="center", size=8, color=COLOURS[1])
            numbered.append(start)
    axes.set_yticks(-np.arange(len(names)), names)
    axes.set(xlim=(0, size), ylim=(0.5 - len(names), top + 0.12 * len(names)), xlabel="sample")
    axes.set_title(shorten(one.name, 60), loc="left")


def _draw_overlay(axes: Any, curves: np.ndarray, names: Sequence[str], normalize: bool) -> None:
    """`curves`, `(n, C, m)`, are the query and then matches."""
    if normalize:
        spread = curves.std(2, keepdims=True)
        curves = (curves - curves.mean(2, keepdims=True)) / np.where(spread > 0, spread, 1)
    if len(names) > 1:  # a band for each
        low, span = curves.min((0, 2)), np.ptp(curves, axis=(0, 2))
        curves = 0.9 * ((curves - low[:, None]) / np.where(span > 0, span, 1)[:, None] - 0.5)
        curves -= np.arange(len(names))[:, None]
        axes.set_yticks(-np.arange(len(names)), names)
    for channel in range(len(names)):
        if len(curves) > 1:
            axes.plot(curves[1:, channel].T, color=COLOURS[1], linewidth=0.8, alpha=0.5)
        axes.plot(curves[0, channel], color="black", linewidth=1.4)
    matches = f" and {len(curves) - 1} of the best matches" * (len(curves) > 1)
    axes.set(title=f"The query (black){matches}{', normalised' * normalize}", xlabel="sample")
