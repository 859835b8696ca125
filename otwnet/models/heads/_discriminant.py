"""A linear discriminant on a ridge's scores, which pays where there are many classes.

Least squares scores each class against all others at once, so a class that lies between two others
never leads. A discriminant on the held-out scores learns which pattern of scores marks each class.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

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
    folds = folds.unique(return_inverse=True)[1]
    matrices, offsets = _fit(scores, y, folds != torch.arange(int(folds.max()) + 2)[:, None])
    held_out = (scores @ matrices + offsets[:, None])[folds, torch.arange(len(y))]
    gains = (held_out.argmax(1) == y).int() - (scores.argmax(1) == y).int()
    if gains.sum() <= STANDARD_ERRORS * gains.abs().sum() ** 0.5:
        return None
    return Discriminant(matrices[-1], offsets[-1], held_out)  # the last has left nothing out


def _fit(scores: Tensor, y: Tensor, masks: Tensor) -> tuple[Tensor, Tensor]:
    """Log likelihoods for one shared covariance, brought to about the scale of the scores.

    There is a matrix and an offset for the rows of each of `masks`, `(fits, N)`.
    """
    members = functional.one_hot(y, scores.shape[1]).T * masks[:, None].to(scores.dtype)
    sums, counts = members @ scores, members.sum(2, keepdim=True).clamp(min=1)
    within = (scores - (sums / counts)[:, y]) * masks[..., None]
    covariance = within.mT @ within
    mean = sums.sum(1, keepdim=True) / masks.sum(1)[:, None, None]
    means = (sums - _mark_of_leaving_out(sums - counts * mean)) / counts
    variances = covariance.diagonal(dim1=1, dim2=2)
    covariance /= variances.mean(1).clamp(min=1e-12)[:, None, None]
    variances.add_(SHRINKAGE)
    matrix = torch.linalg.solve(covariance, means.mT)
    own = (means * matrix.mT).sum(2)
    unit = own.mean(1, keepdim=True).clamp(min=1e-12)
    return matrix / unit[..., None], -own / (2 * unit)


def _mark_of_leaving_out(sums: Tensor) -> Tensor:
    """The part of each class's summed, centred scores that speaks against that class.

    Leaving a series out lowers the score of its own class. Where the scores vary in nothing else,
    that would give its label away, though new series do not bear the mark. Without it, a ridge's
    sums would have no negative eigenvalue.
    """
    values, vectors = torch.linalg.eigh((sums + sums.mT) / 2)
    return vectors * values.clamp(max=0)[:, None] @ vectors.mT
