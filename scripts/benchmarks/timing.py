"""How every figure is taken: beside its peer, after warm-up, as the median of several rounds."""

import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

SHORTEST_ROUND = 0.1  # seconds; quick calls are repeated to fill it
PAUSE = (
    0.15  # before each round: one library's idle threads spin for a while, in the next one's way
)

OTWNET = (sys.executable, "-m", "otwnet")
MOTE_STRAIN = ("train", "model=otwnet", "data=MoteStrain")

# A child starts out with its parent's peak memory, so a small process stands between.
_GO_BETWEEN = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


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

    @property
    def value(self) -> float:
        """The ratio in the direction of its target; without one, a gain if we are ahead."""
        return self.theirs / self.ours if self.is_gain else self.ours / self.theirs

    @property
    def is_gain(self) -> bool:
        return self.at_least is not None or (self.at_most is None and self.ours < self.theirs)

    @property
    def margin(self) -> float | None:
        """By what factor the target is beaten; below 1 it is missed."""
        if self.at_least is not None:
            return self.value / self.at_least
        return None if self.at_most is None else self.at_most / self.value


def side_by_side(*calls: Callable[[], Any], rounds: int = 7) -> list[float]:
    """Median seconds of each call.

    They take turns in a new order each round, so neither drift nor what ran before favours one.
    """
    for call in calls:
        call()
    times: list[list[float]] = [[] for _ in calls]
    turns, order = list(zip(calls, times, strict=True)), random.Random(0)
    for _ in range(rounds):
        for call, seconds in order.sample(turns, len(turns)):
            time.sleep(PAUSE)
            count, start = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - start) < SHORTEST_ROUND:
                call()
                count += 1
            seconds.append(elapsed / count)
    return [statistics.median(seconds) for seconds in times]


def in_cpu_time(*calls: Callable[[], Any], rounds: int = 3) -> list[float]:
    """Median CPU seconds of each call on one thread, which other work on the machine moves little.

    For calls that take long, in turns. The caller warms them up, on a small input.
    """
    import numba
    import torch
    from threadpoolctl import threadpool_limits

    numba.set_num_threads(1)
    torch.set_num_threads(1)
    times: list[list[float]] = [[] for _ in calls]
    with threadpool_limits(1):
        for _ in range(rounds):
            for call, seconds in zip(calls, times, strict=True):
                start = time.process_time()
                call()
                seconds.append(time.process_time() - start)
    return [statistics.median(seconds) for seconds in times]


def process(command: Sequence[str], *, check: bool = True, **options: Any) -> Callable[[], Any]:
    """A call that runs `command` as a whole process, silently."""
    return lambda: subprocess.run(command, check=check, capture_output=True, **options)


def peak_memory(command: Sequence[str], **options: Any) -> float:
    """The most memory, in GB, that `command` holds as a whole process. Not for Windows."""
    peak = int(process([sys.executable, "-c", _GO_BETWEEN, *command], **options)().stdout)
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9
