"""How the fit of the sliding model grows with the number of series.

$OTWNET_LARGE may name an .npz file with at least 40,000 series `X` and labels `y`, to be used
instead of random walks. Each figure is from one call, in CPU seconds over all threads.

Run from scripts/, `python -m benchmarks.large 1000000 [overrides]` instead streams that many random
walks through `otwnet train`, and prints its peak memory.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import OTWNET, Ratio, peak_memory

MANY, FEW, LENGTH, CLASSES = 40_000, 4_000, 256, 5
FILE_SERIES, TEST_SERIES = 20_000, 5_000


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
    from otwnet.estimators import OTWNetClassifier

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


def stream(count: int, overrides: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizes = {f"part{at}": min(FILE_SERIES, count - at) for at in range(0, count, FILE_SERIES)}
        for seed, (file, size) in enumerate(({"test": TEST_SERIES} | sizes).items()):
            X, y = walks(size, seed)
            np.savez(folder / file, X=X, y=y)
        data = ["data=files", f"data.train={folder}/part*.npz", f"data.test={folder}/test.npz"]
        settings = ["model=sliding_otwnet", "logger=none", f"output_dir={folder}/run", *overrides]
        peak, times = peak_memory([*OTWNET, "train", *data, *settings]), os.times()
        accuracy = json.loads((folder / "run/metrics.json").read_bytes())["test_accuracy"]
    seconds = times.children_user + times.children_system
    print(f"{count:,} series: {peak:.2f} GB, {seconds:.0f} CPU seconds, accuracy {accuracy:.4f}")


if __name__ == "__main__":
    stream(int(sys.argv[1]), sys.argv[2:])
