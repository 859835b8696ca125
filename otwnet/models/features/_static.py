"""How much each static value is heard beside the many features of a series.

One that clearly tells of the targets, alone or together with the series, gets a large share. The
others share a small one: enough for a head to use, and too little for noise to do harm.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from otwnet.data.sets._evidence import STATIC_CHANCE, static_evidence
from otwnet.models._training_set import TrainingSet

# Of the variance that the series' features have, for all such static values together.
TELLING, OTHERS = 0.5, 0.02


@torch.no_grad()
def static_gains(features: Tensor, train: TrainingSet, sizes: Sequence[int]) -> Tensor:
    """A factor for each feature of `train.static`, in which each value has one of `sizes`.

    `features`, `(N, F)`, are those of the series, standardised.
    """
    is_telling = torch.zeros(len(sizes), dtype=torch.bool)
    for rows, own in train.by_target():
        assert own.static is not None
        targets, series = own.task.targets(own.y), features[rows]
        is_telling |= (
            static_evidence(own.static, list(sizes), targets, own.groups, series) > STATIC_CHANCE
        )
    shares = torch.where(is_telling, TELLING / is_telling.sum(), OTHERS / len(sizes))
    return shares.sqrt().float().repeat_interleave(torch.tensor(sizes))


def are_faint(gains: Tensor, sizes: Sequence[int]) -> Tensor:
    """A mask of the features to which `static_gains` gave the small share."""
    return gains.square() < 2 * OTHERS / len(sizes)


class Beside(nn.Module):
    """Applies `inner` to the series' features, and lets the static values after them be heard."""

    gains: Tensor

    def __init__(self, inner: nn.Module, sizes: Sequence[int]) -> None:
        super().__init__()
        self.inner, self.sizes = inner, sizes
        self.register_buffer("gains", torch.ones(sum(sizes)))

    @torch.no_grad()
    def fit(self, features: Tensor, train: TrainingSet) -> None:
        """From the `features` of `train`, without its static values."""
        if hasattr(self.inner, "fit"):
            self.inner.fit(features)  # type: ignore[operator]
        scaled = self.inner(features)
        self.gains.copy_(static_gains(scaled, train, self.sizes) * scaled.shape[1] ** 0.5)

    def forward(self, features: Tensor) -> Tensor:
        first = features.shape[1] - len(self.gains)
        return torch.cat([self.inner(features[:, :first]), features[:, first:] * self.gains], 1)
