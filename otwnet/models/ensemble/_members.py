"""The members beside the sliding head, in blocks that share their features."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from otwnet.models.ensemble import _quantiles
from otwnet.models.ensemble._forest import Forest
from otwnet.models.ensemble._kernel_ridge import KernelRidges
from otwnet.models.ensemble._scaling import Scaling
from otwnet.models.heads._ridge import Problem

BATCH = 512


class Recipe(NamedTuple):
    features: Callable[[Tensor], Tensor] | None  # None stands for the ranked sliding features
    decay: float  # of the Gaussian kernel
    priors: tuple[float, ...]  # first weights of the linear ridge, the Gaussian one, and any forest


SLIDING_PRIOR = 1.0
RECIPES = {
    "shapes": Recipe(None, 1.0, (3.0, 2.0)),
    "intervals": Recipe(_quantiles.intervals, 0.5, (0.0, 0.5, 0.5)),
    "windows": Recipe(_quantiles.windows, 0.1, (0.0, 0.3, 0.0)),
    "samples": Recipe(_quantiles.samples, 0.5, (0.5, 0.0)),
}
KINDS = ("linear", "gaussian", "trees")


class Block(nn.Module):
    """Maps features `(N, F)` to scores `(N, outputs, members)`, on the scale of the targets."""

    def __init__(self, recipe: Recipe, trees: int, outputs: int, *, classify: bool) -> None:
        super().__init__()
        self.scaling = Scaling(ranked=recipe.features is None)
        self.ridges = KernelRidges(recipe.decay)
        grows = len(recipe.priors) == len(KINDS)
        self.forest = Forest(trees, outputs, classify=classify) if grows else None

    def fit(
        self, features: Tensor, shares: Tensor | float, problem: Problem, random: torch.Generator
    ) -> Tensor:
        """Fit every member, and return their held-out scores. `shares` weigh the features."""
        scaled = self.scaling.fit(features, shares)
        scores = [self.ridges.fit(scaled, problem)]
        if self.forest is not None:
            scores.append(self.forest.fit(scaled, problem, random))
        return torch.cat(scores, 2)

    def extend(
        self, features: Tensor, problem: Problem, weights: Tensor, random: torch.Generator
    ) -> None:
        """After a `fit` on a sample, fit on all series those members that have `weights`."""
        if used := weights[:2].nonzero()[:, 0].tolist():
            self.ridges.extend(map(self.scaling, features.split(BATCH)), problem, used)
        if self.forest is not None and weights[2]:
            scaled = torch.cat([self.scaling(batch) for batch in features.split(BATCH)])
            self.forest.fit(scaled, problem, random)

    def forward(self, features: Tensor) -> Tensor:
        scaled = self.scaling(features)
        scores = self.ridges(scaled)
        return scores if self.forest is None else torch.cat([scores, self.forest(scaled)], 2)
