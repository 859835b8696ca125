"""Which channels each group of sliding prototypes reads."""

import random
from collections.abc import Iterator, Sequence

from otwnet.distances._sliding_plan import Group

ChannelSet = tuple[int, ...]


def share_out(
    plan: Sequence[Group], channels: Sequence[int], favour: Sequence[float]
) -> list[ChannelSet]:
    """The channels of each group of `plan`, taken from `channels`.

    `favour` holds a weight for each of `channels`. If any is positive, half of the groups go to
    channels in proportion to it. The other groups cover all channels evenly, the most favoured
    first. A group that is given one channel repeats it.
    """
    width = len(plan[0].channels)
    # Groups that are neighbours in this order see much the same, so going through the channels
    # again and again gives each of them every view, at fine and at coarse scales.
    order = sorted(range(len(plan)), key=lambda index: _kind(plan[index]))
    favoured = order[1::2] if any(favour) else []
    even = order[::2] if favoured else order

    ranked = [channel for _, channel in sorted(zip(favour, channels, strict=True), key=_falling)]
    sets = dict(zip(even, _rounds(ranked, width), strict=False))
    turns = _in_proportion(channels, favour)
    for index in favoured:
        pair = next(turns), next(turns)
        sets[index] = tuple(sorted(pair[place % 2] for place in range(width)))
    return [sets[index] for index in range(len(plan))]


def _kind(group: Group) -> tuple[bool, str, int]:
    """The few groups that see a channel's level come first, so that no channel goes without."""
    return group.view != "series" or group.centre, group.view, group.step * group.stride


def _falling(entry: tuple[float, int]) -> float:
    return -entry[0]


def _rounds(channels: list[int], width: int) -> Iterator[ChannelSet]:
    """Sets that go through all `channels`, again and again, with new partners each time."""
    generator = random.Random(0)  # so that the processes of a distributed run agree
    while True:
        for first in range(0, len(channels), width):
            yield tuple(sorted(channels[(first + i) % len(channels)] for i in range(width)))
        channels = sorted(channels, key=lambda _: generator.random())


def _in_proportion(channels: Sequence[int], weights: Sequence[float]) -> Iterator[int]:
    """Channels in turn, each as often as its weight says: the one that is owed most is next."""
    owed = [0.0] * len(channels)
    while True:
        owed = [debt + weight for debt, weight in zip(owed, weights, strict=True)]
        index = owed.index(max(owed))
        owed[index] -= sum(weights)
        yield channels[index]
