"""What a head is asked to fit, and what it learns of its own errors."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor


class Problem(NamedTuple):
    """`targets` are `(N, outputs)`, and the rest `(N,)`.

    `weights` are above zero. Rows with one value in `groups` are left out together, and only
    those that are `judged` count towards the held-out error.

    Several targets lie side by side, with so many outputs as `sizes` says. A row's weight for each
    is multiplied by its `shares`, `(N, targets)`, which are 0 where it lacks that target.
    """

    targets: Tensor
    weights: Tensor
    groups: Tensor
    judged: Tensor
    shares: Tensor | None = None
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, targets: Tensor, weights: Tensor | None, groups: Tensor | None) -> Self:
        """Leaving out the only group of a class says nothing, so it is not judged."""
        (count, size), classes = targets.shape, targets.argmax(1)  # a number counts as one class
        weights = targets.new_ones(count) if weights is None else weights / weights.mean()
        groups = torch.arange(count) if groups is None else groups.unique(return_inverse=True)[1]
        pairs = (groups * size + classes).unique()
        return cls(targets, weights, groups, (pairs % size).bincount()[classes] > 1)

    @classmethod
    def side_by_side(cls, problems: Sequence["Problem"]) -> Self:
        """Of targets that have the same rows and weights."""
        targets = torch.cat([one.targets for one in problems], 1)
        sizes = tuple(one.targets.shape[1] for one in problems)
        return cls(targets, *problems[0][1:4], targets.new_ones(len(targets), len(sizes)), sizes)

    @property
    def widest(self) -> int:
        """The most outputs of one target. That is 1 for numbers."""
        return max(self.sizes or self.targets.shape[1:])

    def take(self, rows: Tensor) -> "Problem":
        parts: Any = (part[rows] if isinstance(part, Tensor) else part for part in self)
        return Problem(*parts)

    def each(self) -> list["Target"]:
        """The targets that any row has."""
        if self.shares is None:
            return [Target(torch.arange(len(self.targets)), slice(0, self.widest), self)]
        found, end = [], 0
        for shares, size in zip(self.shares.T, self.sizes, strict=True):
            rows, columns = shares.nonzero()[:, 0], slice(end, end := end + size)
            if len(rows):
                weights = self.weights[rows] * shares[rows]
                own = Problem.of(self.targets[rows, columns], weights, self.groups[rows])
                found.append(Target(rows, columns, own))
        return found

    def alike(self) -> list[list["Target"]]:
        """The targets, with those together that have the same rows and weights."""
        found: dict[bytes, list[Target]] = {}
        for one in self.each():
            key = one.rows.numpy().tobytes() + one.problem.weights.numpy().tobytes()
            found.setdefault(key, []).append(one)
        return list(found.values())

    def by_weights(self) -> Iterator[tuple[Tensor, Tensor]]:
        """The outputs of such targets, and the weight that every row has for them, `(N,)`."""
        outputs = torch.arange(self.targets.shape[1])
        for alike in self.alike():
            weights = torch.zeros_like(self.weights)
            weights[alike[0].rows] = alike[0].problem.weights
            yield torch.cat([outputs[one.columns] for one in alike]), weights

    def folds(self, count: int, generator: torch.Generator) -> Tensor:
        """A fold for each row, `(N,)`. Groups stay whole, and each class is spread evenly."""
        names, groups = self.groups.unique(return_inverse=True)
        order = torch.randperm(len(names), generator=generator)
        classes = torch.zeros_like(order).scatter_reduce_(0, groups, self.targets.argmax(1), "amax")
        return (order[classes[order].argsort(stable=True)].argsort() % count)[groups]


class Target(NamedTuple):
    """One target of a problem: the `rows` that have it, its outputs, and its own problem."""

    rows: Tensor
    columns: slice
    problem: Problem


class HeldOut(NamedTuple):
    """The `outputs` for the training rows `rows`, each from a model that did without it."""

    rows: Tensor
    outputs: Tensor


def batches_of(x: Any, static: Any, size: int) -> Iterable[tuple[Any, Any]]:
    """Up to `size` rows of `x` at a time, each with their static values."""
    if len(x) <= size and isinstance(x, (np.ndarray, Tensor)):  # a split shows in one series' time
        return [(x, static)]
    cuts = (slice(first, first + size) for first in range(0, len(x), size))
    return ((x[rows], None if static is None else static[rows]) for rows in cuts)
