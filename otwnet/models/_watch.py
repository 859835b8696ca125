"""Looking, unasked, at whether series are like those of training."""

import logging
import math

import numpy as np

from otwnet.data._novelty import NOVEL, NoveltyScale

logger = logging.getLogger(__name__)

WATCHED = 32  # series of each call whose novelty is looked at
MUCH = 0.25  # of those must be novel for a warning,
FEWEST_NOVEL, VERY_NOVEL = 3, 0.999  # and either so many, or one that is so novel
TRUSTED_AFTER, THEN_EVERY = 16, 16  # calls with a single series


class Watch:
    """Warns once.

    For a single series a look costs half as much as the answer. So after some such calls it looks
    only now and then, and at any series whose extremes are unlike those that it has looked at.
    """

    def __init__(self, scale: NoveltyScale) -> None:
        self._scale, self._has_warned, self._singles = scale, False, 0
        self._low, self._high, self._narrowest = math.inf, -math.inf, math.inf

    def look(self, x: np.ndarray) -> None:
        """At preprocessed series `(N, C, T)`."""
        if self._has_warned or (len(x) == 1 and self._may_pass(x)):
            return
        if len(x) > WATCHED:
            x = x[np.linspace(0, len(x) - 1, WATCHED).astype(int)]
        novelty = self._scale.novelty(x)
        count = int((novelty > NOVEL).sum())
        if count >= MUCH * len(novelty) and (count >= FEWEST_NOVEL or novelty.max() > VERY_NOVEL):
            self._has_warned = True
            logger.warning(
                "%d of %d series checked are unlike the training series, so their answers may be "
                "wrong however sure they look. Check their units and channels. predict "
                "novelty=true, or novelty(X) in Python, says which they are.",
                *(count, len(novelty)),
            )

    def _may_pass(self, x: np.ndarray) -> bool:
        low, high = float(x.min()), float(x.max())
        is_usual = self._low <= low and high <= self._high and high - low >= self._narrowest
        self._low, self._high = min(self._low, low), max(self._high, high)
        self._narrowest, self._singles = min(self._narrowest, high - low), self._singles + 1
        return is_usual and self._singles > TRUSTED_AFTER and self._singles % THEN_EVERY != 0
