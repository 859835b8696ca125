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
        self.group = torch.full((2, features), -1)

    def add(self, features: Tensor, groups: Tensor) -> None:
        for side, ends in enumerate((features.amax(0), -features.amin(0))):
            # After the first blocks, few features go further than two groups have.
            columns = (ends > self.others[side]).nonzero()[:, 0]
            values = SIGNS[side] * features.T[columns]
            furthest, row = values.max(1)
            others = values.masked_fill_(groups[row, None] == groups, -torch.inf).amax(1)
            self._merge((side, columns), furthest, groups[row], others)

    def merge(self, other: "Extremes") -> None:
        self._merge((slice(None),), other.furthest, other.group, other.others)

    def _merge(self, at: tuple, furthest: Tensor, group: Tensor, others: Tensor) -> None:
        own, own_group = self.furthest[at], self.group[at]
        beaten = own.minimum(furthest).masked_fill(group == own_group, -torch.inf)
        self.others[at] = self.others[at].maximum(others).maximum(beaten)
        self.group[at] = group.where(furthest > own, own_group)
        self.furthest[at] = own.maximum(furthest)

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        """Become the extremes of `(features - mean) * scale`."""
        signed = torch.stack([sign * mean for sign in SIGNS])
        self.furthest = (self.furthest - signed) * scale
        self.others = (self.others - signed) * scale
