"""Compiling numba kernels: cached where possible, and announced when it takes time."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
from numba.core import event

_log = logging.getLogger(__name__)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit` for a kernel that Python calls, cached wherever a folder is writable."""
    if function is None:
        return partial(jit, **options)
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, **options)(function)


def inner(function: Callable[..., Any] | None = None, **more: Any) -> Any:
    """`numba.njit` for a step that only kernels call, and that allocates nothing.

    Without a Python wrapper and reference counts it compiles faster and its loops stay clean.
    """
    if function is None:
        return partial(inner, **more)
    options = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False, **more}
    return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """`inner` for a step that is called so often that passing its arrays would show."""
    return inner(function, forceinline=True)


class _CompileNotice(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    def on_start(self, started: event.Event) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("otwnet."):
            self._announce()

    def on_end(self, ended: event.Event) -> None:
        pass

    @staticmethod
    @cache
    def _announce() -> None:
        _log.info("Compiling kernels for this processor. Later runs load them from a cache.")


event.register("numba:compile", _CompileNotice())
