"""Batches cut straight from tensors: a DataLoader would cost more than the step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet.data.sets._part import Part, Tensors


class Batch(tuple[Tensor, ...]):
    """Series, labels, any weights `(N,)` and any static values `(N, S)`.

    It also says which `rows` of which `part` these are, so that a model with a preprocessing of
    its own can go back to the series as they were read.
    """

    part: Part | None = None
    rows: Tensor
    as_served: list[Tensor]

    def is_unchanged(self) -> bool:
        """False if a hook has altered the batch, which then no longer shows those rows."""
        return self.part is not None and all(
            torch.equal(now.nan_to_num(), before)
            for now, before in zip(self, self.as_served, strict=True)
        )


@dataclass
class Batches:
    """One process's share of a split. A batch has some rows of each of the `tensors`.

    Batches are of nearly equal size, so the last is not a stray series or two, and all processes
    get the same number of them. In order, every series occurs once over all processes.

    Args:
        shuffle_seed: For training: gives the seed of each pass. A few series are then repeated
            where that is needed to give all processes equal shares.
    """

    tensors: Tensors
    batch_size: int
    part: Part | None = None
    datamodule: Any = None  # that made it
    rank: int = 0
    world_size: int = 1
    shuffle_seed: Callable[[], list[int]] | None = None

    @property
    def dataset(self) -> range:
        """What Lightning's Tuner counts, as it does for a DataLoader."""
        return range(len(self.tensors[0]))

    def __len__(self) -> int:
        return ceil(ceil(len(self.tensors[0]) / self.world_size) / self.batch_size)

    def __iter__(self) -> Iterator[Batch]:
        order = np.arange(count := len(self.tensors[0]))
        if self.shuffle_seed:
            order = np.random.default_rng(self.shuffle_seed()).permutation(count)
            order = np.resize(order, ceil(count / self.world_size) * self.world_size)
        for rows in torch.tensor(order[self.rank :: self.world_size]).tensor_split(len(self)):
            batch = Batch(tensor.index_select(0, rows) for tensor in self.tensors)
            batch.part, batch.rows = self.part, rows
            batch.as_served = [tensor.nan_to_num() for tensor in batch]
            yield batch
