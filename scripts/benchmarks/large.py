"""How the fit of the sliding model grows with the number of series.

$OTWNET_LARGE may name an .npz file with at least 40,000 series `X` and labels `y`, to be used
instead of random walks. Each figure is from one call, in CPU seconds over all threads.
"""

import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.timing import Ratio
from otwnet.estimators import OTWNetClassifier

MANY, FEW, LENGTH, CLASSES = 40_000, 4_000, 256, 5


def walks(count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Random walks, each with a faint burst somewhere, whose frequency is the class."""
    random, steps = np.random.default_rng(seed), np.arange(LENGTH)
    y = random.integers(CLASSES, size=count)
    since = steps - random.uniform(32, LENGTH - 32, (count, 1))
    burst = np.exp(-((since / 20) ** 2)) * np.sin((0.6 + 0.15 * y[:, None]) * since)
    return (random.normal(size=(count, LENGTH)).cumsum(1) + 2 * burst).astype(np.float32), y


def cpu_seconds(call: Callable[..., Any], *args: Any) -> float:
    start = time.process_time()
    call(*args)
    return time.process_time() - start


def measure() -> Iterator[Ratio]:
    if path := os.environ.get("OTWNET_LARGE"):
        with np.load(path) as arrays:
            rows = np.random.default_rng(0).permutation(len(arrays["y"]))[:MANY]
            X, y = arrays["X"][rows], arrays["y"][rows]
    else:
        X, y = walks(MANY)
    model = OTWNetClassifier(model="sliding_otwnet")
    model.fit(X[:100], y[:100]).predict(X[:100])
    few, many = (cpu_seconds(model.fit, X[:count], y[:count]) for count in (FEW, MANY))
    work = f"`sliding_otwnet`, fitting {MANY:,} series, CPU time"
    yield Ratio(work, "predicting them", many, cpu_seconds(model.predict, X), at_most=6)
    yield Ratio(work, f"fitting {FEW:,}", many, few, at_most=11)
