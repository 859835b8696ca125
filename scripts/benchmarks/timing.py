"""How every figure is taken: beside its peer, after warm-up, as the median of several rounds."""

import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

SHORTEST_ROUND = 0.05  # seconds; quick calls are repeated to fill it


@dataclass(frozen=True)
class Ratio:
    """Our cost and a peer's for the same work.

    `at_most` bounds `ours / theirs`; `at_least` bounds the gain `theirs / ours`.
    """

    work: str
    against: str
    ours: float
    theirs: float
    at_most: float | None = None
    at_least: float | None = None
    unit: str = "s"


def side_by_side(*calls: Callable[[], Any], rounds: int = 7) -> list[float]:
    """Median seconds of each call. They take turns, so that drift affects all alike."""
    for call in calls:
        call()
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, seconds in zip(calls, times, strict=True):
            count, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < SHORTEST_ROUND:
                call()
                count += 1
            seconds.append(elapsed / count)
    return [statistics.median(seconds) for seconds in times]


def process(command: Sequence[str], *, check: bool = True, **options: Any) -> Callable[[], Any]:
    """A call that runs `command` as a whole process, silently."""
    return lambda: subprocess.run(command, check=check, capture_output=True, **options)
