"""Pictures of series as they were read, and of predictions along a recording."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, shorten

MOST_CHANNELS = 4
BOUT_COLOUR = "#b5dfb0"  # pale, as it lies behind the segments
MOST_POINTS = 4000  # in a line
LEGIBLE = 400  # samples of a fast signal that a panel can show


class Track(NamedTuple):
    """One recording: its samples `(C, n)` at `instants`, and its segments' `spans`, `(N, 2)`."""

    name: str
    instants: np.ndarray
    samples: np.ndarray
    spans: np.ndarray
    predicted: np.ndarray
    truth: np.ndarray | None  # NaN where it is not known
    bouts: np.ndarray | None = None  # the start, the end and the class of each


def plot_examples(
    path: str | os.PathLike[str],
    examples: Mapping[str, np.ndarray],
    channels: Sequence[str],
    *,
    title: str,
) -> None:
    """A row of panels for each entry of `examples`, `(n, C, T)`, and a column for each channel."""
    shown, first = channels[:MOST_CHANNELS], next(iter(examples.values()))
    if is_fast := _is_fast(first):  # whole, and one over the other, they would be a blob
        examples = {name: _loudest_stretches(series[:3]) for name, series in examples.items()}
        title += f"\nthe loudest {LEGIBLE} samples of a few series, one above the other"
    columns = len(shown) if len(shown) > 1 or len(examples) < 4 else 2
    rows = len(examples) if len(shown) > 1 else -(-len(examples) // columns)
    if len(shown) < len(channels):
        title += f"\nthe first {len(shown)} of {len(channels)} channels"
    with figure(path, size=(max(8, 3.2 * columns), 1 + 1.8 * rows)) as drawing:
        grid = drawing.subplots(rows, columns, squeeze=False, sharey="col" if shown[1:] else True)
        panels = iter(grid.ravel())
        for index, (name, series) in enumerate(examples.items()):
            step = 1 + series.shape[2] // MOST_POINTS
            for channel, channel_name in enumerate(shown):
                axes, colour = next(panels), COLOURS[index % len(COLOURS)]
                instants, lines = np.arange(0, series.shape[2], step), series[:, channel, ::step].T
                if is_fast:
                    lines = lines + np.nanmax(abs(lines)) * 1.6 * np.arange(len(series))
                marker = "." if len(instants) < 4 else None
                axes.plot(instants, lines, color=colour, alpha=0.7, linewidth=1, marker=marker)
                axes.set_title(shorten(name, 40) if channel == 0 else "", loc="left")
                axes.set_ylabel(shorten(channel_name, 18))
        for axes in panels:
            axes.set_visible(False)
        drawing.supxlabel("sample", fontsize=10)
        drawing.suptitle(title)


def _is_fast(series: np.ndarray) -> bool:
    """Whether long series `(n, C, T)` cross their mean more often than a panel could show."""
    above = series[:, :MOST_CHANNELS] > np.nanmean(series[:, :MOST_CHANNELS], 2, keepdims=True)
    return series.shape[2] > LEGIBLE and bool(np.diff(above).sum(2).mean() > LEGIBLE / 8)


def _loudest_stretches(series: np.ndarray) -> np.ndarray:
    centred = series - np.nanmean(series, 2, keepdims=True)
    energy = np.nan_to_num(centred[:, 0] ** 2).cumsum(1)
    starts = (energy[:, LEGIBLE:] - energy[:, :-LEGIBLE]).argmax(1)
    return np.stack([one[:, at : at + LEGIBLE] for one, at in zip(centred, starts, strict=True)])


def plot_timeline(
    path: str | os.PathLike[str],
    tracks: Sequence[Track],
    channels: Sequence[str],
    classes: Sequence[str],
    *,
    title: str,
) -> None:
    """Each recording above its predictions: indices into `classes` or, with none, numbers."""
    lower = min(3.0, 0.5 + 0.25 * len(classes)) if classes else 1.5
    with figure(path, size=(11, 0.8 + (2 + lower) * len(tracks))) as drawing:
        grid = drawing.subplots(2 * len(tracks), height_ratios=[1.6, lower] * len(tracks))
        for track, above, below in zip(tracks, grid[::2], grid[1::2], strict=True):
            _draw_samples(above, track, channels)
            below.sharex(above)
            (_draw_classes if classes else _draw_numbers)(below, track, classes)
            below.legend(loc="upper left", bbox_to_anchor=(1, 1))
        grid[-1].set_xlabel("sample")
        drawing.suptitle(title)


def _draw_samples(axes: Any, track: Track, channels: Sequence[str]) -> None:
    """Each channel has a band of its own, in which spikes are clipped."""
    for row, samples in enumerate(track.samples):
        low, high = np.nanpercentile(samples, [0.5, 99.5])
        scaled = np.clip((samples - low) / ((high - low) or 1), -0.05, 1.05)
        axes.plot(track.instants, 0.85 * (scaled - 0.5) - row, color="0.3", linewidth=0.6)
    names = [shorten(name, 18) for name in channels[: len(track.samples)]]
    axes.set_yticks(-np.arange(len(names)), names)
    axes.set_title(shorten(track.name, 60), loc="left")
    axes.tick_params(labelbottom=False)


def _shares(spans: np.ndarray) -> np.ndarray:
    """Segments that overlap share their samples: each keeps those nearest to its middle."""
    middles = (spans[1:, 0] + spans[:-1, 1]) / 2
    starts = np.r_[spans[0, 0], np.maximum(spans[1:, 0], middles)]
    return np.c_[starts, np.r_[np.minimum(spans[:-1, 1], middles), spans[-1, 1]]]


def _draw_classes(axes: Any, track: Track, classes: Sequence[str]) -> None:
    starts, ends = _shares(track.spans).T
    segments = np.c_[starts, ends - starts]
    layers = [("predicted", segments, track.predicted, COLOURS[0], -0.3, 0.4)]
    if track.bouts is not None:
        bouts = np.c_[track.bouts[:, 0], np.diff(track.bouts[:, :2])]
        layers.insert(0, ("bout", bouts, track.bouts[:, 2], BOUT_COLOUR, -0.45, 0.9))
    if track.truth is not None:
        layers.append(("label", segments, track.truth, COLOURS[1], 0.15, 0.2))
    for name, places, rows, colour, offset, height in layers:
        for index in range(len(classes)):
            bars = places[rows == index]
            label = name if index == 0 else None
            axes.broken_barh(bars, (index + offset, height), color=colour, label=label, linewidth=0)
    axes.set_yticks(range(len(classes)), [shorten(name, 18) for name in classes])
    axes.set_ylim(len(classes) - 0.5, -0.5)


def _draw_numbers(axes: Any, track: Track, classes: Sequence[str]) -> None:
    middles = track.spans.mean(axis=1)
    axes.plot(middles, track.predicted, ".-", markersize=3, label="predicted")
    if track.truth is not None:
        axes.plot(middles, track.truth, ".-", markersize=3, label="target")
