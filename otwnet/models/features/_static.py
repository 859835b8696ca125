"""How much each static value is heard beside the many features of a series.

One that clearly tells of the targets, alone or together with the series, gets a large share. The
others share a small one: enough for a head to use, and too little for noise to do harm.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from otwnet.models._training_set import TrainingSet
from otwnet.models.features._useful_channels import alignment

# Of the variance that the series' features have, for all such static values together.
TELLING, OTHERS = 0.5, 0.02
# In deviations of what a useless value shows. So much is asked that chance in the labels does not
# steer the features that are later scored on them.
CHANCE = 5.0
MOST_SERIES = 768


@torch.no_grad()
def static_gains(features: Tensor, train: TrainingSet, sizes: Sequence[int]) -> Tensor:
    """A factor for each feature of `train.static`, in which each value has one of `sizes`.

    `features`, `(N, F)`, are those of the series, standardised.
    """
    assert train.static is not None
    is_telling = torch.zeros(len(sizes), dtype=torch.bool)
    for rows, own in train.by_target():
        some = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))[:MOST_SERIES]
        is_telling |= _evidence(features[rows[some]], own.take(some), sizes) > CHANCE
    shares = torch.where(is_telling, TELLING / is_telling.sum(), OTHERS / len(sizes))
    return shares.sqrt().float().repeat_interleave(torch.tensor(sizes))


def _evidence(features: Tensor, train: TrainingSet, sizes: Sequence[int]) -> Tensor:
    assert train.static is not None
    targets, features = (x - x.mean(0) for x in (train.task.targets(train.y), features))
    groups = torch.arange(len(targets)) if train.groups is None else train.groups
    apart = groups[:, None] != groups
    alone = targets @ targets.T * apart
    agreements, found = (alone, alone * (features @ features.T)), []
    for value in train.static.split(list(sizes), 1):
        centred = value - value.mean(0)
        found.append(max(alignment(centred @ centred.T, one, apart, groups) for one in agreements))
    return torch.stack(found)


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
