"""The members of the ensemble beside the sliding head, by the names that checkpoints store."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from otwnet.models._config import Config
from otwnet.models.features._cepstra import SlidingCepstra
from otwnet.models.features._covariance import Covariances, NarrowCovariances
from otwnet.models.features._derivatives import PARTS, Derivatives
from otwnet.models.features._envelope import Envelopes
from otwnet.models.features._features import Features
from otwnet.models.features._quantiles import Intervals, Samples, Windows
from otwnet.models.features._spectrum import Bands, Spectrum
from otwnet.models.heads._block import Block, MemberHead
from otwnet.models.heads._forest import Forest
from otwnet.models.heads._kernel_ridge import KernelRidges
from otwnet.models.heads._linear_ridges import LinearRidges
from otwnet.models.heads._scaling import Scaling
from otwnet.models.heads._vote import STATIC
from otwnet.models.tasks._task import Task

SLIDING, SLIDING_WORDS, SLIDING_PRIOR = "sliding", "short shapes", 1.0
MOSTLY, ALSO = 0.5, 0.15  # shares of the vote from which a member is named


class Member(NamedTuple):
    words: str  # what it looks at, for the user
    features: type[Features] | None  # None for those that the sliding head has too
    # Its heads, and the first weight of each of their voters: "ridges" are linear, then Gaussian.
    priors: Mapping[str, tuple[float, ...]] = {"ridges": (0.75, 0.75)}
    scaling: str = "common"
    decay: float = 0.5  # of the Gaussian kernel

    def block(self, heads: list[str], config: Config, task: Task) -> Block:
        kinds: dict[str, Callable[[], MemberHead]] = {
            "ridges": partial(KernelRidges, self.decay),
            "forest": partial(Forest, config["trees"], task.size, max(1, len(task.each))),
            "linear": lambda: LinearRidges(len(self.priors["linear"])),
        }
        return Block(Scaling(self.scaling), {name: kinds[name]() for name in heads})


# fmt: off
MEMBERS = {
    "shapes": Member(SLIDING_WORDS, None, {"ridges": (3.0, 2.0)}, "ranks", 1.0),
    "intervals": Member("the values in each stretch", Intervals,
                        {"ridges": (0.1, 0.5), "forest": (0.5,)}, "range"),
    "windows": Member("moving means", Windows,
                      {"ridges": (0.1, 0.3), "forest": (0.2,)}, "range", 0.1),
    "samples": Member("the samples themselves", Samples, {"ridges": (0.5, 0.1)}, "range"),
    "spectrum": Member("the spectrum", Spectrum),
    "bands": Member("the shape of the spectrum", Bands),
    "envelopes": Member("the spectrum of the envelope", Envelopes),
    "cepstra": Member("how the sound changes", SlidingCepstra, scaling="ranks", decay=1.0),
    "covariances": Member("how the channels vary together", Covariances),
    "narrow": Member("how the channels vary together at a few frequencies", NarrowCovariances),
    "derivatives": Member("smoothed derivatives", Derivatives, {"linear": (1.0,) * PARTS}),
    STATIC: Member("the static values", None, {"ridges": (0.1, 0.5), "forest": (0.5,)}),
}
# fmt: on
SEE_SHAPES = {"shapes", "intervals", "windows", "samples"}  # much as the sliding head does


def in_words(weights: Mapping[str, float]) -> str:
    """What the leading members look at, as in "mostly the spectrum (62%)"."""
    shares: dict[str, float] = {}
    for name, weight in weights.items():
        words = SLIDING_WORDS if name == SLIDING else MEMBERS[name].words
        shares[words] = shares.get(words, 0.0) + weight
    first, *rest = sorted(shares, key=lambda words: -shares[words])
    named = [f"{words} ({shares[words]:.0%})" for words in rest if shares[words] >= ALSO]
    leading = f"{'mostly ' * (shares[first] >= MOSTLY)}{first} ({shares[first]:.0%})"
    return ", then ".join([leading, " and ".join(named)] if named else [leading])
