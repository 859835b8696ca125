"""Neighbour search: memory on a million series, and what the lower bound gains."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Ratio, peak_memory, side_by_side
from otwnet.estimators import KNeighborsOTWClassifier
from otwnet.estimators._measures import OTW

LENGTH, WINDOW, QUERIES = 128, 6, 1000


def series(count: int, *, walks: bool, seed: int) -> np.ndarray:
    """White noise, on which no bound can prune, or z-normalised random walks, in float32."""
    random = np.random.default_rng(seed)
    values = np.empty((count, 1, LENGTH), np.float32)
    for block in np.array_split(values, -(-count // 1000)):  # leaves no peak of memory behind
        random.standard_normal(dtype=np.float32, out=block)
        if walks:
            block.cumsum(-1, out=block)
            block -= block.mean(-1, keepdims=True)
            block /= block.std(-1, keepdims=True)
    return values


def every_distance(queries: np.ndarray, references: np.ndarray) -> np.ndarray:
    """The least distance of each query, from blocks of the full matrix."""
    blocks = np.array_split(references, -(-len(references) // 2048))
    return np.min([OTW(WINDOW).pairwise(queries, block).min(1) for block in blocks], 0)


def _classify(count: int) -> None:
    model = KNeighborsOTWClassifier(window=WINDOW, waste_cost=1, beta=0, split_sign=False)
    model.fit(series(count, walks=True, seed=1), np.arange(count) % 2)
    model.predict(series(QUERIES, walks=True, seed=0))


def measure() -> Iterator[Ratio]:
    for kind, walks in (("random walks", True), ("white noise", False)):
        data = series(QUERIES, walks=walks, seed=0), series(100_000, walks=walks, seed=1)
        search = partial(OTW(WINDOW).nearest, *data, 1)
        ours, full, unbounded = side_by_side(
            search,
            partial(every_distance, *data),
            partial(search, bound=False),
            rounds=3,
        )
        work = f"1-NN, 1,000 queries in 100,000 series of length 128, {kind}"
        yield Ratio(work, "blocks of `pairwise_otw`", ours, full)
        yield Ratio(work, "itself without the lower bound", ours, unbounded)

    command, folder = [sys.executable, "-m", "benchmarks.neighbours"], Path(__file__).parents[1]
    idle, peak = (peak_memory([*command, str(count)], cwd=folder) for count in (16, 1_000_000))
    size = 1_000_000 * LENGTH * 4 / 1e9
    work = "peak memory of 1,000 queries in 1,000,000 series of length 128, float32"
    yield Ratio(f"{work}: data and search", "the data", peak - idle, size, at_most=2, unit="GB")
    yield Ratio(f"{work}: with Python and the libraries", "the data", peak, size, unit="GB")


if __name__ == "__main__":
    _classify(int(sys.argv[1]))
