"""A fitted module at work on NumPy arrays, which is how a `Predictor` runs it on the CPU.

An operation of torch costs several microseconds whatever its size, and one answer takes hundreds.
So a module that sets `takes_arrays` is written for tensors and arrays alike. Tensors serve
gradients, devices and the export; on arrays it may hand a step to a compiled kernel.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from otwnet.data._euclidean import product

Either = Any  # a tensor or an array
CACHE_LINE = 64  # bytes


def on_arrays(module: nn.Module, *, wide: bool = False) -> Any:
    """A twin of `module` whose parameters and buffers are arrays in the same memory.

    Any part that does not take arrays still runs in torch, and if `wide` in float64.
    """
    if not (isinstance(module, nn.ModuleDict) or getattr(module, "takes_arrays", False)):
        return _Widened(module) if wide else _InTorch(module)
    twin = object.__new__(type(module))
    parts = {name: on_arrays(part, wide=wide) for name, part in module.named_children()}
    tensors = *module.named_parameters(recurse=False), *module.named_buffers(recurse=False)
    arrays = {name: tensor.contiguous().numpy(force=True) for name, tensor in tensors}
    vars(twin).update(vars(module), **parts, **arrays, _modules=parts)
    return twin


def in_torch(function: Callable[..., Any], device: Any, *arrays: np.ndarray | None) -> np.ndarray:
    """Call a `function` of tensors on `device`, without a gradient and outside any autocast."""
    tensors = (None if one is None else torch.as_tensor(one, device=device) for one in arrays)
    with torch.no_grad(), ExitStack() as stack:
        for kind in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(kind, enabled=False))
        return function(*tensors).cpu().numpy()


class _InTorch:
    def __init__(self, module: nn.Module) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def __call__(self, *arrays: np.ndarray | None) -> np.ndarray:
        return in_torch(self._module, "cpu", *arrays)


class _Widened(_InTorch):
    @cached_property
    def _copy(self) -> nn.Module:
        return deepcopy(self._module).double()

    def __call__(self, *arrays: Any) -> np.ndarray:
        return in_torch(self._copy, "cpu", *map(widened, arrays))


def library(x: Either) -> Any:
    """numpy or torch, whichever `x` is of."""
    return np if isinstance(x, np.ndarray) else torch


def joined(parts: Sequence[Either], axis: int) -> Either:
    return library(parts[0]).concatenate(parts, axis)


def at(x: Either, places: Any) -> Either:
    """`x[..., places]`, for a sequence of them."""
    if isinstance(x, np.ndarray):
        return x.take(places, -1)
    return x.index_select(-1, torch.tensor(list(map(int, places)), device=x.device))


def constant(values: np.ndarray, *, like: Either) -> Either:
    """`values`, ready to meet `like` in an operation."""
    return values if isinstance(like, np.ndarray) else like.new_tensor(values.tolist())


def widened(x: Either) -> Either:
    """In float64, where the device has it."""
    if isinstance(x, np.ndarray):
        return x.astype(np.float64, copy=False)
    return x if x.device.type == "mps" else x.double()


def times(a: Either, b: Either) -> Either:
    """`a @ b`. Products round differently for each size of batch, so arrays take float64."""
    return product(widened(a), widened(b)) if isinstance(a, np.ndarray) else a @ b.to(a.dtype)


def roomy(*shape: int, like: Tensor) -> Tensor:
    """An empty tensor that starts on a cache line.

    It is NumPy's memory, which asks for large pages. Torch's small ones take longer to get than
    to fill.
    """
    size = math.prod(shape) * like.element_size()
    room = np.empty(size + CACHE_LINE, np.uint8)
    own = room[-room.ctypes.data % CACHE_LINE :][:size].view(like.numpy(force=True).dtype)
    return torch.from_numpy(own.reshape(shape))
