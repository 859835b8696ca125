"""What the features of a member of the ensemble provide, and the scaling of single values."""

from typing import Self

import torch
from torch import Tensor, nn

from otwnet.models._fitted import Fitted
from otwnet.models._training_set import TrainingSet

BATCH_VALUES = 1 << 16  # of series, which then stay in the cache


class Features(Fitted):
    """Maps standardised series `(N, C, T)`, in float64 where the device has it, to `(N, F)`.

    A series' features must not depend on its batch, and are made with operations that ONNX has.
    Their order is part of the checkpoint format. What `fit` learns goes into buffers.
    """

    shares: Tensor | float = 1.0  # of each feature in the distance between two series

    def __init__(self, channels: int, length: int, **buffers: torch.dtype) -> None:
        super().__init__(**buffers)
        self.channels, self.length = channels, length

    def fit(self, train: TrainingSet, generator: torch.Generator) -> None:
        """Learn whatever they need from standardised training series."""

    def transform(self, x: Tensor) -> Tensor:
        """The features of any number of series, in float32."""
        batches = x.split(max(1, BATCH_VALUES // x[0].numel()))
        return torch.cat([self(batch).float() for batch in batches])

    def fit_transform(self, train: TrainingSet, generator: torch.Generator) -> Tensor:
        self.fit(train, generator)
        return self.transform(train.x)


class Standardize(nn.Module):
    """Shifts and scales axis 1 by statistics that are taken once, from training data."""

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

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.std
