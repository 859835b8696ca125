"""What sliding prototypes do not see: which values a series takes, and where.

Sorting solves optimal transport on a line, so the L1 distance between the quantiles of two
stretches is the Wasserstein distance between their values. Where channels are many, each has
fewer features.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.distances._backend import is_exporting
from otwnet.distances._sliding_views import views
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

    sees_length = True

    def forward(self, x: Tensor) -> Tensor:
        _, difference, _, spectrum = views(x)
        places = np.arange(-(SMOOTHING // 2), x.shape[2] + SMOOTHING // 2).clip(0, x.shape[2] - 1)
        padded = _at(_quickest(x), places)
        slope = padded[..., SMOOTHING:] - padded[..., :-SMOOTHING]
        bend = difference[..., 1:] - difference[..., :-1]
        curves = [_quickest(x), slope, _quickest(bend), _quickest(spectrum)]
        parts: list[Any] = []
        for level in range(LEVELS):
            # A level doubles the count.
            if 2 * sum(part.shape[1] for part in parts) > MOST_FEATURES:
                break
            parts += [_level(curve, 2**level) for curve in curves if curve.shape[2] >= 2**level]
        return torch.as_tensor(_joined(parts, 1))


def _level(curve: Any, pieces: int) -> Any:
    """Summaries of `pieces` equal intervals, and of those that straddle their borders."""
    _, channels, length = curve.shape
    steps = _intervals(length, pieces)
    stretches = _at(curve, steps.ravel()).reshape(-1, channels, *steps.shape)
    width = steps.shape[1]
    parts = [mean := stretches.sum(3)[..., None] / width]
    if (count := min(MOST_QUANTILES, -(-width // SAMPLES_PER_QUANTILE))) > 1:
        quantiles = _at(_sorted(stretches), _spaced(width - 1, count))
        # Every second quantile is measured from the mean, so that it ignores the level.
        parts += [quantiles[..., ::2], quantiles[..., 1::2] - mean]
    return _flat(_joined(parts, 3))


@lru_cache(maxsize=256)
def _intervals(length: int, pieces: int) -> np.ndarray:
    width = -(-length // pieces)
    return np.add.outer(_spaced(length - width, 2 * pieces - 1), np.arange(width))


class Windows(Features):
    """Quantiles of OTW's windowed means, for windows from the whole length down to one sample."""

    sees_length = True

    def forward(self, x: Tensor) -> Tensor:
        _, channels, length = x.shape
        octaves = float(np.log2(length))
        affordable = MOST_FEATURES // (channels * len(WINDOW_QUANTILES))
        count = max(2, min(affordable, 1 + round(WINDOWS_PER_OCTAVE * octaves)))
        running = _quickest(functional.pad(x, (1, 0)).cumsum(2))
        parts = []
        for window in sorted({round(2 ** (octaves * step / (count - 1))) for step in range(count)}):
            sums = running[..., window:] - running[..., :-window]
            ranks = [round(share * (length - window)) for share in WINDOW_QUANTILES]
            parts.append(_flat(_at(_sorted(sums), ranks)) / window)
        return torch.as_tensor(_joined(parts, 1))


class Samples(Features):
    """The samples themselves, or means of neighbours where they are too many."""

    sees_length = True

    def forward(self, x: Tensor) -> Tensor:
        _, channels, length = x.shape
        edges = _spaced(length, 1 + max(1, MOST_FEATURES // channels))
        sums = torch.as_tensor(_at(_quickest(functional.pad(x, (1, 0)).cumsum(2)), edges))
        return ((sums[..., 1:] - sums[..., :-1]) / x.new_tensor(np.diff(edges).tolist())).flatten(1)


@lru_cache(maxsize=256)
def _spaced(last: int, most: int) -> np.ndarray:
    """Up to `most` whole numbers, spread evenly from 0 to `last`."""
    count = min(most, last + 1)
    return (last * np.arange(count) / max(1, count - 1)).round().astype(int)


def _quickest(x: Tensor) -> Any:
    """An array where that may be, as NumPy sorts and gathers short rows several times as fast.

    The functions below take either.
    """
    return x.numpy() if x.is_cpu and not x.requires_grad and not is_exporting() else x


def _at(x: Any, places: Sequence[int] | np.ndarray) -> Any:
    """`x[..., places]`."""
    if isinstance(x, np.ndarray):
        return x.take(places, -1)
    return x.index_select(-1, torch.tensor(list(map(int, places)), device=x.device))


def _sorted(x: Any) -> Any:
    return np.sort(x) if isinstance(x, np.ndarray) else x.sort(-1).values


def _joined(parts: list[Any], axis: int) -> Any:
    return (np.concatenate if isinstance(parts[0], np.ndarray) else torch.cat)(parts, axis)


def _flat(x: Any) -> Any:
    return x.reshape(-1, math.prod(x.shape[1:]))
