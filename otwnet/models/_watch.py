"""Looking, unasked, at whether series are like those of training."""

import logging

import numpy as np

from otwnet.data._novelty import NOVEL, NoveltyScale

logger = logging.getLogger(__name__)

WATCHED = 32  # series of each call whose novelty is looked at
MUCH = 0.25  # of those must be novel for a warning,
FEWEST_NOVEL, VERY_NOVEL = 3, 0.999  # and either so many, or one that is so novel


class Watch:
    """Warns once. It looks at every call, as a single series may be the only one that is wrong."""

    def __init__(self, scale: NoveltyScale) -> None:
        self._scale, self._novel, self._has_warned = scale, scale.novel_distance(), False

    def look(self, x: np.ndarray) -> None:
        """At preprocessed series `(N, C, T)`."""
        if self._has_warned:
            return
        if len(x) > WATCHED:
            x = x[np.linspace(0, len(x) - 1, WATCHED).astype(int)]
        if max((found := self._scale.nearest(x)).tolist()) < self._novel:
            return
        novelty = self._scale.ranks(found)
        count = int((novelty > NOVEL).sum())
        if count >= MUCH * len(novelty) and (count >= FEWEST_NOVEL or novelty.max() > VERY_NOVEL):
            self._has_warned = True
            logger.warning(
                "%d of %d series checked are unlike the training series, so their answers may be "
                "wrong however sure they look. Check their units and channels. predict "
                "novelty=true, or novelty(X) in Python, says which they are.",
                *(count, len(novelty)),
            )
