"""A distance with its settings fixed: what neighbour search and clustering are given.

Series are arrays `(N, C, T)` of float32 or float64, without NaN.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from otwnet.distances._dtw import pairwise_dtw
from otwnet.distances._otw import pairwise_otw, sign_parts, smoothing
from otwnet.distances._otw_plain import common_level

QUERIES = 2048  # to a block
VALUES = 1 << 21  # to a block of series or of distances

Matches = tuple[np.ndarray, np.ndarray]  # distances and indices, (Q, count), nearest first


@dataclass(frozen=True)
class OTW:
    window: int
    waste_cost: float = 1.0
    beta: float = 0.0
    split_sign: bool = False

    def pairwise(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        return pairwise_otw(x, y, **asdict(self))

    def nearest(
        self, queries: np.ndarray, references: np.ndarray, count: int, **shortcuts: Any
    ) -> Matches:
        """The `count` nearest references of each query; of equals, the earlier ones."""
        from otwnet.kernels.neighbours import Search

        def prepared(series: np.ndarray) -> np.ndarray:
            series = np.require(series, references.dtype, ["C", "W"])
            return sign_parts(torch.from_numpy(series)).numpy() if self.split_sign else series

        sample = torch.from_numpy(prepared(references[:: -(-len(references) // 8)]))
        levels = common_level(sample)[:, 0].double().numpy()
        settings = self.window, self.waste_cost, smoothing(self.beta)

        def search(block: np.ndarray) -> Matches:
            best = Search(prepared(block), count, levels, settings, **shortcuts)
            for part in _blocks(references, VALUES // references[0].size):
                best.add(prepared(part))
            return best.distances, best.indices

        return _by_blocks(search, queries)


@dataclass(frozen=True)
class DTW:
    """The square root of DTW, so that band 0 is the Euclidean distance."""

    band: int

    def pairwise(self, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        return np.sqrt(pairwise_dtw(x, y, band=self.band))

    def nearest(self, queries: np.ndarray, references: np.ndarray, count: int) -> Matches:
        """The `count` nearest references of each query; of equals, the earlier ones."""

        def search(block: np.ndarray) -> Matches:
            distances: np.ndarray = np.empty((len(block), 0))
            indices: np.ndarray = np.empty((len(block), 0), np.intp)
            for part in _blocks(np.arange(len(references)), VALUES // QUERIES):
                distances = np.hstack([distances, self.pairwise(block, references[part])])
                indices = np.hstack([indices, np.broadcast_to(part, (len(block), len(part)))])
                best = distances.argsort(1, kind="stable")[:, :count]
                distances, indices = (np.take_along_axis(a, best, 1) for a in (distances, indices))
            return distances, indices

        return _by_blocks(search, queries)


Measure = OTW | DTW


def _blocks(series: np.ndarray, size: int) -> Iterator[np.ndarray]:
    size = max(size, 16)
    return (series[start : start + size] for start in range(0, len(series), size))


def _by_blocks(search: Callable[[np.ndarray], Matches], queries: np.ndarray) -> Matches:
    size = min(QUERIES, VALUES // queries[0].size)
    distances, indices = zip(*map(search, _blocks(queries, size)), strict=True)
    return np.concatenate(distances), np.concatenate(indices)
