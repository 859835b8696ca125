"""The ridge for all series from their sums, by preconditioned conjugate gradients."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from otwnet.models._arrays import roomy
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


def extended(solutions: Sequence[tuple[Solution, Sequence[Rows]]], sums: Sums) -> list[Solution]:
    """Each solution for a sample, with the weight and bias of all series, and of its own `Rows`.

    They are solved side by side, as a pass over the sums takes as long for few vectors as for many.
    """
    # Machines may round differently, so the first process makes every choice.
    first = sums.work.first
    systems = [_System(solution, sums, more) for solution, more in solutions]

    def each(rows: Tensor) -> Iterator[tuple[_System, Tensor]]:
        return zip(systems, rows.chunk(len(systems)), strict=True)

    def images(vectors: Tensor) -> Tensor:
        own = list(each(first(vectors)))
        of_sums = sums.product(torch.cat([rows * one.root for one, rows in own]))
        pairs = zip(own, of_sums.chunk(len(own)), strict=True)
        return torch.cat([one.image(rows, part) for (one, rows), part in pairs])

    def inverse(rows: Tensor) -> Tensor:
        return torch.cat([one.inverse(own) for one, own in each(rows)])

    goal = torch.cat([one.goal for one in systems])
    found = first(_conjugate_gradients(images, inverse, goal, first))
    return [one.solved(rows) for one, rows in each(found)]


class _System:
    """The equations of one ridge, for its weights divided by the `root` of its metric."""

    def __init__(self, solution: Solution, sums: Sums, more: Sequence[Rows]) -> None:
        self._solution, self.root = solution, sums.work.first(solution.metric).sqrt()
        # One for all outputs, or a column.
        self._penalty = sums.work.first(torch.as_tensor(solution.penalty).float())
        # The sums are about their own mean, which then counts as one heavy series.
        self._parts = parts = Rows(sums.mean[None], sums.target[None], sums.mass[None]), *more
        mass = torch.cat([part.weights for part in parts]).sum()
        self._mean = torch.stack([part.weights @ part.features for part in parts]).sum(0) / mass
        self._target = torch.stack([part.weights @ part.targets for part in parts]).sum(0) / mass
        own = sum(self._onto_features((part.targets - self._target).T, part) for part in parts)
        self.goal = (sums.with_targets + own) * self.root

        # Features after the last that has any weight need no place in the sketch.
        used = self._used = slice(int(self.root.nonzero().max()) + 1)
        self._sketch = sketch = roomy(len(sums.sketch), used.stop, like=self.root)
        sketch.copy_(sums.sketch[:, used])
        for part in parts:
            roots = part.weights.sqrt()[:, None].split(len(sketch))
            for rows, factors in zip(part.features[:, used].split(len(sketch)), roots, strict=True):
                centred = sketch[: len(rows)].addcmul_(rows, factors)
                centred.addr_(factors[:, 0], self._mean[used], alpha=-1)
        gram = lower_gram(sketch.mul_(self.root[used]))
        penalty = float(self._penalty.log().mean().exp()) + TAIL * float(gram.diagonal().mean())
        self._inverse_root, _ = inverse_root(gram, penalty, 1.0)

    def _onto_features(self, values: Tensor, part: Rows) -> Tensor:
        """Rows are centred within each product, as a centred copy of them would cost more."""
        values = values * part.weights
        return product(values, part.features).addr_(values.sum(1), self._mean, alpha=-1)

    def image(self, vectors: Tensor, of_sums: Tensor) -> Tensor:
        """The left side for `vectors`, given the product of the sums with `vectors * root`."""
        scaled = vectors * self.root
        centre = scaled @ self._mean[:, None]
        for part in self._parts:
            of_sums += self._onto_features(product(scaled, part.features.T) - centre, part)
        return of_sums * self.root + self._penalty * vectors

    def inverse(self, rows: Tensor) -> Tensor:
        """About the inverse of `image`, up to a factor, by Woodbury's identity."""
        root, out = self._inverse_root, rows.clone()
        inner = product(rows[:, self._used].contiguous(), self._sketch.T)
        out[:, self._used] -= product(product(product(inner, root.T), root), self._sketch)
        return out

    def solved(self, vectors: Tensor) -> Solution:
        weight = vectors * self.root
        return self._solution._replace(weight=weight, bias=self._target - weight @ self._mean)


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
