"""Neighbour search: memory on a million series, and what each shortcut gains."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Ratio, side_by_side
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


def _resident(key: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{key}:")[1].split()[0])


def _search_a_million() -> None:
    """Print the bytes of the data, and the peak that the data and the search add to the process."""
    model = KNeighborsOTWClassifier(window=WINDOW, waste_cost=1, beta=0, split_sign=False)
    queries = series(QUERIES, walks=True, seed=0)
    model.fit(queries, np.arange(QUERIES) % 2).predict(queries)
    before = _resident("VmRSS")
    references = series(1_000_000, walks=True, seed=1)
    model.fit(references, np.arange(len(references)) % 2).predict(queries)
    print(references.nbytes, _resident("VmHWM") - before)


def measure() -> Iterator[Ratio]:
    for kind, walks in (("random walks", True), ("white noise", False)):
        data = series(QUERIES, walks=walks, seed=0), series(100_000, walks=walks, seed=1)
        search = partial(OTW(WINDOW).nearest, *data, 1)
        ours, full, unbounded, eager = side_by_side(
            search,
            partial(every_distance, *data),
            partial(search, bound=False),
            partial(search, steps=32),
            rounds=3,
        )
        work = f"1-NN, 1,000 queries in 100,000 series of length 128, {kind}"
        yield Ratio(work, "blocks of `pairwise_otw`", ours, full)
        yield Ratio(work, "itself without the lower bound", ours, unbounded)
        yield Ratio(work, "itself, abandoning every 32 steps", ours, eager)

    if sys.platform == "linux":
        command = [sys.executable, "-m", "benchmarks.neighbours"]
        output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
        size, peak = (int(number) / 1e6 for number in output.split())
        work = "peak memory of data, fit and 1,000 queries, 1,000,000 series of length 128"
        yield Ratio(work, "the data alone", peak, size, at_most=2, unit="MB")


if __name__ == "__main__":
    _search_a_million()
