"""Batches cut straight from tensors: a DataLoader would cost more than the step."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import Any

import numpy as np
import torch

from otwnet.data.sets._part import Part, Tensors


class Batch(tuple[torch.Tensor, ...]):
    """Series as a DataModule prepares them, labels, any weights and any static values.

    They are the `rows` of a `part`.
    """

    part: Part | None = None
    rows: torch.Tensor


class PreparedBatch(Batch):
    """The same with series as the running model prepares them."""


class Batches:
    """One process's share of a split, in order. Every series occurs once over all processes.

    Batches are of nearly equal size, so the last is not a stray series or two, and all
    processes get the same number of them. A batch has some rows of each tensor in `split`.
    """

    def __init__(
        self,
        split: Tensors,
        batch_size: int,
        *,
        rank: int = 0,
        world_size: int = 1,
        part: Part | None = None,
        is_prepared: bool = False,
    ) -> None:
        self._part, self._kind = part, PreparedBatch if is_prepared else Batch
        self.split, self.rank, self.world_size = split, rank, world_size
        self.share = ceil(len(split[0]) / world_size)
        self.count = ceil(self.share / batch_size)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Tensors]:
        mine = torch.from_numpy(self._order()[self.rank :: self.world_size].copy())
        for indices in mine.tensor_split(self.count):
            batch = self._kind(tensor.index_select(0, indices) for tensor in self.split)
            batch.part, batch.rows = self._part, indices
            yield batch

    def _order(self) -> np.ndarray:
        return np.arange(len(self.split[0]))


class ShuffledBatches(Batches):
    """Training batches, whose order depends on the seed and the epoch alone.

    A resumed run therefore sees what an unbroken one would have. A few series are repeated
    where that is needed to give all processes equal shares.
    """

    def __init__(
        self, split: Tensors, batch_size: int, *, seed: int, epoch: Callable[[], int], **more: Any
    ) -> None:
        super().__init__(split, batch_size, **more)
        self.seed, self.epoch = seed, epoch

    def _order(self) -> np.ndarray:
        order = np.random.default_rng([self.seed, self.epoch()]).permutation(len(self.split[0]))
        return np.resize(order, self.share * self.world_size)
