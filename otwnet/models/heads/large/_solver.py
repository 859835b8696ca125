"""The ridge for all series from their sums, by preconditioned conjugate gradients."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models.heads._products import product
from otwnet.models.heads._ridge import Solution, lower_gram
from otwnet.models.heads.large._sums import Sums

logger = logging.getLogger(__name__)

TOLERANCE, MOST_ITERATIONS = 1e-3, 500
# This share of the sketch's mean eigenvalue stands for the directions that it is too small for.
TAIL = 0.1

Operator = Callable[[Tensor], Tensor]


class Rows(NamedTuple):
    """Series beside those of the sums: `(N, F)`, `(N, outputs)` and `(N,)`."""

    features: Tensor
    targets: Tensor
    weights: Tensor


def extended(solution: Solution, sums: Sums, *more: Rows) -> Solution:
    """The `solution` for a sample, with the weight and bias of all series, and of any `more`."""
    # Machines may round differently, so the first process makes every choice.
    first = sums.work.first
    root = first(solution.metric).sqrt()
    penalty = float(first(torch.tensor(solution.penalty)))
    # The sums are about their own mean, which then counts as one heavy series.
    parts = zip(Rows(sums.mean[None], sums.target[None], sums.mass[None]), *more, strict=True)
    features, targets, weights = map(torch.cat, parts)
    mean, target = (weights @ part / weights.sum() for part in (features, targets))
    features.sub_(mean).mul_(root).mul_(weights.sqrt()[:, None])
    goal = sums.with_targets * root + (targets - target).T * weights.sqrt() @ features

    def system(vectors: Tensor) -> Tensor:
        vectors = first(vectors)
        beside = product(product(vectors, features.T), features)
        return sums.product(vectors * root) * root + beside + penalty * vectors

    sketch = sums.sketch * root
    for rows in features.split(len(sketch)):
        sketch[: len(rows)] += rows
    weight = first(_conjugate_gradients(system, _inverse(sketch, penalty), goal, first)) * root
    return solution._replace(weight=weight, bias=target - weight @ mean)


def _inverse(sketch: Tensor, penalty: float) -> Operator:
    """About the inverse of the system, up to a factor, by Woodbury's identity."""
    gram = lower_gram(sketch)
    gram.diagonal().add_(penalty + TAIL * gram.diagonal().mean())
    factor = torch.linalg.cholesky(gram)

    def inverse(rows: Tensor) -> Tensor:
        # `cholesky_solve` would copy the factor each time.
        half = torch.linalg.solve_triangular(factor, product(rows, sketch.T).T, upper=False)
        return rows - product(torch.linalg.solve_triangular(factor.T, half, upper=True).T, sketch)

    return inverse


def _conjugate_gradients(
    system: Operator, inverse: Operator, goal: Tensor, agreed: Operator
) -> Tensor:
    """Solve `system(solution) = goal`, for each row on its own."""
    solution, residual, direction = torch.zeros_like(goal), goal, inverse(goal)
    size = (residual * direction).sum(1, keepdim=True)
    enough, tiny = TOLERANCE**2 * size, torch.finfo(size.dtype).tiny
    for _ in range(MOST_ITERATIONS):
        if agreed((size <= enough).all().int()):
            break
        image = system(direction)
        step = size / (direction * image).sum(1, keepdim=True).clamp(min=tiny)
        solution, residual = solution + step * direction, residual - step * image
        guess = inverse(residual)
        previous, size = size, (residual * guess).sum(1, keepdim=True)
        direction = guess + size / previous.clamp(min=tiny) * direction
    else:
        logger.warning("The ridge is not fully solved after %d iterations.", MOST_ITERATIONS)
    return solution
