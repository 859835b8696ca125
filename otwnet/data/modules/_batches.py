"""Batches cut straight from tensors: a DataLoader would cost more than the step."""

import hashlib
from collections.abc import Callable, Iterator
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import torch

from otwnet.data.modules._spool import Streamed

Tensors = tuple[torch.Tensor, ...]


class Split(NamedTuple):
    """Series (N, C, T) float32, and their labels (N,).

    Those are class indices, int64 with -1 for an unseen label, or float64 targets.
    """

    x: Any  # a tensor or, from disk, a `Streamed`
    y: torch.Tensor

    def digest(self) -> str:
        """Tells whether stored work was done on these very series."""
        digest = hashlib.sha256()
        for part in self:
            if isinstance(part, Streamed):
                digest.update(part.fingerprint())
            else:
                digest.update(part.contiguous().numpy().data)
        return digest.hexdigest()


class Batches:
    """One process's share of a split, in order. Every series occurs once over all processes.

    Batches are of nearly equal size, so the last is not a stray series or two, and all
    processes get the same number of them. A batch has some rows of each tensor in `split`.
    """

    def __init__(
        self, split: Tensors, batch_size: int, *, rank: int = 0, world_size: int = 1
    ) -> None:
        self.split, self.rank, self.world_size = split, rank, world_size
        self.share = ceil(len(split[0]) / world_size)
        self.count = ceil(self.share / batch_size)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Tensors]:
        mine = torch.from_numpy(self._order()[self.rank :: self.world_size].copy())
        for indices in mine.tensor_split(self.count):
            yield tuple(part.index_select(0, indices) for part in self.split)

    def _order(self) -> np.ndarray:
        return np.arange(len(self.split[0]))


class ShuffledBatches(Batches):
    """Training batches, whose order depends on the seed and the epoch alone.

    A resumed run therefore sees what an unbroken one would have. A few series are repeated
    where that is needed to give all processes equal shares.
    """

    def __init__(
        self, split: Tensors, batch_size: int, *, seed: int, epoch: Callable[[], int], **shard: int
    ) -> None:
        super().__init__(split, batch_size, **shard)
        self.seed, self.epoch = seed, epoch

    def _order(self) -> np.ndarray:
        order = np.random.default_rng([self.seed, self.epoch()]).permutation(len(self.split[0]))
        return np.resize(order, self.share * self.world_size)
