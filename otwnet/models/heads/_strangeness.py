"""Heads that learn from usual series alone: features `(N, F)` in, strangeness `(N,)` out."""

import torch
from torch import Tensor

from otwnet.models._fitted import Fitted

CONSTANT = 1e-4  # a feature that varies less than this in training has no scale to go by
RIDGE = 0.1  # of the mean squared length of the rows
MARGIN = 2.0  # deviations beyond its range in training, at which a feature stops counting for more


class Residual(Fitted):
    """The logarithm of what a ridge on the usual rows cannot rebuild of a row.

    It answers to many features that are a little off, or that do not go together as they did.
    """

    mean: Tensor
    scale: Tensor
    bounds: Tensor
    basis: Tensor

    def __init__(self) -> None:
        super().__init__(**dict.fromkeys(("mean", "scale", "bounds", "basis"), torch.float32))

    def fit(self, usual: Tensor, shares: Tensor, floor: float) -> None:
        """`shares` weigh the features, and `floor` is as for `deviations`."""
        self.mean, std = usual.mean(0), deviations(usual, floor)
        self.scale = (std > CONSTANT) / std.clamp(min=CONSTANT) * (shares / shares.sum()).sqrt()
        self.bounds = torch.stack([usual.amin(0) - MARGIN * std, usual.amax(0) + MARGIN * std])
        rows = ((usual - self.mean) * self.scale).double()
        gram = rows @ rows.T
        gram.diagonal().add_(RIDGE * gram.diagonal().mean() + 1e-9)
        root = torch.linalg.cholesky(gram)
        self.basis = torch.linalg.solve_triangular(root, rows, upper=False).float()

    def forward(self, features: Tensor) -> Tensor:
        rows = (features.clamp(self.bounds[0], self.bounds[1]) - self.mean) * self.scale
        rebuilt = rows @ self.basis.T
        return (((rows * rows).sum(1) - (rebuilt * rebuilt).sum(1)).clamp(min=0) + 1e-6).log()


class Peak(Fitted):
    """How far the most excessive feature is above its mean: one alone is enough."""

    mean: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__(mean=torch.float32, scale=torch.float32)

    def fit(self, usual: Tensor, shares: Tensor, floor: float) -> None:
        self.mean, self.scale = usual.mean(0), 1 / deviations(usual, floor).clamp(min=CONSTANT)

    def excess(self, features: Tensor) -> Tensor:
        """Of each feature, in its deviations."""
        return (features - self.mean) * self.scale

    def forward(self, features: Tensor) -> Tensor:
        return (1 + self.excess(features).amax(1).clamp(min=0)).log()


def deviations(usual: Tensor, floor: float) -> Tensor:
    """Each variance gains the share `floor` of their mean, as few rows make some too small."""
    variance = usual.var(0, correction=0)
    return (variance + floor * variance.mean()).sqrt()
