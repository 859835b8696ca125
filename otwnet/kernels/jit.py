"""Compiling numba kernels and running them on torch's threads.

A kernel is a serial function `kernel(part, parts, *args)` that does its share of the work, and a
twin `threaded(parts, *args)` that calls it in a `prange`. Each output is computed by one part in
a fixed order, so results do not depend on the number of threads.
"""

import logging
import os
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import torch
from numba.core import event

WORK_PER_THREAD = 100_000  # inner steps, about 5 µs; less does not repay waking a thread

_log = logging.getLogger(__name__)
# Not every threading layer of numba may be entered twice at once, or after a fork. Whoever finds
# this lock taken runs serially.
_pool = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_pool.acquire, blocking=False))

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` for a kernel that Python calls, cached wherever a folder is writable."""
    if function is None:
        return partial(jit, **options)
    try:
        return numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS, **options)


def inner(function: Callable[..., Any]) -> Any:
    """`numba.njit` for a step that only kernels call, and that allocates nothing.

    Without a Python wrapper and reference counts it compiles faster and its loops stay clean.
    """
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


def run(kernel: Callable[..., None], threaded: Callable[..., None], work: int, *args: Any) -> None:
    """Run a kernel on as many of torch's threads as `work`, a count of inner steps, repays."""
    parts = min(torch.get_num_threads(), work // WORK_PER_THREAD)
    if parts < 2 or not _pool.acquire(blocking=False):
        kernel(0, 1, *args)
        return
    try:
        parts = min(parts, _start_pool())
        if numba.get_num_threads() != parts:
            numba.set_num_threads(parts)
        threaded(parts, *args)
    finally:
        _pool.release()


@inner
def share(count: int, part: int, parts: int) -> range:
    """The items out of `count` that fall to `part`."""
    return range(count * part // parts, count * (part + 1) // parts)


@cache
def _start_pool() -> int:
    """Start numba's threads and return their number. Doing so resets torch's, so restore that."""
    threads = torch.get_num_threads()
    numba.get_num_threads()
    torch.set_num_threads(threads)
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


class _CompileNotice(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self._announce()

    def on_end(self, ended: event.Event) -> None:
        pass

    @staticmethod
    @cache
    def _announce() -> None:
        _log.info("Compiling kernels for this processor. Later runs load them from a cache.")


event.register("numba:compile", _CompileNotice())
