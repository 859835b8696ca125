"""The way from the scores of a least-squares head to a task's outputs."""

from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models.heads import _weighing
from otwnet.models.heads._calibration import offsets_and_sharpness, sharpness, untested_sharpness
from otwnet.models.heads._discriminant import better_discriminant
from otwnet.models.heads._problem import HeldOut, Problem
from otwnet.models.heads._ridge import FIRST_PENALTY, PENALTIES, Trial, solve_kernel, walk_penalty

TINY = 1e-30
LOGITS = 8.0  # by which a correction raises a class that was wholly missed


class Map(NamedTuple):
    """`outputs = scores @ matrix + offset`."""

    matrix: Tensor
    offset: Tensor
    held_out: HeldOut | None  # None where nothing can be learnt by leaving out


class Link:
    """For numeric targets, whose scores are the outputs. Scores are held out, and of `rows`."""

    weigh = staticmethod(_weighing.for_numbers)

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def calibration(self, rows: Tensor, scores: Tensor) -> Map:
        """A factor, on the diagonal of the matrix, and an offset for each output."""
        return self._map(rows, scores, 1.0, torch.zeros_like(scores[0]))

    def discriminant(self, rows: Tensor, scores: Tensor, *, are_outputs: bool) -> Map | None:
        """A full matrix, if that is clearly better."""
        return None

    def correction(self, kernel: Tensor, outputs: Tensor) -> tuple[Trial, Tensor]:
        """A ridge that mends another model's `outputs` for these rows, and its targets."""
        errors = self.problem.targets - outputs
        return walk_penalty(kernel, self.problem._replace(targets=errors), *PENALTIES), errors

    def _map(self, rows: Tensor, scores: Tensor, factor: float, offset: Tensor) -> Map:
        held_out = HeldOut(rows, factor * scores + offset)
        is_judged = self.problem.judged[rows].any()
        return Map(torch.full_like(offset, factor).diag(), offset, held_out if is_judged else None)


class LogitLink(Link):
    """For one-hot targets, whose scores become calibrated logits."""

    weigh = staticmethod(_weighing.for_classes)

    def calibration(self, rows: Tensor, scores: Tensor) -> Map:
        targets, weights, _, judged, *_ = self.problem
        scores = scores + self._lost_shares(rows) * judged[rows, None]
        shares = (weights @ targets / weights.sum()).clamp(min=TINY)
        is_weighted, known = bool(weights.min() < weights.max()), rows[judged[rows]]
        y, theirs = targets[known].argmax(1), scores[judged[rows]]
        if not len(known):
            factor, offset = untested_sharpness(len(shares)), is_weighted * shares.log()
        elif is_weighted:
            # With more features than series a ridge fits each series whatever its weight, and new
            # series of a rare class still score low. It takes an offset to favour that class.
            factor, offset = offsets_and_sharpness(theirs - shares, y, weights[known], shares.log())
            offset = offset - factor * shares
        else:
            factor, offset = sharpness(theirs, y), torch.where(shares > TINY, 0.0, shares.log())
        return self._map(rows, scores, factor, offset)

    def discriminant(self, rows: Tensor, scores: Tensor, *, are_outputs: bool) -> Map | None:
        if not self.problem.judged.all():
            return None
        lost = self._lost_shares(rows)  # which `calibration` gives back, as it has to any outputs
        better = better_discriminant(
            scores if are_outputs else scores + lost, self.problem.take(rows)
        )
        if better is None:
            return None
        factor, offset, held_out = self.calibration(rows, better.held_out - lost)
        return Map(better.matrix @ factor, better.offset @ factor + offset, held_out)

    def correction(self, kernel: Tensor, outputs: Tensor) -> tuple[Trial, Tensor]:
        """Classes that these rows lack can only lose, so it is gentler the more those are."""
        targets = self.problem.targets
        errors = LOGITS * targets.any(0).float().mean() * (targets - outputs.softmax(1))
        problem = self.problem._replace(targets=errors)
        return solve_kernel(kernel, problem, FIRST_PENALTY, free=False), errors

    def _lost_shares(self, rows: Tensor) -> Tensor:
        """How much smaller each class's share is without the group of each of `rows`.

        That alone turns a classifier against the group, so labels that mean nothing would score
        far below chance. Stratified folds avoid it; leaving out has to give the shares back.
        """
        targets, weights, groups, *_ = self.problem.take(rows)
        mass = weights[:, None] * targets
        own = mass.new_zeros(int(groups.max()) + 1, mass.shape[1]).index_add_(0, groups, mass)
        rest = mass.sum(0) - own[groups]
        return mass.sum(0) / mass.sum() - rest / rest.sum(1, keepdim=True).clamp(min=TINY)
