"""The ridge for all series from their sums, by preconditioned conjugate gradients."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models.heads._products import product
from otwnet.models.heads._ridge import Solution, inverse_root, lower_gram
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
    penalty = first(torch.as_tensor(solution.penalty).float())  # one for all outputs, or a column
    # The sums are about their own mean, which then counts as one heavy series.
    parts = Rows(sums.mean[None], sums.target[None], sums.mass[None]), *more
    mass = torch.cat([part.weights for part in parts]).sum()
    mean = torch.stack([part.weights @ part.features for part in parts]).sum(0) / mass
    target = torch.stack([part.weights @ part.targets for part in parts]).sum(0) / mass

    # Those rows are centred within each product, as a centred copy of them would cost more.
    def onto_features(values: Tensor, part: Rows) -> Tensor:
        values = values * part.weights
        return product(values, part.features).addr_(values.sum(1), mean, alpha=-1)

    def system(vectors: Tensor) -> Tensor:
        vectors = first(vectors)
        scaled = vectors * root
        images, centre = sums.product(scaled), scaled @ mean[:, None]
        for part in parts:
            images += onto_features(product(scaled, part.features.T) - centre, part)
        return images * root + penalty * vectors

    goal = sums.with_targets + sum(onto_features((p.targets - target).T, p) for p in parts)
    sketch = sums.sketch.clone()
    for part in parts:
        roots = part.weights.sqrt()[:, None].split(len(sketch))
        for rows, factors in zip(part.features.split(len(sketch)), roots, strict=True):
            sketch[: len(rows)].addcmul_(rows, factors).addr_(factors[:, 0], mean, alpha=-1)
    inverse = _inverse(sketch.mul_(root), float(penalty.log().mean().exp()))
    weight = first(_conjugate_gradients(system, inverse, goal * root, first)) * root
    return solution._replace(weight=weight, bias=target - weight @ mean)


def _inverse(sketch: Tensor, penalty: float) -> Operator:
    """About the inverse of the system, up to a factor, by Woodbury's identity."""
    gram = lower_gram(sketch)
    root, _ = inverse_root(gram, penalty + TAIL * float(gram.diagonal().mean()), 1.0)

    def inverse(rows: Tensor) -> Tensor:
        return rows - product(product(product(product(rows, sketch.T), root.T), root), sketch)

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
