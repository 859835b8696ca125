"""Where each group of sliding prototypes looks: which view, at what scale, through which window.

Only the channels of each group are saved. The rest follows from the layer's arguments, as do the
channels of a layer that was saved without them, so a change here changes the checkpoint format.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from otwnet.distances._sliding_views import VIEWS, view_lengths
from otwnet.kernels.sliding_constants import GROUP as GROUP

# View, normalisation of a frame, and window as a share of the dilation (0 is one sample).
# Groups take these in turn. The variety is worth more than any one entry.
RECIPES = (
    ("series", "scaled", 0.5),
    ("difference", "raw", 1.0),
    ("series", "centred", 0.0),
    ("difference", "scaled", 0.5),
    ("series", "centred", 1.0),
    ("series", "scaled", 0.0),
    ("difference", "raw", 0.0),
    ("series", "raw", 0.5),
    ("spectrum", "raw", 1.0),
    ("series", "scaled", 1.0),
    ("roughness", "scaled", 1.0),
    ("difference", "raw", 0.5),
)
GOLDEN = 0.6180339887498949  # its multiples spread evenly over [0, 1)


class Group(NamedTuple):
    """Tap `j` of the frame at position `p` is mean number `p + j * step - padding`.

    Mean `i` covers `window` samples of the view from `i * stride` on; beyond either end, the
    nearest mean stands in.
    """

    taps: int
    window: int
    stride: int
    step: int
    means: int
    padding: int
    positions: int
    centre: bool
    scale: bool
    starts: tuple[int, ...]  # of each of its channels' views, in the running sums
    channels: tuple[int, ...]
    view: str

    def __deepcopy__(self, memo: object) -> "Group":
        return self  # nothing in it can change, and copying all groups would show in a small fit


@lru_cache(maxsize=16)
def table_of(plan: tuple[Group, ...]) -> np.ndarray:
    """The groups as the kernels read them, one in each row. It is shared, so copy it."""
    return np.array([[*group[:9], *group.starts] for group in plan], np.int64)


@lru_cache(maxsize=16)
def make_plan(
    length: int, channels: int, groups: int, taps: int, max_window: int
) -> tuple[Group, ...]:
    """Groups whose dilations spread evenly, on a log scale, over all that fit the series."""
    lengths = view_lengths(length)
    plan = []
    for index in range(groups):
        turn, entry = divmod(index, len(RECIPES))
        view, normalisation, share = RECIPES[entry]
        if length < 3:  # too short to have a shape
            view, normalisation = "series", "raw"
        size = lengths[view]
        turns = len(range(entry, groups, len(RECIPES)))
        fraction = (turn + (0.5 + entry * GOLDEN) % 1) / turns
        dilation = max(1, int((size / max(1, taps - 1 + share)) ** fraction))
        window = min(max(1, int(dilation * share)), max_window)
        # Means of overlapping windows change slowly, so most positions can be left out.
        stride = max(1, window // 2)
        step, means = dilation // stride, (size - window) // stride + 1
        span = (taps - 1) * step
        padded = (turn + entry) % 2 == 1 or span >= means
        plan.append(
            Group(
                taps,
                window,
                stride,
                step,
                means,
                padding=span // 2 if padded else 0,
                positions=means if padded else means - span,
                centre=normalisation != "raw",
                scale=normalisation == "scaled",
                starts=(),
                channels=(),
                view=view,
            )
        )
    return with_channels(plan, _channel_sets(channels, groups), length)


def with_channels(
    plan: Sequence[Group], sets: Iterable[Sequence[int]], length: int
) -> tuple[Group, ...]:
    """`plan`, with each group reading the channels of its entry in `sets`."""
    lengths = view_lengths(length)
    offsets = dict(zip(VIEWS, accumulate(lengths.values(), initial=0), strict=False))
    total = sum(lengths.values())
    return tuple(
        group._replace(
            starts=tuple(channel * total + offsets[group.view] for channel in chosen),
            channels=tuple(chosen),
        )
        for group, chosen in zip(plan, sets, strict=False)
    )


def _channel_sets(channels: int, groups: int) -> Iterator[tuple[int, ...]]:
    """Pairs of channels, or larger sets if pairs would leave some unseen; all in turn."""
    width = min(channels, max(2, -(-channels // groups)))
    generator = random.Random(0)  # Python promises that `random()` never changes
    while True:
        order = sorted(range(channels), key=lambda _: generator.random())
        for first in range(0, channels, width):
            yield tuple(sorted(order[(first + i) % channels] for i in range(width)))
