"""A linear discriminant on a ridge's scores, which pays where there are many classes.

Least squares scores each class against all others at once, so a class that lies between two others
never leads. A discriminant on the held-out scores learns which pattern of scores marks each class.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models.heads._problem import Problem

FEWEST_CLASSES, FEWEST_OF_A_CLASS = 8, 4
FOLDS = 10
SHRINKAGE = 0.3  # of the mean variance, which is added to each
STANDARD_ERRORS = 1.0  # by which it must beat the scores themselves


class Discriminant(NamedTuple):
    """`scores @ matrix + offset`, and that for the given scores, each from the other folds."""

    matrix: Tensor
    offset: Tensor
    held_out: Tensor


def better_discriminant(scores: Tensor, problem: Problem) -> Discriminant | None:
    """The discriminant for held-out `scores` `(N, classes)`, if it is clearly more accurate."""
    classes, y = scores.shape[1], problem.targets.argmax(1)
    if classes < FEWEST_CLASSES or y.bincount(minlength=classes).min() < FEWEST_OF_A_CLASS:
        return None
    folds = problem.folds(FOLDS, torch.Generator().manual_seed(0))
    if len(folds.unique()) < 2:
        return None
    held_out = torch.empty_like(scores)
    for fold in folds.unique():
        matrix, offset = _fit(scores[folds != fold], y[folds != fold])
        held_out[folds == fold] = scores[folds == fold] @ matrix + offset
    gains = (held_out.argmax(1) == y).int() - (scores.argmax(1) == y).int()
    if gains.sum() <= STANDARD_ERRORS * gains.abs().sum() ** 0.5:
        return None
    return Discriminant(*_fit(scores, y), held_out)


def _fit(scores: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Log likelihoods for one shared covariance, brought to about the scale of the scores."""
    classes = scores.shape[1]
    sums = scores.new_zeros(classes, classes).index_add_(0, y, scores)
    counts = y.bincount(minlength=classes).clamp(min=1)[:, None]
    covariance = (scores - (sums / counts)[y]).T.cov(correction=0)
    means = (sums - _mark_of_leaving_out(sums - counts * scores.mean(0))) / counts
    covariance /= covariance.diagonal().mean().clamp(min=1e-12)
    covariance.diagonal().add_(SHRINKAGE)
    matrix = torch.linalg.solve(covariance, means.T)
    own = (means * matrix.T).sum(1)
    unit = own.mean().clamp(min=1e-12)
    return matrix / unit, -own / (2 * unit)


def _mark_of_leaving_out(sums: Tensor) -> Tensor:
    """The part of each class's summed, centred scores that speaks against that class.

    Leaving a series out lowers the score of its own class. Where the scores vary in nothing else,
    that would give its label away, though new series do not bear the mark. Without it, a ridge's
    sums would have no negative eigenvalue.
    """
    values, vectors = torch.linalg.eigh((sums + sums.T) / 2)
    return vectors * values.clamp(max=0) @ vectors.T
