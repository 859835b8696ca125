"""A task as a least-squares problem, and the way back from its solution to the task's outputs."""

from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models._network import HeldOut, TrainingSet
from otwnet.models.heads._calibration import offsets_and_sharpness, sharpness, untested_sharpness
from otwnet.models.heads._discriminant import better_discriminant
from otwnet.models.heads._ridge import Problem, Solution
from otwnet.models.tasks._classification import Classification

TINY = 1e-30


class LinearHead(NamedTuple):
    """`outputs = features @ weight.T + bias`."""

    weight: Tensor
    bias: Tensor
    held_out: HeldOut | None  # None where nothing can be learnt by leaving out


class LeastSquares:
    """The `problem` of a training set, whose weights must all be above zero."""

    def __init__(self, train: TrainingSet) -> None:
        self._train, self._classify = train, isinstance(train.task, Classification)
        targets, count = train.task.targets(train.y), len(train.y)
        weights = targets.new_ones(count) if train.weights is None else train.weights
        groups = torch.arange(count) if train.groups is None else train.groups
        groups = groups.unique(return_inverse=True)[1]
        strata = train.y if self._classify else torch.zeros_like(groups)
        # Leaving out the only group of a class says nothing about the classifier.
        pairs = (groups * train.task.size + strata).unique()
        judged = (pairs % train.task.size).bincount()[strata] > 1
        self.problem = Problem(targets, weights / weights.mean(), groups, judged)

    def head(self, solution: Solution) -> LinearHead:
        """Calibrated logits for classes, and the solution itself for numeric targets."""
        weight, bias, rows, scores, *_ = solution
        y, groups = self._train.y[rows], self.problem.groups[rows]
        if self._classify and self.problem.judged.all():
            shifts = self._lost_shares(rows)
            if better := better_discriminant(scores + shifts, y, groups):
                weight, bias = better.matrix.T @ weight, bias @ better.matrix + better.offset
                scores = better.held_out - shifts  # which `calibration` gives back
        factor, offset, held_out = self.calibration(rows, scores)
        return LinearHead(factor * weight, factor * bias + offset, held_out)

    def calibration(self, rows: Tensor, scores: Tensor) -> tuple[float, Tensor, HeldOut | None]:
        """The factor and offset that make outputs of scores, from the held-out ones of `rows`."""
        judged = self.problem.judged[rows]
        factor, offset = 1.0, torch.zeros_like(scores[0])
        if self._classify:
            scores = scores + self._lost_shares(rows) * judged[:, None]
            factor, offset = self._calibrate(scores, rows)
        return factor, offset, HeldOut(rows, factor * scores + offset) if judged.any() else None

    def _calibrate(self, scores: Tensor, rows: Tensor) -> tuple[float, Tensor]:
        targets, weights, _, judged = self.problem
        shares = (weights @ targets / weights.sum()).clamp(min=TINY)
        if not judged[rows].any():
            weighted = self._train.weights is not None
            return untested_sharpness(len(shares)), weighted * shares.log()
        scores, rows = scores[judged[rows]], rows[judged[rows]]
        if self._train.weights is None:
            return sharpness(scores, self._train.y[rows]), torch.zeros_like(shares)
        # With more features than series a ridge fits each series whatever its weight, and new
        # series of a rare class still score low. It takes an offset to favour that class.
        factor, offset = offsets_and_sharpness(
            scores - shares, self._train.y[rows], weights[rows], shares.log()
        )
        return factor, offset - factor * shares

    def _lost_shares(self, rows: Tensor) -> Tensor:
        """How much smaller each class's share is without the group of each of `rows`.

        That alone turns a classifier against the group, so labels that mean nothing would score
        far below chance. Stratified folds avoid it; leaving out has to give the shares back.
        """
        targets, weights, groups, _ = (part[rows] for part in self.problem)
        mass = weights[:, None] * targets
        own = mass.new_zeros(int(groups.max()) + 1, mass.shape[1]).index_add_(0, groups, mass)
        rest = mass.sum(0) - own[groups]
        return mass.sum(0) / mass.sum() - rest / rest.sum(1, keepdim=True).clamp(min=TINY)
