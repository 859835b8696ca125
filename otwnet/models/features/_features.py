"""What the features of a member of the ensemble provide, and the scaling of single values."""

from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from otwnet.models._arrays import Either, on_arrays
from otwnet.models._fitted import Fitted
from otwnet.models._training_set import TrainingSet
from otwnet.models.tasks._task import Task

BATCH_VALUES = 1 << 16  # of series, which then stay in the cache


class Features(Fitted):
    """Maps standardised series `(N, C, T)`, in float64 where the device has it, to `(N, F)`.

    A series' features must not depend on its batch, and are made with operations that ONNX has.
    Their order is part of the checkpoint format. What `fit` learns goes into buffers.
    """

    least_channels: ClassVar[int] = 1  # of the series that they apply to
    least_length: ClassVar[int] = 1
    for_classes = True  # they serve classes as well as numbers
    uses_targets = False  # `fit` picks by the targets, so it is done anew for each held-out fold
    sees_length = False  # they also get a channel that holds the series' length, as in format 2
    axis = ""  # if each has a frequency, what that is of
    shares: Tensor | float = 1.0  # of each feature in the distance between two series

    def __init__(self, channels: int, length: int, **buffers: torch.dtype) -> None:
        super().__init__(**buffers)
        self.channels, self.length = channels, length

    @classmethod
    def apply_to(cls, channels: int, length: int, task: Task) -> bool:
        is_large = channels >= cls.least_channels and length >= cls.least_length
        return is_large and (cls.for_classes or task.extrapolates)

    def fit(self, train: TrainingSet, generator: torch.Generator) -> None:
        """Learn whatever they need from standardised training series."""

    def frequencies(self) -> np.ndarray:
        """With an `axis`: that of each feature, in cycles a sample."""
        raise NotImplementedError

    def transform(self, x: Tensor) -> Tensor:
        """The features of any number of series, in float32."""
        batches = x.split(max(1, BATCH_VALUES // x[0].numel()))
        twin = on_arrays(self)
        return torch.cat([torch.from_numpy(twin(batch.numpy())).float() for batch in batches])


class Standardize(nn.Module):
    """Shifts and scales axis 1 by statistics that are taken once, from training data."""

    takes_arrays = True
    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape, dtype=torch.float32))
        self.register_buffer("std", torch.ones(shape, dtype=torch.float32))

    @torch.no_grad()
    def fit(self, x: Tensor) -> Self:
        """Take the statistics over all other axes. A constant is only shifted."""
        std, mean = torch.std_mean(x.double(), [0, *range(2, x.ndim)], correction=0)
        self.mean.copy_(mean.view_as(self.mean))
        self.std.copy_(std.where(std > 1e-7 * mean.abs(), 1.0).view_as(self.std))
        return self

    def forward(self, x: Either) -> Either:
        return (x - self.mean) / self.std
