"""Heads that learn from usual series alone: features `(N, F)` in, strangeness `(N,)` out."""

import torch
from torch import Tensor

from otwnet.models._fitted import Fitted
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._ridge import solve_kernel

CONSTANT = 1e-4  # a feature that varies less than this in training has no scale to go by
RIDGE = 0.1  # of the mean squared length of the rows
LEAST_ERROR = 0.05  # of a static value's variance, so that slight errors stay slight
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


class Mismatch(Fitted):
    """How far a static value is from what the series suggests, as an idle engine under full load.

    The features begin with the series' own, and end with those of static values of these `sizes`.
    Each value is predicted by a ridge, and its error is measured against held-out ones.
    """

    mean: Tensor
    bounds: Tensor
    weight: Tensor
    usual: Tensor
    shares: Tensor  # (static features, values): from squared errors to multiples of the usual one

    def __init__(self, sizes: list[int]) -> None:
        names = ("mean", "bounds", "weight", "usual", "shares")
        super().__init__(**dict.fromkeys(names, torch.float32))
        self.sizes = sizes

    def fit(self, usual: Tensor, shares: Tensor, floor: float) -> None:
        """`shares` weigh the series' features."""
        own, static = usual[:, : len(shares)], usual[:, -sum(self.sizes) :]
        self.mean, self.usual, std = own.mean(0), static.mean(0), deviations(own, floor)
        self.bounds = torch.stack([own.amin(0), own.amax(0)])
        scale = (std > CONSTANT) / std.clamp(min=CONSTANT) * (shares / shares.sum()).sqrt()
        rows, problem = (
            (own - self.mean) * scale,
            Problem.of(own.new_zeros(len(own), 1), None, None),
        )
        trial = solve_kernel(rows @ rows.T, problem._replace(targets=static - self.usual), RIDGE)
        self.weight = scale[:, None] * (rows.T @ trial.dual)
        of_value = torch.eye(len(self.sizes)).repeat_interleave(torch.tensor(self.sizes), 0).float()
        self.shares = of_value / (trial.residuals.square().mean(0) @ of_value + LEAST_ERROR)

    def forward(self, features: Tensor) -> Tensor:
        own = features[:, : len(self.mean)].clamp(self.bounds[0], self.bounds[1]) - self.mean
        errors = features[:, -len(self.usual) :] - self.usual - own @ self.weight
        return (1 + ((errors * errors) @ self.shares).amax(1)).log()


def deviations(usual: Tensor, floor: float) -> Tensor:
    """Each variance gains the share `floor` of their mean, as few rows make some too small."""
    variance = usual.var(0, correction=0)
    return (variance + floor * variance.mean()).sqrt()
