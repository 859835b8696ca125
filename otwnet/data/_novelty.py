"""How unlike the training series a series is, whatever the model.

A series is summarised by its level, spread, roughness, distribution and coarse shape. Its distance
from the nearest training series is then ranked among those of the training series themselves.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from otwnet.data._euclidean import nearest_apart, squares_between

NOVEL = 0.99
LAGS = (1, 2, 4, 8, 16, 32, 64)
QUANTILES, INTERVALS = 8, 16
FLAT = 1e-3  # of the channel's deviation in training, and of the series' own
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
        width = x.shape[1] * (3 + len(LAGS) + QUANTILES + INTERVALS)
        most = min(MOST_SERIES, max(FEWEST_SERIES, MOST_VALUES // width))
        rows = np.random.default_rng(seed).permutation(len(x))[:most]
        spread = x[rows].std((0, 2), dtype=np.float64)[:, None]
        spread = np.where(spread > 0, spread, 1.0)
        aspects = _summaries(x[rows], spread)
        # Each aspect of each channel counts the same, however many numbers it has.
        units = [
            np.sqrt((a.var(0) + LEAST_UNIT**2).sum(1, keepdims=True)) + 0 * a[0] for a in aspects
        ]
        summaries, unit = _joined(aspects), np.concatenate(units, 1).ravel()
        centre = summaries.mean(0)
        known = ((summaries - centre) / unit).astype(np.float32)
        groups = rows if groups is None or not np.ptp(groups[rows]) else groups[rows]
        return cls(spread, centre, unit, known, np.sort(nearest_apart(known, groups)))

    def novelty(self, x: np.ndarray) -> np.ndarray:
        """About the share of clean series that are less strange than each of `x`, `(N,)`."""
        size = max(1, min(MOST_SERIES, BLOCK_VALUES // x[0].size))
        blocks = (x[first : first + size] for first in range(0, len(x), size))
        found = np.concatenate([self._nearest(block) for block in blocks])
        usual, count = self.distances, len(self.distances)
        if count < 2:  # one series says nothing of how series vary
            return np.zeros(len(x))
        # A few dozen series cannot show a rank of 0.99. So the largest distances are taken to fall
        # off exponentially, at a rate that is itself uncertain: that gives a Lomax tail.
        tail = min(count - 1, max(FEWEST_IN_TAIL, int(TAIL * count)))
        body, start = usual[:-tail], usual[-tail - 1]
        excess = max((usual[-tail:] - start).sum(), LEAST_UNIT * tail * (start + FLAT))
        beyond = (tail + 1) / (count + 1) * (1 + np.maximum(found - start, 0) / excess) ** -tail
        ranks = np.interp(
            found, np.concatenate([[0], body]), np.arange(len(body) + 1) / (count + 1)
        )
        return np.where(found > start, 1 - beyond, ranks)

    def _nearest(self, x: np.ndarray) -> np.ndarray:
        summaries = (_joined(_summaries(x, self.spread)) - self.centre) / self.unit
        least = [squares.min(1) for squares in squares_between(summaries, self.known)]
        return np.fmin(np.sqrt(np.concatenate(least)), np.inf)  # not NaN


@np.errstate(invalid="ignore")  # a series that has overflowed float32 is as novel as can be
def _summaries(x: np.ndarray, spread: np.ndarray) -> list[np.ndarray]:
    """Each aspect of `(N, C, T)`, as `(N, C, its size)`."""
    length = x.shape[2]
    z = x / spread
    level = z.sum(2, keepdims=True) / length
    z -= level
    size = np.sqrt(np.einsum("nct,nct->nc", z, z)[..., None] / length + FLAT**2)
    z = (z / size).astype(np.float32)
    steps = [z[..., lag:] - z[..., :-lag] for lag in LAGS if lag < length] or [z]
    steps += [steps[0][..., 1:] - steps[0][..., :-1]] if length > 2 else []
    edges = np.array([0, *accumulate(step.shape[2] for step in steps)])
    roughness = np.log(_means(np.abs(np.concatenate(steps, 2)), edges) + FLAT)
    quantiles = _means(np.sort(z), _edges(length, QUANTILES))
    return [level, np.log(size), roughness, quantiles, _means(z, _edges(length, INTERVALS))]


def _edges(length: int, most: int) -> np.ndarray:
    count = min(most, length)
    return np.arange(count + 1) * length // count


def _means(x: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(x, edges[:-1], 2) / (edges[1:] - edges[:-1])


def _joined(aspects: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(aspects, 2).reshape(len(aspects[0]), -1)
