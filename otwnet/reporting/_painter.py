"""A second process that draws a command's pictures.

It imports Matplotlib while the command imports torch, which spares a small run a sixth of its time.
Whatever it cannot do, the command does itself, so errors and warnings come as they would without.
"""

import io
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, ParamSpec

Arguments = ParamSpec("Arguments")
DONE, FAILED = b"+", b"-"

_painters: list[Any] = []  # the one process, while there is one


@contextmanager
def painter() -> Iterator[None]:
    """Within this, the functions that are marked `painted` run in the second process."""
    command = [sys.executable, "-P", "-c", f"import {__name__} as m; m.serve()"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with suppress(OSError):
        _painters.append(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, env=environment)
        )
    try:
        yield
    finally:
        while _painters:
            process = _painters.pop()
            process.terminate()
            process.communicate()


def painted(plot: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Mark a function that writes a picture from plain data."""

    @wraps(plot)
    def anywhere(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        for process in _painters:
            job = pickle.dumps((anywhere, args, kwargs))
            with suppress(OSError):  # it has died
                pickle.dump(job, process.stdin)
                process.stdin.flush()
                if process.stdout.read(1) == DONE:
                    return
        plot(*args, **kwargs)

    return anywhere


def serve() -> None:
    """Draw one picture after another, until the command ends this process or is itself gone."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that no partial file stays
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        _warm_up()
        while True:
            answers.write(_outcome(pickle.load(sys.stdin.buffer)))
            answers.flush()
    finally:
        os._exit(0)  # the command waits, and Python's own way out is slow


def _warm_up() -> None:
    """Load the fonts, and the modules that Matplotlib imports only as it saves."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(1, 1))
    drawing.subplots()
    drawing.savefig(io.BytesIO(), format="png")


def _outcome(job: bytes) -> bytes:
    try:
        with warnings.catch_warnings(record=True) as raised:
            plot, args, kwargs = pickle.loads(job)
            plot(*args, **kwargs)
    except Exception:
        return FAILED
    return FAILED if raised else DONE
