"""A quick look at each channel alone, to learn which deserve more of the sliding prototypes."""

import torch
from torch import Tensor

from otwnet.data.sets._evidence import alignment
from otwnet.distances._sliding_plan import GROUP, RECIPES
from otwnet.models._seeding import DrawingFrom
from otwnet.models._training_set import TrainingSet
from otwnet.models.features._features import Standardize
from otwnet.nn import SlidingOTWLayer

PROTOTYPES = GROUP * len(RECIPES)  # one group of each recipe, the same for every channel
MOST_SERIES, LEAST_SERIES, MOST_VALUES = 256, 64, 1 << 21
# Evidence is in standard deviations of what a useless channel shows. Less than this counts for
# nothing, so that chance in the labels does not steer the features that are later scored on them.
CHANCE = 4.0


@torch.no_grad()
def channel_weights(train: TrainingSet, generator: torch.Generator) -> Tensor | None:
    """How far each channel, `(C,)`, stands out in telling of the targets, if there is a choice."""
    _, channels, length = train.x.shape
    if channels <= 2:
        return None
    most = min(MOST_SERIES, max(LEAST_SERIES, MOST_VALUES // (channels * length)))
    train = train.sample(most, generator)
    x = Standardize(channels, 1).fit(train.x)(train.x)
    with DrawingFrom(generator):
        layer = SlidingOTWLayer(length, PROTOTYPES).to(x.dtype)
    layer.initialize(x.flatten(0, 1), generator=generator)

    targets = train.task.targets(train.y)
    targets = targets - targets.mean(0)  # a gap is then 0
    groups = torch.arange(len(x)) if train.groups is None else train.groups
    apart = groups[:, None] != groups
    each = targets.split([task.size for task in train.task.each.values()] or train.task.size, 1)
    agreements = [one @ one.T * apart for one in each]
    likenesses = (_likeness(layer(channel)) for channel in x.unbind(1))
    scores = torch.stack(
        [
            torch.stack([alignment(one, of, apart, groups) for of in agreements])
            for one in likenesses
        ]
    )
    # Where most channels are of use, an even share does better than favourites.
    leads = (scores - CHANCE - 2 * scores.median(0).values.clamp(min=0)).clamp(min=0)
    # Every target gets as much as the one with the clearest favourites.
    return (leads * (leads.sum(0).max() / leads.sum(0).clamp(min=1e-12))).mean(1)


def _likeness(features: Tensor) -> Tensor:
    features = features - features.mean(0)
    features = features / features.square().mean(0).sqrt().clamp(min=1e-4)
    return features @ features.T
