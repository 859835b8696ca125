"""Smoothed derivatives, as in spectroscopy, where a number is often linear in the series."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.models.features._features import Features

# The width of a fitted parabola as a share of the length, and which derivative of it is taken.
FILTERS = ((0.0, 0), (0.025, 1), (0.07, 1), (0.025, 2), (0.07, 2))
PARTS = 2 * len(FILTERS)
MOST_VALUES = 2048  # of a part; beyond that, neighbouring samples are averaged


class Derivatives(Features):
    """`PARTS` equal parts: each of Savitzky and Golay's `FILTERS`, on the series as it is and on
    the series scaled by its own mean and deviation.
    """

    least_length, for_classes = 64, False

    def forward(self, x: Tensor) -> Tensor:
        merged = max(1, min(-(-self.channels * self.length // MOST_VALUES), self.length // 16))
        x = x[..., : self.length // merged * merged].unflatten(2, (-1, merged)).mean(3)
        centred = x - x.mean(2, keepdim=True)
        scaled = centred / ((centred * centred).mean(2, keepdim=True) + 1e-12).sqrt()
        parts = [_filtered(series, *kind) for series in (x, scaled) for kind in FILTERS]
        return torch.stack(parts, 1).flatten(1)


def _filtered(x: Tensor, share: float, order: int) -> Tensor:
    """Zero near the ends, where the parabola would reach beyond the series."""
    if not order:
        return x
    reach = max(1, round(share * x.shape[2] / 2))
    taps = np.linalg.pinv(np.vander(np.linspace(-1, 1, 2 * reach + 1), 3, increasing=True))[order]
    return functional.pad(x.unfold(2, len(taps), 1) @ x.new_tensor(taps), (reach, reach))
