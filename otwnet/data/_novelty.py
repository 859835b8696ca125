"""How unlike the training series a series is, whatever the model.

A series is summarised by its level, spread, roughness, distribution and coarse shape. Its distance
from the nearest training series is then ranked among those of the training series themselves.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from otwnet.data._euclidean import nearest_apart

NOVEL = 0.99
LEAST_DISTANCE = 1e-3
LEAST_UNIT = 0.05  # so that what is constant in training does not count without limit
MOST_SERIES, FEWEST_SERIES, MOST_VALUES = 1024, 64, 1 << 18  # of the summaries that are kept
TAIL, FEWEST_IN_TAIL = 0.1, 8
BLOCK_VALUES = 1 << 17


@dataclass(frozen=True)
class NoveltyScale:
    """What is kept of the training series, from which they cannot be rebuilt in detail."""

    spread: np.ndarray  # (C, 1)
    centre: np.ndarray  # (summaries,)
    unit: np.ndarray  # (summaries,)
    known: np.ndarray  # (series, summaries), less `centre` and in those units
    distances: np.ndarray  # from each of those to the nearest of another group, ascending

    @classmethod
    def fit(cls, x: np.ndarray, groups: np.ndarray | None, seed: int) -> Self:
        """From preprocessed training series `(N, C, T)`."""
        from otwnet.data._aspects import aspect_sizes, summaries_of

        channels, sizes = x.shape[1], aspect_sizes(x.shape[2])
        most = min(MOST_SERIES, max(FEWEST_SERIES, MOST_VALUES // (channels * sum(sizes))))
        rows = np.random.default_rng(seed).permutation(len(x))[:most]
        sample = x[rows]
        spread = sample.std((0, 2), dtype=np.float64)[:, None]
        spread = np.where(spread > 0, spread, 1.0)
        summaries = summaries_of(sample, spread)
        # Each aspect of each channel counts the same, however many numbers it has.
        variances = summaries.var(0).reshape(channels, -1) + LEAST_UNIT**2
        totals = np.add.reduceat(variances, np.cumsum(sizes) - sizes, 1)
        centre, unit = summaries.mean(0), np.sqrt(totals).repeat(sizes, 1).ravel()
        known = ((summaries - centre) / unit).astype(np.float32)
        groups = rows if groups is None or not np.ptp(groups[rows]) else groups[rows]
        return cls(spread, centre, unit, known, np.sort(nearest_apart(known, groups)))

    def novelty(self, x: np.ndarray) -> np.ndarray:
        """About the share of clean series that are less strange than each of `x`, `(N,)`."""
        size = max(1, BLOCK_VALUES // x[0].size)
        blocks = (x[first : first + size] for first in range(0, len(x), size))
        return self.ranks(np.concatenate([self.nearest(block) for block in blocks]))

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """The distance from each of `x` to the nearest of the `known`."""
        from otwnet.data._aspects import nearest, summaries_of

        return nearest(summaries_of(x, self.spread), self.centre, self.unit, self.known)

    def ranks(self, found: np.ndarray) -> np.ndarray:
        """The novelty of series that are at the distances `found`."""
        usual, count = self.distances, len(self.distances)
        if count < 2:  # one series says nothing of how series vary
            return np.zeros(len(found))
        tail, start, excess = self._tail()
        beyond = (tail + 1) / (count + 1) * (1 + np.maximum(found - start, 0) / excess) ** -tail
        body = np.concatenate([[0], usual[:-tail]])
        ranks = np.interp(found, body, np.arange(len(body)) / (count + 1))
        return np.where(found > start, 1 - beyond, ranks)

    def novel_distance(self) -> float:
        """That at which the novelty is `NOVEL`."""
        if (count := len(self.distances)) < 2:
            return np.inf
        tail, start, excess = self._tail()
        return float(start + excess * (((1 - NOVEL) * (count + 1) / (tail + 1)) ** (-1 / tail) - 1))

    def _tail(self) -> tuple[int, float, float]:
        """How many of the distances are in the tail, where it starts, and their sum beyond that.

        A few dozen series cannot show a rank of 0.99. So the largest distances are taken to fall
        off exponentially, at a rate that is itself uncertain: that gives a Lomax tail.
        """
        usual, count = self.distances, len(self.distances)
        tail = min(count - 1, max(FEWEST_IN_TAIL, int(TAIL * count)))
        start = usual[-tail - 1]
        return (
            tail,
            start,
            max((usual[-tail:] - start).sum(), LEAST_UNIT * tail * (start + LEAST_DISTANCE)),
        )
