"""The head of Sliding OTW-Net: a sharp ridge for clean series, and a sturdy one for dirty ones."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from otwnet.models._network import HeldOut, TrainingSet, perceptron
from otwnet.models.heads._least_squares import LeastSquares, LinearHead
from otwnet.models.heads._ridge import FIRST_PENALTY, Solution, solve_ridge, tune_ridge
from otwnet.models.large._extremes import SIGNS, Extremes
from otwnet.models.large._solver import Rows, extended
from otwnet.models.large._sums import Sums

DAMPING = 5.0  # times a feature's mean squared change under faults is added to its variance
USUAL = 0.9  # the share of clean series for which the gate stays shut
LEAST_SHARE = 0.25  # of the sturdy ridge, for faults too slight to open the gate
LEAST_EXCESS = 1e-6
CACHED_ROWS = 16


class Seen(NamedTuple):
    """The standardised `features` of some `rows`. If those are not all, `sums` are over all.

    The features of any spoilt copies follow those of the rows.
    """

    features: Tensor
    rows: Tensor
    sums: Sums | None

    @property
    def clean(self) -> Tensor:
        return self.features[: len(self.rows)]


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
        self, seen: Seen, train: TrainingSet, kinds: Sequence[tuple[int, float]]
    ) -> tuple[Solution, HeldOut | None]:
        """Set the linear map from what was `seen` of `train`."""
        squares = LeastSquares(train)
        solution = tune_ridge(seen.clean, squares.problem, seen.rows, kinds)
        if seen.sums is not None:
            solution = extended(solution, seen.sums)
        return solution, _load(self.linear, squares.head(solution))

    def screened(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """What the head uses of `features`, and a gate `(N, 1)`: how dirty each looks, 0 to 1."""
        return features, torch.zeros_like(features[:, :1])

    def outputs(self, clipped: Tensor, gate: Tensor) -> Tensor:
        outputs = self.linear(clipped)
        return outputs if self.hidden is None else outputs + self.hidden(clipped)

    def forward(self, features: Tensor) -> Tensor:
        return self.outputs(*self.screened(features))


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
        seen: Seen,
        train: TrainingSet,
        copied: Tensor,
        sharp: Solution,
        random: torch.Generator,
    ) -> None:
        """Set the ranges and the sturdy map, after `solve` has found `sharp`.

        The spoilt copies that were `seen` are those of `seen.rows[copied]`.
        """
        (features, rows, sums), count = seen, len(train.y)
        clean, copies = features.split([len(rows), len(copied)])
        groups = torch.arange(count) if train.groups is None else train.groups
        self._take_ranges(clean[:, : self.watched], groups[rows], sums)
        copies.clamp_(self.low, self.high)
        change = (copies - clean[copied]).square_().mean(0)
        metric = sharp.metric / (1 + DAMPING * change)

        whole = torch.cat([torch.arange(count), rows[copied]])
        weights = None if train.weights is None else train.weights[whole]
        squares = LeastSquares(
            train._replace(y=train.y[whole], weights=weights, groups=groups[whole])
        )
        rows = torch.cat([rows, torch.arange(count, len(whole))])
        if sums is not None:  # a sample that has the same share of copies as the whole
            chances = features.new_ones(len(rows))
            chances[len(clean) :] = len(clean) / count
            drawn = chances.multinomial(len(clean), generator=random)
            features, rows = features[drawn], rows[drawn]
        penalty = max(sharp.penalty, FIRST_PENALTY)
        solution = solve_ridge(features, squares.problem, rows, metric / metric.sum(), penalty)
        if sums is not None:
            originals = sums.problem.take(whole[count:])
            solution = extended(solution, sums, Rows(copies, originals.targets, originals.weights))
        _load(self.sturdy, squares.head(solution))

    def _take_ranges(self, features: Tensor, groups: Tensor, sums: Sums | None) -> None:
        """Also how far series usually leave the ranges of the other groups."""
        if sums is None:
            extremes = Extremes(self.watched)
            extremes.add(
                features, groups if (groups != groups[0]).any() else torch.arange(len(groups))
            )
        else:
            extremes = sums.extremes
        watched = slice(self.watched)
        signs = features.new_tensor(SIGNS)[:, None]
        self.high[watched], self.low[watched] = signs * extremes.furthest[:, watched]
        # A lone series has no others.
        others = extremes.others.where(extremes.others.isfinite(), extremes.furthest)
        high, low = signs * others[:, watched]
        blocks = features.split(CACHED_ROWS)
        excess = torch.cat([((x - high).relu_() + (low - x).relu_()).sum(1) for x in blocks])
        self.usual_excess.copy_((excess / self.watched).quantile(USUAL).clamp(min=LEAST_EXCESS))

    def screened(self, features: Tensor) -> tuple[Tensor, Tensor]:
        clipped = features.clamp(self.low, self.high)
        excess = (features - clipped).detach().abs_().sum(1, keepdim=True) / self.watched
        return clipped, (excess / self.usual_excess - 1).clamp(0, 1)

    def outputs(self, clipped: Tensor, gate: Tensor) -> Tensor:
        share = LEAST_SHARE + (1 - LEAST_SHARE) * gate
        return (1 - share) * super().outputs(clipped, gate) + share * self.sturdy(clipped)


def _load(linear: nn.Linear, head: LinearHead) -> HeldOut | None:
    linear.load_state_dict({"weight": head.weight, "bias": head.bias})
    return head.held_out
