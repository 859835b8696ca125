"""The circumstances of a fit: its device, the processes that share it, and where it is saved."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, distributed


@dataclass(frozen=True)
class Work:
    """By default one process does it all, and neither shows nor saves anything.

    With a process `group` for tensors on the CPU, all its members must make the same calls.
    """

    device: torch.device | str = "cpu"  # where the sliding layer passes over the series
    group: Any = None
    progress: bool = False
    folder: Path | None = None  # for the sums so far, which are saved every so many `seconds`
    seconds: float = 0.0
    digest: str = ""  # of the training set

    @property
    def rank(self) -> int:
        return 0 if self.group is None else distributed.get_rank(self.group)

    @property
    def size(self) -> int:
        return 1 if self.group is None else distributed.get_world_size(self.group)

    def total(self, tensor: Tensor) -> Tensor:
        """`tensor`, replaced by its sum over all processes."""
        if self.group is not None:
            distributed.all_reduce(tensor, group=self.group)
        return tensor

    def first(self, tensor: Tensor) -> Tensor:
        """The first process's `tensor`."""
        if self.group is not None:
            tensor = tensor.contiguous().clone()
            distributed.broadcast(tensor, 0, group=self.group)
        return tensor

    def each(self, value: Any) -> list[Any]:
        """The `value` of every process."""
        values = [value] * self.size
        if self.group is not None:
            distributed.all_gather_object(values, value, group=self.group)
        return values
