"""Standardising features so that no wild value, in training or later, outweighs the rest."""

import numpy as np
import torch
from torch import Tensor

from otwnet.distances._operator import array
from otwnet.models._arrays import Either
from otwnet.models._fitted import Fitted

CONSTANT = 1e-5  # a feature that varies less than this is left out
LEAST_WIDTH = 0.05  # of a ramp, in deviations; where quartiles tie, a step would amplify rounding
REACH = 0.5  # of its range: how far beyond that a feature is still followed


class Scaling(Fitted):
    """Maps each feature through a sum of ramps, to mean 0 and a given variance.

    With the `kind` "ranks", four ramps join the quartiles, which gives about the feature's rank
    among the training series. With "range", one ramp spans the training range and a margin.
    "common" is the same, but keeps the sizes that the features have relative to each other.
    """

    takes_arrays = True
    starts: Either  # (ramps, F)
    ends: Either
    slopes: Either
    shift: Either  # (F,)

    def __init__(self, kind: str) -> None:
        super().__init__(**dict.fromkeys(("starts", "ends", "slopes", "shift"), torch.float32))
        self.kind = kind

    def fit(self, features: Tensor, shares: Tensor | float = 1.0) -> Tensor:
        """Scale `features`, `(N, F)`, to variances that are as `shares` and add up to 1."""
        std = _deviation(features - features.mean(0))
        if self.kind == "ranks":
            columns = np.sort(features.T.contiguous().numpy())
            knots = torch.from_numpy(columns[:, np.arange(5) * (len(features) - 1) // 4].T.copy())
        else:
            low, high = features.amin(0), features.amax(0)
            knots = torch.stack([low - REACH * (high - low), high + REACH * (high - low)])
        widths = knots.diff(dim=0).maximum(LEAST_WIDTH * std.clamp(min=CONSTANT))
        self.starts, self.ends = knots[:-1].clone(), knots[:-1] + widths
        self.slopes, self.shift = 1 / widths, torch.zeros_like(std)

        scaled = self.transform(features)
        mean, shares = scaled.mean(0), shares * (std > CONSTANT).to(std.dtype)
        shares = shares * std.square() if self.kind == "common" else shares
        scaled -= mean
        factor = (shares / shares.sum().clamp(min=1e-30)).sqrt() / _deviation(scaled).clamp(1e-12)
        self.slopes, self.shift = self.slopes * factor, -mean * factor
        return scaled.mul_(factor)

    def transform(self, features: Tensor) -> Tensor:
        """`forward` while fitting: on the CPU, in float32 and without a gradient."""
        from otwnet.kernels.ramps import ramps

        return torch.from_numpy(ramps(array(features), [*map(array, self._ramps())], np.float32))

    def _ramps(self) -> tuple[Either, ...]:
        return self.starts, self.ends, self.slopes, self.shift

    def forward(self, features: Either) -> Either:
        if isinstance(features, np.ndarray):
            from otwnet.kernels.ramps import ramps

            return ramps(features, self._ramps(), np.float64)
        total = self.shift.repeat(features.shape[0], 1)
        for start, end, slope in zip(self.starts, self.ends, self.slopes, strict=True):
            total.addcmul_(features.clamp(start, end).sub_(start), slope)
        return total


def _deviation(centred: Tensor) -> Tensor:
    return centred.square().mean(0).sqrt()
