"""What a head is asked to fit, and what it learns of its own errors."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import torch
from torch import Tensor


class Problem(NamedTuple):
    """`targets` are `(N, outputs)`, and the rest `(N,)`.

    `weights` are above zero. Rows with one value in `groups` are left out together, and only
    those that are `judged` count towards the held-out error.
    """

    targets: Tensor
    weights: Tensor
    groups: Tensor
    judged: Tensor

    @classmethod
    def of(cls, targets: Tensor, weights: Tensor | None, groups: Tensor | None) -> Self:
        """Leaving out the only group of a class says nothing, so it is not judged."""
        (count, size), classes = targets.shape, targets.argmax(1)  # a number counts as one class
        weights = targets.new_ones(count) if weights is None else weights / weights.mean()
        groups = torch.arange(count) if groups is None else groups.unique(return_inverse=True)[1]
        pairs = (groups * size + classes).unique()
        return cls(targets, weights, groups, (pairs % size).bincount()[classes] > 1)

    def take(self, rows: Tensor) -> "Problem":
        return Problem(*(part[rows] for part in self))

    def folds(self, count: int, generator: torch.Generator) -> Tensor:
        """A fold for each row, `(N,)`. Groups stay whole, and each class is spread evenly."""
        names, groups = self.groups.unique(return_inverse=True)
        order = torch.randperm(len(names), generator=generator)
        classes = torch.zeros_like(order).scatter_reduce_(0, groups, self.targets.argmax(1), "amax")
        return (order[classes[order].argsort(stable=True)].argsort() % count)[groups]


class HeldOut(NamedTuple):
    """The `outputs` for the training rows `rows`, each from a model that did without it."""

    rows: Tensor
    outputs: Tensor


def batches_of(
    x: Tensor, static: Tensor | None, size: int
) -> Iterable[tuple[Tensor, Tensor | None]]:
    """Up to `size` rows of `x` at a time, each with their static values."""
    if len(x) <= size and isinstance(x, Tensor):  # a split shows in one series' time
        return [(x, static)]
    cuts = (slice(first, first + size) for first in range(0, len(x), size))
    return ((x[rows], None if static is None else static[rows]) for rows in cuts)
