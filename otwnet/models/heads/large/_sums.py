"""All that a ridge needs to know of its series, in sums that do not grow with their number."""

from collections.abc import Callable

import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._room import free_memory
from otwnet.models._arrays import roomy
from otwnet.models._work import Work
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._products import product
from otwnet.models.heads.large._extremes import Extremes

BLOCK = 512  # series that are added at once; a process takes every so many blocks
SKETCH, MANY = 2 * BLOCK, 32 * BLOCK  # twice the rows pay where each iteration meets so many series
HELD_BYTES = 1 << 31  # of features; beyond this many, their products are summed instead
CACHED_ROWS = 64


class Sums:
    """Sums of features, less a `centre` near their mean that keeps float32 from losing digits.

    The weighted products of all pairs of features are needed only to multiply vectors by. While
    the features fit in memory they are `held` for that, which is quicker than forming the `gram`
    matrix. Either stays with its process, and only the products with vectors are exchanged.

    Each series is added, with a random sign, to one row of the `sketch`. Its few rows then have
    about the same products as all the series.
    """

    def __init__(
        self, centre: Tensor, problem: Problem, work: Work, random: torch.Generator, *, lean: bool
    ) -> None:
        """If `lean`, the features are held only where they are smaller than their products."""
        self.centre, self.problem, self.work = centre, problem, work
        count, width = len(problem.targets), len(centre)
        firsts = range(0, count, BLOCK)[work.rank :: work.size]
        self.blocks = [torch.arange(first, min(first + BLOCK, count)) for first in firsts]
        self.done = 0
        self._signs = 2 * torch.randint(2, (count,), generator=random, dtype=torch.int8) - 1
        self._groups = problem.groups if problem.groups.any() else torch.arange(count)
        self.mass = problem.weights.sum(dtype=torch.float64).float()
        self.target = (problem.weights[:, None] * problem.targets).sum(0) / self.mass

        share = sum(map(len, self.blocks))
        holds = _can_hold(share, width, lean)
        self.held = roomy(share, width, like=centre) if holds else None
        self.gram = None if holds else centre.new_zeros(width, width)
        self.sketch = centre.new_zeros(SKETCH * (1 + (count > MANY)), width)
        # Of the squares, the features, the weighted features, and those times each target.
        self.moments = torch.zeros(3 + len(self.target), width, dtype=torch.float64)
        self.extremes = Extremes(width)

    def state(self) -> list[Tensor]:
        """The tensors that `add` changes, where no features are held."""
        assert self.gram is not None
        return [self.gram, self.sketch, self.moments, *vars(self.extremes).values()]

    def add(self, features_of: Callable[[Tensor], Tensor]) -> None:
        """Add the next of `blocks`, given the features of any rows."""
        rows = self.blocks[self.done]
        features, weights = features_of(rows).sub_(self.centre), self.problem.weights[rows]
        targets = (self.problem.targets[rows] - self.target).T
        factors = torch.vstack([torch.ones_like(weights), weights, weights * targets])
        self.moments[0] += sum(part.square().sum(0) for part in features.split(CACHED_ROWS))
        self.moments[1:] += product(factors, features)
        self.extremes.add(features, self._groups[rows])
        roots, first = weights.sqrt()[:, None], int(rows[0]) % len(self.sketch)
        self.sketch[first : first + len(rows)].addcmul_(features, roots * self._signs[rows, None])
        if self.held is not None:
            self.held[self.done * BLOCK :][: len(rows)] = features
        else:
            from scipy.linalg.blas import ssyrk  # half the work of a product; torch has none

            assert self.gram is not None
            columns = features.mul_(roots).numpy().T
            ssyrk(1.0, columns, beta=1.0, c=self.gram.numpy().T, overwrite_c=True)
        self.done += 1

    def combine(self) -> tuple[Tensor, Tensor]:
        """Take in the other processes' sums. Returns each feature's mean, and its deviation."""
        self.work.total(self.moments)
        self.work.total(self.sketch)
        self.extremes, *others = self.work.each(self.extremes)
        for other in others:
            self.extremes.merge(other)
        square, mean = self.moments[:2] / len(self.problem.targets)
        return self.centre + mean.float(), (square - mean**2).clamp(min=0).sqrt().float()

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        """From now on, answer for the features `(raw - mean) * scale`."""
        self._shift, self._scale = mean - self.centre, scale
        self._offset = (self.moments[2] / self.mass).float()
        self.mean = (self._offset - self._shift) * scale  # weighted
        self.with_targets = self.moments[3:].float() * scale
        self.extremes.standardise(self._shift, scale)
        signed = self._signs * self.problem.weights.sqrt()
        buckets = torch.arange(len(signed)) % len(self.sketch)
        signed = signed.new_zeros(len(self.sketch)).index_add_(0, buckets, signed)
        self.sketch.addr_(signed, self._offset, alpha=-1).mul_(scale)

    def product(self, vectors: Tensor) -> Tensor:
        """`vectors` `(K, F)` times the weighted products of the features about `mean`."""
        vectors = vectors * self._scale
        if self.held is None:
            from scipy.linalg.blas import ssymm

            assert self.gram is not None
            result = torch.from_numpy(ssymm(1.0, self.gram.numpy().T, vectors.numpy().T).T)
        else:
            result = torch.zeros_like(vectors)
            for rows, block in zip(self.blocks, self.held.split(BLOCK), strict=False):
                scores = product(block, vectors.T) * self.problem.weights[rows, None]
                result += product(scores.T.contiguous(), block)
        result = self.work.total(result.contiguous())
        return result.addr_(vectors @ self._offset, -self.mass * self._offset) * self._scale

    def features(self) -> Tensor | None:
        """The standardised features of every row, if this one process holds them all.

        They are given away, so the sums are of no use after.
        """
        if self.held is None or len(self.held) < len(self.problem.targets):
            return None
        held, self.held = self.held, None
        return held.sub_(self._shift).mul_(self._scale)


def _can_hold(count: int, width: int, lean: bool) -> bool:
    """Whether to hold the features. Refuses a model for which neither way has the memory."""
    free, row = free_memory(), 4 * width
    if (needed := row * (min(count, width) + 8 * SKETCH)) > free:
        raise InputError(
            f"Fitting {width:,} features to so many series needs {needed / 1e9:.2g} GB more "
            f"memory, and {free / 1e9:.2g} GB are free. Use fewer prototypes, as in "
            "model.hidden_sizes=[768]."
        )
    return count <= width or (not lean and count * row <= min(HELD_BYTES, free / 2))
