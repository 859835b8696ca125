"""The backends, and the one that `auto` picks."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Literal

import torch
from torch import Tensor

from otwnet._errors import InputError

Backend = Literal["auto", "torch", "numba", "triton"]
KERNELS = {"cpu": "numba", "cuda": "triton"}  # by type of device; "torch" runs on any

# A small use of a distance, `probe(x, y, backend)`, by which its Triton kernels are checked.
Probe = Callable[[Tensor, Tensor, str], Tensor]


_thread = threading.local()


def check_backend(backend: str) -> None:
    """Check the name of a backend."""
    if backend not in ("auto", "torch", *KERNELS.values()):
        raise InputError(f"backend must be 'auto', 'torch', 'numba' or 'triton', not {backend!r}.")


def usable_device(device: str | torch.device) -> torch.device:
    """Check that values can be put on `device` and fetched back."""
    try:
        torch.zeros(1, device=torch.device(device)).cpu()
    except Exception as error:  # torch has another class for each way of lacking a device
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(f"device={device} cannot be used ({reason}). Use device=cpu.") from None
    return torch.device(device)


def choose(backend: str, series: Tensor, probe: Probe | None = None) -> str:
    """The backend that will serve `series`. Without a `probe` there is no Triton kernel."""
    check_backend(backend)
    if backend == "torch" or (backend == "auto" and is_exporting()):
        return "torch"
    interpreted = backend == "triton" and os.environ.get("TRITON_INTERPRET") == "1"
    kernel = "triton" if interpreted else KERNELS.get(series.device.type)
    if backend not in ("auto", kernel):
        raise InputError(
            f"backend={backend!r} cannot take series on {series.device}; use backend='auto'."
        )
    if kernel != "triton":
        return kernel or "torch"
    return _checked_triton(backend, probe, series.device, series.dtype)


def _checked_triton(
    backend: str, probe: Probe | None, device: torch.device, dtype: torch.dtype
) -> str:
    if backend == "auto":
        return "triton" if probe and _triton_works(probe, device, dtype) else "torch"
    fault = _triton_fault(probe, device, dtype) if probe else "there is no kernel"
    if fault:
        raise InputError(f"backend='triton' cannot be used: {fault}. Use backend='auto'.")
    return "triton"


# Keeps torch.compile out of the self-check. This is `torch.compiler.assume_constant_result`
# without its import of the compiler.
vars(_checked_triton)["_dynamo_marked_constant"] = True


def is_plain_inference(backend: str, series: Tensor) -> bool:
    """Whether numba serves `series`, and nothing in torch needs to see the operations."""
    if torch.is_grad_enabled() or torch.compiler.is_compiling() or type(series) is not Tensor:
        return False
    has_tangent = torch.autograd.forward_ad.unpack_dual(series).tangent is not None
    return backend in ("auto", "numba") and series.is_cpu and not (has_tangent or is_exporting())


def is_exporting() -> bool:
    """Whether a graph is being recorded that must run without this package."""
    return is_recording() or torch.compiler.is_exporting() or torch.jit.is_tracing()


def is_recording() -> bool:
    """Whether that is done by our own exporter, which can also write the sliding kernel."""
    return getattr(_thread, "is_recording", False)


@contextmanager
def recording() -> Iterator[None]:
    """Within this, and in this thread, `is_recording` holds."""
    _thread.is_recording = True
    try:
        yield
    finally:
        _thread.is_recording = False


@cache
def _triton_works(probe: Probe, device: torch.device, dtype: torch.dtype) -> bool:
    fault = _triton_fault(probe, device, dtype)
    if fault:
        warnings.warn(f"Using the slower PyTorch path on {device}: {fault}.", stacklevel=2)
    return not fault


@cache
def _triton_fault(probe: Probe, device: torch.device, dtype: torch.dtype) -> str | None:
    """What is wrong, if anything, with Triton's values and gradients beside the PyTorch path's."""

    def outcome(backend: str) -> Tensor:
        # Quarters add up exactly, so that rounding cannot turn a slope or a path.
        values = torch.randint(-64, 64, (8, 2, 37), generator=torch.Generator().manual_seed(0)) / 4
        x, y = (part.to(device, dtype).requires_grad_() for part in values.split([3, 5]))
        distances = probe(x, y, backend)
        parts = (distances, *torch.autograd.grad(distances.sum(), (x, y)))
        return torch.cat([part.detach().flatten() for part in parts])

    with torch.inference_mode(False), torch.enable_grad():
        expected = outcome("torch")
        try:
            actual = outcome("triton")
        except Exception as error:  # no Triton, no C compiler, a device too old, and more
            return f"the Triton kernel did not run ({type(error).__name__}: {error})"
    if not torch.allclose(actual, expected, rtol=1e-3, atol=1e-2):
        return "the Triton kernel's result differs from the PyTorch path's"
    return None
