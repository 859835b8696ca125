"""The head of Sliding OTW-Net: a sharp ridge for clean series, and a sturdy one for dirty ones."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from otwnet.distances._operator import array
from otwnet.models._arrays import Either, library, times, widened
from otwnet.models._fitted import Fitted
from otwnet.models.heads._link import Link
from otwnet.models.heads._matrix import Matrix
from otwnet.models.heads._perceptron import perceptron
from otwnet.models.heads._problem import HeldOut, Problem
from otwnet.models.heads._ridge import FIRST_PENALTY, Solution
from otwnet.models.heads._together import solve_ridge, tune_ridge
from otwnet.models.heads.large._extremes import SIGNS

DAMPING = 5.0  # times a feature's mean squared change under faults is added to its variance
USUAL = 0.9  # the share of clean series for which the gate stays shut
LEAST_SHARE = 0.25  # of the sturdy ridge, for faults too slight to open the gate
LEAST_EXCESS = 1e-6
CACHED_ROWS = 16


Kinds = Sequence[tuple[int, float]]  # the size and the first weight of each kind of feature


class Head(Fitted):
    """A linear map and, beside it, an optional perceptron that starts out silent."""

    takes_arrays = True
    mending: Either  # (F + 1, outputs): the linear map that fine-tuning adds, if there is one

    def __init__(self, sizes: list[int]) -> None:
        super().__init__(mending=torch.float32)
        self.linear = _Solved(sizes[0], sizes[-1])
        self.hidden = nn.Sequential(*perceptron(sizes)) if len(sizes) > 2 else None
        if self.hidden is not None:
            for weights in self.hidden[-1].parameters():
                nn.init.zeros_(weights)

    def solve(
        self, matrix: Matrix, link: Link, kinds: Kinds, random: torch.Generator
    ) -> HeldOut | None:
        """Set the linear map from the standardised features in `matrix`."""
        sharp = tune_ridge(matrix.clean, link.problem, matrix.rows, kinds)
        return self._complete(matrix, link, sharp, random)

    def _complete(
        self, matrix: Matrix, link: Link, sharp: Solution, random: torch.Generator
    ) -> HeldOut | None:
        """Set all weights, given the `sharp` solution for the clean series at hand."""
        return _load(self.linear, matrix.completed(sharp)[0], link)

    def screened(self, features: Either) -> tuple[Either, Either]:
        """What the head uses of `features`, and a gate `(N, 1)`: how dirty each looks, 0 to 1."""
        return features, library(features).zeros_like(features[:, :1])

    def outputs(self, clipped: Either, gate: Either) -> Either:
        outputs = self.linear(clipped)
        return outputs if self.hidden is None else outputs + self.hidden(clipped)

    def gated(self, features: Either) -> tuple[Either, Either]:
        """The `outputs` for the `screened` features, and the gate."""
        clipped, gate = self.screened(features)
        return self.outputs(clipped, gate), gate

    def forward(self, features: Either) -> Either:
        outputs, _ = self.gated(features)
        return self.mended(outputs, self.screened(features)[0]) if len(self.mending) else outputs

    def mended(self, outputs: Either, clipped: Either) -> Either:
        """The final `outputs` of a model with this head, after any fine-tuning."""
        if not len(self.mending):
            return outputs
        return outputs + times(clipped, self.mending[:-1]) + self.mending[-1]

    def mend(
        self, features: Tensor, kinds: Kinds, outputs: Tensor, sharpness: Tensor, link: Link
    ) -> Tensor:
        """Learn what the model's `outputs` for new series lack. Returns them mended, held out."""
        clipped, sizes = self.screened(features)[0], torch.tensor([size for size, _ in kinds])
        shares = clipped.new_tensor([share for _, share in kinds])
        weighted = clipped * (shares / shares.sum() / sizes).repeat_interleave(sizes)
        trial, errors = link.correction(weighted @ clipped.T, sharpness * outputs)
        more = torch.cat([weighted.T @ trial.dual, trial.intercept[None]]) / sharpness
        self.mending = self.mending + more if len(self.mending) else more
        return outputs + (errors - trial.residuals) / sharpness


class RobustHead(Head):
    """Holds each feature to its range in training, and blends in a second linear map.

    A feature that hardly varies in training is divided by a tiny deviation, so a slight fault moves
    it by hundreds of them. Such features often carry the answer, so they cannot just be dropped.
    The `sturdy` map leans on others, and takes over as features leave their ranges.
    The last `free` features are neither clipped nor watched.
    """

    low: Either
    high: Either
    usual_excess: Tensor

    def __init__(self, sizes: list[int], free: int) -> None:
        super().__init__(sizes)
        self.watched = sizes[0] - free
        self.sturdy = _Solved(sizes[0], sizes[-1]).requires_grad_(False)
        self.register_buffer("low", torch.full((sizes[0],), -torch.inf))
        self.register_buffer("high", torch.full((sizes[0],), torch.inf))
        self.register_buffer("usual_excess", torch.ones(()))

    def _complete(
        self, matrix: Matrix, link: Link, sharp: Solution, random: torch.Generator
    ) -> HeldOut | None:
        count = len(link.problem.targets)
        self._take_ranges(matrix, link.problem)
        change = torch.zeros_like(self.low)
        blocks = (part.split(CACHED_ROWS) for part in (matrix.copies, matrix.copied))
        for copies, copied in zip(*blocks, strict=True):
            originals = matrix.clean.index_select(0, copied)
            change += originals.sub_(copies.clamp_(self.low, self.high)).square_().sum(0)
        metric = sharp.metric / (1 + DAMPING * change / len(matrix.copied))

        both = link.problem.take(torch.cat([torch.arange(count), matrix.rows[matrix.copied]]))
        both = both._replace(weights=both.weights / both.weights.mean())
        features, rows = matrix.mixed(count, random)
        penalty = sharp.penalty
        penalty = penalty.clamp(min=FIRST_PENALTY) if both.sizes else max(penalty, FIRST_PENALTY)
        sturdy = solve_ridge(features, both, rows, metric / metric.sum(), penalty)
        sharp, sturdy = matrix.completed(sharp, sturdy)
        _load(self.sturdy, sturdy, type(link)(both))
        return _load(self.linear, sharp, link)

    def _take_ranges(self, matrix: Matrix, problem: Problem) -> None:
        """Also how far series usually leave the ranges of the other groups."""
        from otwnet.kernels.clipped_products import clipped_off

        extremes, features = matrix.extremes(problem), matrix.clean[:, : self.watched]
        watched = slice(self.watched)
        signs = features.new_tensor(SIGNS)[:, None]
        self.high[watched], self.low[watched] = signs * extremes.furthest[:, watched]
        # A lone series has no others.
        others = extremes.others.where(extremes.others.isfinite(), extremes.furthest)
        high, low = signs * others[:, watched]
        excess = torch.from_numpy(clipped_off(*map(array, (features, low, high))))
        self.usual_excess.copy_((excess / self.watched).quantile(USUAL).clamp(min=LEAST_EXCESS))

    def screened(self, features: Either) -> tuple[Either, Either]:
        clipped = features.clip(self.low, self.high)
        off = features - clipped
        excess = abs(off.detach() if isinstance(off, Tensor) else widened(off)).sum(1)[:, None]
        return clipped, (excess / self.watched / self.usual_excess - 1).clip(0, 1)

    def outputs(self, clipped: Either, gate: Either) -> Either:
        share = LEAST_SHARE + (1 - LEAST_SHARE) * gate
        return (1 - share) * super().outputs(clipped, gate) + share * self.sturdy(clipped)

    def gated(self, features: Either) -> tuple[Either, Either]:
        if isinstance(features, Tensor) or self.hidden is not None:
            return super().gated(features)
        found = self._blending(features)
        return found[:, :-2], found[:, -2:-1]

    @cached_property
    def _blending(self) -> Any:
        """Of a twin on arrays alone, which never changes."""
        from otwnet.kernels.clipped_products import Blending

        maps = [(one.weight, one.bias) for one in (self.linear, self.sturdy)]
        weights, biases = (array(torch.stack(pair, 1)) for pair in zip(*maps, strict=True))
        usual = self.watched * float(self.usual_excess)
        return Blending(self.low, self.high, weights, biases, usual, LEAST_SHARE)


class _Solved(nn.Linear):
    """A map that is solved for, so no time goes into drawing its weights."""

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)


def _load(linear: nn.Linear, solution: Solution, link: Link) -> HeldOut | None:
    """Let `linear` give the task's outputs."""
    scored = solution.rows, solution.held_out
    last = link.discriminant(*scored, are_outputs=False) or link.calibration(*scored)
    weight, bias = last.matrix.T @ solution.weight, solution.bias @ last.matrix + last.offset
    linear.load_state_dict({"weight": weight, "bias": bias})
    return last.held_out
