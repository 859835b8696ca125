"""The head of Sliding OTW-Net: a sharp ridge for clean series, and a sturdy one for dirty ones."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from otwnet.models._least_squares import LeastSquares, LinearHead
from otwnet.models._network import HeldOut, TrainingSet, perceptron
from otwnet.models._ridge import BLOCK, FIRST_PENALTY, Solution, solve_ridge, tune_ridge

DAMPING = 5.0  # times a feature's mean squared change under faults is added to its variance
USUAL = 0.9  # the share of clean series for which the gate stays shut
LEAST_SHARE = 0.25  # of the sturdy ridge, for faults too slight to open the gate
LEAST_EXCESS = 1e-6


class Head(nn.Module):
    """A linear map and, beside it, an optional perceptron that starts out silent."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.linear = nn.Linear(sizes[0], sizes[-1])
        self.hidden = nn.Sequential(*perceptron(sizes)) if len(sizes) > 2 else None
        if self.hidden is not None:
            for weights in self.hidden[-1].parameters():
                nn.init.zeros_(weights)

    def solve(
        self,
        features: Tensor,
        train: TrainingSet,
        kinds: Sequence[tuple[int, float]],
        random: torch.Generator,
    ) -> tuple[Solution, HeldOut | None]:
        """Set the linear map from the standardised `features` of `train`."""
        squares = LeastSquares(train)
        solution = tune_ridge(features, squares.problem, kinds, random)
        return solution, _load(self.linear, squares.head(solution))

    def clipped(self, features: Tensor) -> Tensor:
        """What the head uses of `features`."""
        return features

    def gate(self, features: Tensor) -> Tensor:
        """How dirty each series looks, `(N, 1)`, from 0 to 1."""
        return torch.zeros_like(features[:, :1])

    def outputs(self, clipped: Tensor, gate: Tensor) -> Tensor:
        outputs = self.linear(clipped)
        return outputs if self.hidden is None else outputs + self.hidden(clipped)

    def forward(self, features: Tensor) -> Tensor:
        return self.outputs(self.clipped(features), self.gate(features))


class RobustHead(Head):
    """Holds each feature to its range in training, and blends in a second linear map.

    A feature that hardly varies in training is divided by a tiny deviation, so a slight fault moves
    it by hundreds of them. Such features often carry the answer, so they cannot just be dropped.
    The `sturdy` map leans on others, and takes over as features leave their ranges.
    The last `free` features are neither clipped nor watched.
    """

    low: Tensor
    high: Tensor
    usual_excess: Tensor

    def __init__(self, sizes: list[int], free: int) -> None:
        super().__init__(sizes)
        self.watched = sizes[0] - free
        self.sturdy = nn.Linear(sizes[0], sizes[-1]).requires_grad_(False)
        self.register_buffer("low", torch.full((sizes[0],), -torch.inf))
        self.register_buffer("high", torch.full((sizes[0],), torch.inf))
        self.register_buffer("usual_excess", torch.ones(()))

    def harden(
        self,
        features: Tensor,
        train: TrainingSet,
        copied: Tensor,
        sharp: Solution,
        random: torch.Generator,
    ) -> None:
        """Set the ranges and the sturdy map, after `solve` has found `sharp`.

        `features` are those of `train`, and then those of spoilt copies of its rows `copied`.
        """
        clean, copies = features.split([len(train.y), len(copied)])
        groups = torch.arange(len(clean)) if train.groups is None else train.groups
        self._take_ranges(clean[:, : self.watched], groups)
        copies.clamp_(self.low, self.high)
        change = (copies - clean[copied]).square_().mean(0)
        metric = sharp.metric / (1 + DAMPING * change)

        rows = torch.cat([torch.arange(len(clean)), copied])
        weights = None if train.weights is None else train.weights[rows]
        squares = LeastSquares(
            train._replace(y=train.y[rows], weights=weights, groups=groups[rows])
        )
        penalty = max(sharp.penalty, FIRST_PENALTY)
        solution = solve_ridge(features, squares.problem, metric / metric.sum(), penalty, random)
        _load(self.sturdy, squares.head(solution))

    def _take_ranges(self, features: Tensor, groups: Tensor) -> None:
        """Also how far series usually leave the ranges of the other groups."""
        groups = groups.unique(return_inverse=True)[1]
        if not groups.any():
            groups = torch.arange(len(groups))
        excess = features.new_zeros(len(features))
        for sign, bound in ((1, self.high), (-1, self.low)):
            columns = zip(features.split(BLOCK, 1), bound[: self.watched].split(BLOCK), strict=True)
            for block, ends in columns:
                values = sign * block
                furthest, row = values.max(0)
                others = values.masked_fill(groups[:, None] == groups[row], -torch.inf).amax(0)
                excess += values.sub_(others.clamp(min=values.amin(0))).relu_().sum(1)
                ends.copy_(sign * furthest)
        self.usual_excess.copy_((excess / self.watched).quantile(USUAL).clamp(min=LEAST_EXCESS))

    def clipped(self, features: Tensor) -> Tensor:
        return features.maximum(self.low).minimum(self.high)

    def gate(self, features: Tensor) -> Tensor:
        excess = (features - self.clipped(features)).abs().sum(1, keepdim=True) / self.watched
        return (excess.detach() / self.usual_excess - 1).clamp(0, 1)

    def outputs(self, clipped: Tensor, gate: Tensor) -> Tensor:
        share = LEAST_SHARE + (1 - LEAST_SHARE) * gate
        return (1 - share) * super().outputs(clipped, gate) + share * self.sturdy(clipped)


def _load(linear: nn.Linear, head: LinearHead) -> HeldOut | None:
    linear.load_state_dict({"weight": head.weight, "bias": head.bias})
    return head.held_out
