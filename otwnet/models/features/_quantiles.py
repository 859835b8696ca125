"""What sliding prototypes do not see: which values a series takes, and where.

Sorting solves optimal transport on a line, so the L1 distance between the quantiles of two
stretches is the Wasserstein distance between their values. Where channels are many, each has
fewer features.
"""

from collections.abc import Sequence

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
        padded = _at(x, np.pad(np.arange(x.shape[2]), SMOOTHING // 2, "edge"))
        slope = padded[..., SMOOTHING:] - padded[..., :-SMOOTHING]
        curves = [x, slope, difference[..., 1:] - difference[..., :-1], spectrum]
        parts: list[Tensor] = []
        for level in range(LEVELS):
            if (
                2 * sum(part.shape[1] for part in parts) > MOST_FEATURES
            ):  # a level doubles the count
                break
            parts += [_level(curve, 2**level) for curve in curves if curve.shape[2] >= 2**level]
        return torch.cat(parts, 1)


def _level(curve: Tensor, pieces: int) -> Tensor:
    """Summaries of `pieces` equal intervals, and of those that straddle their borders."""
    length = curve.shape[2]
    width = -(-length // pieces)
    steps = np.add.outer(_spaced(length - width, 2 * pieces - 1), np.arange(width))
    stretches = _at(curve, steps.ravel()).unflatten(2, steps.shape)
    mean = stretches.mean(3, keepdim=True)
    count = min(MOST_QUANTILES, -(-width // SAMPLES_PER_QUANTILE))
    if count == 1:
        return mean.flatten(1)
    quantiles = _at(_sorted(stretches), _spaced(width - 1, count))
    # Every second quantile is measured from the mean, so that it ignores the level.
    return torch.cat([mean, quantiles[..., ::2], quantiles[..., 1::2] - mean], 3).flatten(1)


class Windows(Features):
    """Quantiles of OTW's windowed means, for windows from the whole length down to one sample."""

    sees_length = True

    def forward(self, x: Tensor) -> Tensor:
        _, channels, length = x.shape
        octaves = float(np.log2(length))
        affordable = MOST_FEATURES // (channels * len(WINDOW_QUANTILES))
        count = max(2, min(affordable, 1 + round(WINDOWS_PER_OCTAVE * octaves)))
        running = functional.pad(x, (1, 0)).cumsum(2)
        parts = []
        for window in sorted({round(2 ** (octaves * step / (count - 1))) for step in range(count)}):
            sums = running[..., window:] - running[..., :-window]
            ranks = [round(share * (length - window)) for share in WINDOW_QUANTILES]
            parts.append(_at(_sorted(sums), ranks).flatten(1) / window)
        return torch.cat(parts, 1)


class Samples(Features):
    """The samples themselves, or means of neighbours where they are too many."""

    sees_length = True

    def forward(self, x: Tensor) -> Tensor:
        _, channels, length = x.shape
        edges = _spaced(length, 1 + max(1, MOST_FEATURES // channels))
        sums = _at(functional.pad(x, (1, 0)).cumsum(2), edges)
        return ((sums[..., 1:] - sums[..., :-1]) / x.new_tensor(np.diff(edges).tolist())).flatten(1)


def _spaced(last: int, most: int) -> np.ndarray:
    """Up to `most` whole numbers, spread evenly from 0 to `last`."""
    count = min(most, last + 1)
    return (last * np.arange(count) / max(1, count - 1)).round().astype(int)


def _at(x: Tensor, places: Sequence[int] | np.ndarray) -> Tensor:
    """`x[..., places]`."""
    if _suits_numpy(x):
        return torch.from_numpy(x.numpy().take(places, -1))
    return x.index_select(-1, torch.tensor(list(map(int, places)), device=x.device))


def _sorted(x: Tensor) -> Tensor:
    return torch.from_numpy(np.sort(x.numpy())) if _suits_numpy(x) else x.sort(-1).values


def _suits_numpy(x: Tensor) -> bool:
    """NumPy sorts and gathers short rows several times as fast as torch."""
    return x.device.type == "cpu" and not x.requires_grad and not is_exporting()
