"""The members of the ensemble beside the sliding head, by the names that checkpoints store."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from otwnet.models._config import Config
from otwnet.models.features._features import Features
from otwnet.models.features._quantiles import Intervals, Samples, Windows
from otwnet.models.heads._block import Block, MemberHead
from otwnet.models.heads._forest import Forest
from otwnet.models.heads._kernel_ridge import KernelRidges
from otwnet.models.heads._scaling import Scaling

SLIDING, SLIDING_WORDS, SLIDING_PRIOR = "sliding", "short shapes", 1.0


class Member(NamedTuple):
    words: str  # what it looks at, for the user
    features: type[Features] | None  # None stands for the sliding layer's
    priors: dict[str, tuple[float, ...]]  # its heads, and the first weight of each of their voters
    decay: float = 0.5  # of the Gaussian kernel
    scaling: str = "range"

    def block(self, heads: list[str], config: Config, outputs: int) -> Block:
        kinds: dict[str, Callable[[], MemberHead]] = {
            "ridges": partial(KernelRidges, self.decay),
            "forest": partial(Forest, config["trees"], outputs),
        }
        return Block(Scaling(self.scaling), {name: kinds[name]() for name in heads})


MEMBERS = {
    "shapes": Member(SLIDING_WORDS, None, {"ridges": (3.0, 2.0)}, decay=1.0, scaling="ranks"),
    "intervals": Member(
        "the values in each stretch", Intervals, {"ridges": (0.0, 0.5), "forest": (0.5,)}
    ),
    "windows": Member("moving means", Windows, {"ridges": (0.0, 0.3), "forest": (0.0,)}, decay=0.1),
    "samples": Member("the samples themselves", Samples, {"ridges": (0.5, 0.0)}),
}
