"""What the commands cost beyond their work: start-up and sweeps."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import MOTE_STRAIN, OTWNET, Ratio, process, side_by_side

OFFLINE = {**os.environ, "WANDB_MODE": "offline"}
ROUNDS = 3


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield from start_up(folder)
        yield from training(folder)
        yield from memory(folder)


def _command(folder: Path, *arguments: str, check: bool = True) -> Callable[[], Any]:
    return process([*OTWNET, *arguments], check=check, cwd=folder, env=OFFLINE)


def _importing(module: str) -> Callable[[], Any]:
    return process([sys.executable, "-c", f"import {module}"])


def start_up(folder: Path) -> Iterator[Ratio]:
    from otwnet.data.datasets._names import find_on_disk

    series = find_on_disk("MoteStrain")[0]
    _command(folder, *MOTE_STRAIN, "logger=none", "output_dir=run")()
    files = ("checkpoint=run/model.ckpt", f"input={series}", "output=labels.csv")
    cases = {
        "`otwnet predict` on 20 series, whole process": (_command(folder, "predict", *files), 2),
        "`otwnet --help`": (_command(folder, "--help"), 0.5),
        "`otwnet train --help`": (_command(folder, "train", "--help"), 0.5),
        "a mistyped key": (_command(folder, "train", "model.windw=5", check=False), 0.5),
    }
    calls = [call for call, _ in cases.values()]
    torch, *times = side_by_side(_importing("torch"), *calls, rounds=ROUNDS)
    for (work, (_, limit)), seconds in zip(cases.items(), times, strict=True):
        yield Ratio(work, "`import torch`", seconds, torch, at_most=limit)


def training(folder: Path) -> Iterator[Ratio]:
    """With the default logger, W&B, offline."""
    lightning, one = side_by_side(
        _importing("lightning"), _command(folder, *MOTE_STRAIN), rounds=ROUNDS
    )
    work = "`otwnet train data=MoteStrain`, whole process"
    yield Ratio(work, "`import lightning`", one, lightning, at_most=2)

    start = time.perf_counter()
    _command(folder, *MOTE_STRAIN, "-m", "seed=range(20)")()
    yield Ratio(
        "twenty MoteStrain jobs in one sweep, with its report",
        "twenty times the median of that one command",
        time.perf_counter() - start,
        20 * one,
        at_least=3,
    )


def memory(folder: Path, jobs: int = 200) -> Iterator[Ratio]:
    """Resident memory as each job of a sweep starts. The jobs are short, and log to W&B."""
    command = [*OTWNET, *MOTE_STRAIN, "-m", f"seed=range({jobs})", "trainer.max_epochs=2"]
    megabytes = []
    with subprocess.Popen(command, cwd=folder, env=OFFLINE, stdout=subprocess.PIPE) as sweep:
        for line in sweep.stdout:
            if re.match(rb"\[\d+/\d+\]", line):
                kilobytes = subprocess.check_output(["ps", "-o", "rss=", "-p", str(sweep.pid)])
                megabytes.append(int(kilobytes) / 1024)
    if sweep.returncode:
        raise RuntimeError("The sweep failed.")
    yield Ratio(
        f"memory in the last ten of {jobs} jobs of a sweep",
        "memory in jobs 11 to 20",
        statistics.median(megabytes[-10:]),
        statistics.median(megabytes[10:20]),
        at_most=1.05,
        unit="MB",
    )
