"""What the losses have in common."""

from typing import Literal

from torch import Tensor, nn

from otwnet._errors import InputError

Reduction = Literal["mean", "sum", "none"]


class DistanceLoss(nn.Module):
    """A loss that is a distance between each predicted series and its target."""

    def __init__(self, reduction: Reduction) -> None:
        super().__init__()
        if reduction not in ("mean", "sum", "none"):
            raise InputError(f"reduction must be 'mean', 'sum' or 'none', not {reduction!r}.")
        self.reduction = reduction

    def _reduce(self, distances: Tensor) -> Tensor:
        if self.reduction == "none":
            return distances
        return distances.mean() if self.reduction == "mean" else distances.sum()
