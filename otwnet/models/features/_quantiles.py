"""What sliding prototypes do not see: which values a series takes, and where.

Sorting solves optimal transport on a line, so the L1 distance between the quantiles of two
stretches is the Wasserstein distance between their values. Where channels are many, each has
fewer features.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from otwnet.distances._sliding_views import spectrum, view_lengths
from otwnet.models._arrays import Either, at, constant, joined, library
from otwnet.models.features._features import Features

MOST_FEATURES = 4096  # roughly, of each class
LEVELS = 5  # the series is halved this many times, less one
MOST_QUANTILES, SAMPLES_PER_QUANTILE = 8, 4
SMOOTHING = 5  # samples over which the first difference is taken
WINDOW_QUANTILES = (0.0, 0.1, 0.5, 0.9, 1.0)
WINDOWS_PER_OCTAVE = 2


class Intervals(Features):
    """Quantiles of dyadic intervals of the series, two of its differences and its spectrum.

    This follows QUANT (Dempster, Schmidt and Webb, 2024).
    """

    sees_length = takes_arrays = True

    def forward(self, x: Either) -> Either:
        plan = _plan(*x.shape[1:])
        padded, difference = at(x, plan.padding), x[..., 1:] - x[..., :-1]
        slope = padded[..., SMOOTHING:] - padded[..., :-SMOOTHING]
        curves = joined([x, slope, difference[..., 1:] - difference[..., :-1], spectrum(x)], 2)
        running = _running(curves)
        parts = [running[..., :1], _means(running, *plan.spans)]
        for width, places in plan.to_sort.items():
            stretches = at(curves, places).reshape(-1, x.shape[1], len(places) // width, width)
            parts.append(_sorted(stretches).reshape(-1, x.shape[1], len(places)))
        values = _flat(joined(parts, 2))
        return at(values, plan.picks) - at(values, plan.bases)


class _Plan(NamedTuple):
    """For the four curves end to end.

    The values of a channel are a zero, the mean of each of `spans`, and the sorted intervals. A
    feature is one of `picks` out of the values of all channels, less one of `bases`.
    """

    padding: np.ndarray
    spans: np.ndarray  # (2, intervals): their starts and ends
    to_sort: dict[int, np.ndarray]  # by width, the places in intervals that have quantiles
    picks: np.ndarray
    bases: np.ndarray


class _Level(NamedTuple):
    """Equal intervals of one curve, and those that straddle their borders."""

    starts: np.ndarray
    width: int
    quantiles: int  # of each; none where they are short


def _levels(channels: int, length: int) -> list[_Level]:
    sizes = length, length - 1, max(0, length - 2), view_lengths(length)["spectrum"]
    found: list[_Level] = []
    for pieces in (2**level for level in range(LEVELS)):
        features = channels * sum(len(one.starts) * (1 + one.quantiles) for one in found)
        if 2 * features > MOST_FEATURES:  # a level doubles the count
            break
        for first, size in zip(accumulate(sizes, initial=0), sizes, strict=False):
            if size >= pieces:
                width = -(-size // pieces)
                count = min(MOST_QUANTILES, -(-width // SAMPLES_PER_QUANTILE))
                starts = first + _spaced(size - width, 2 * pieces - 1)
                found.append(_Level(starts, width, count if count > 1 else 0))
    return found


@lru_cache(maxsize=16)
def _plan(channels: int, length: int) -> _Plan:
    levels = _levels(channels, length)
    spans = np.hstack([[one.starts, one.starts + one.width] for one in levels])
    # Intervals of one width are sorted together.
    to_sort: dict[int, list[np.ndarray]] = {}
    sorted_at, end = {}, 1 + spans.shape[1]
    for index, (starts, width, count) in sorted(enumerate(levels), key=lambda one: one[1].width):
        sorted_at[index] = end
        if count:
            to_sort.setdefault(width, []).append(np.add.outer(starts, np.arange(width)).ravel())
            end += len(starts) * width

    pairs, done = [], 1
    for index, (starts, width, count) in enumerate(levels):
        each = np.arange(len(starts))[:, None]
        mean, quantiles = done + each, sorted_at[index] + width * each + _spaced(width - 1, count)
        # Every second quantile is measured from the mean, so that it ignores the level.
        picks = np.hstack([mean, quantiles[:, ::2], quantiles[:, 1::2]])
        bases = np.where(np.arange(1 + count) > -(-count // 2), mean, 0)
        pairs.append(np.stack([picks.ravel(), bases.ravel()]))
        done += len(starts)
    picks, bases = np.hstack([pair + end * row for pair in pairs for row in range(channels)])
    padding = np.arange(-(SMOOTHING // 2), length + SMOOTHING // 2).clip(0, length - 1)
    return _Plan(padding, spans, {k: np.hstack(v) for k, v in to_sort.items()}, picks, bases)


class Windows(Features):
    """Quantiles of OTW's windowed means, for windows from the whole length down to one sample."""

    sees_length = takes_arrays = True

    def forward(self, x: Either) -> Either:
        _, channels, length = x.shape
        octaves = float(np.log2(length))
        affordable = MOST_FEATURES // (channels * len(WINDOW_QUANTILES))
        count = max(2, min(affordable, 1 + round(WINDOWS_PER_OCTAVE * octaves)))
        running, parts = _running(x), []
        for window in sorted({round(2 ** (octaves * step / (count - 1))) for step in range(count)}):
            sums = running[..., window:] - running[..., :-window]
            ranks = [round(share * (length - window)) for share in WINDOW_QUANTILES]
            parts.append(_flat(at(_sorted(sums), ranks)) / window)
        return joined(parts, 1)


class Samples(Features):
    """The samples themselves, or means of neighbours where they are too many."""

    sees_length = takes_arrays = True

    def forward(self, x: Either) -> Either:
        _, channels, length = x.shape
        edges = _spaced(length, 1 + max(1, MOST_FEATURES // channels))
        return _flat(_means(_running(x), edges[:-1], edges[1:]))


@lru_cache(maxsize=256)
def _spaced(last: int, most: int) -> np.ndarray:
    """Up to `most` whole numbers, spread evenly from 0 to `last`."""
    count = min(most, last + 1)
    return (last * np.arange(count) / max(1, count - 1)).round().astype(int)


def _running(x: Either) -> Either:
    """The running sums along the time, from 0."""
    return joined([library(x).zeros_like(x[..., :1]), x], 2).cumsum(2)


def _means(running: Either, starts: np.ndarray, ends: np.ndarray) -> Either:
    return (at(running, ends) - at(running, starts)) / constant(ends - starts, like=running)


def _sorted(x: Either) -> Either:
    return np.sort(x) if isinstance(x, np.ndarray) else x.sort(-1).values


def _flat(x: Either) -> Either:
    return x.reshape(-1, math.prod(x.shape[1:]))
