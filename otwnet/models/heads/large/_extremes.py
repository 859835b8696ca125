"""How far each feature reaches, found a block of series at a time."""

import torch
from torch import Tensor

SIGNS = (1, -1)


class Extremes:
    """Each tensor is `(2, F)`, for the features and for their negatives.

    `furthest` is the largest value, `group` is whose that is, and `others` is the largest in all
    the other groups.
    """

    def __init__(self, features: int) -> None:
        self.furthest = torch.full((2, features), -torch.inf, dtype=torch.float32)
        self.others = self.furthest.clone()
        self.group = torch.full((2, features), -1, dtype=torch.int32)

    def add(self, features: Tensor, groups: Tensor) -> None:
        """Take in series `(N, F)`, whose `groups` are `(N,)`."""
        from otwnet.kernels import extremes

        series = features.contiguous().numpy(), groups.int().numpy()
        for sign, *found in zip(SIGNS, self.furthest, self.group, self.others, strict=True):
            extremes.add(*series, sign, *(row.numpy() for row in found))

    def merge(self, other: "Extremes") -> None:
        beaten = self.furthest.minimum(other.furthest)
        beaten = beaten.masked_fill(other.group == self.group, -torch.inf)
        self.others = self.others.maximum(other.others).maximum(beaten)
        self.group = other.group.where(other.furthest > self.furthest, self.group)
        self.furthest = self.furthest.maximum(other.furthest)

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        """Become the extremes of `(features - mean) * scale`."""
        signed = torch.stack([sign * mean for sign in SIGNS])
        self.furthest = (self.furthest - signed) * scale
        self.others = (self.others - signed) * scale
