"""Kernels as operators of torch, which `torch.compile` calls without looking inside."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_library = torch.library.Library("otwnet", "FRAGMENT")


def operator(shapes: Callable[..., Any]) -> Callable[[Kernel], Kernel]:
    """Register an annotated function of tensors; `shapes` returns empty tensors like its results.

    `torch.library.custom_op` does this too, but imports the compiler, for seconds, at its first
    call. Gradients are the business of an `autograd.Function` around the operator.
    """

    def register(kernel: Kernel) -> Kernel:
        name = kernel.__name__.lstrip("_")
        _library.define(name + torch.library.infer_schema(kernel, mutates_args=()))
        _library.impl(name, kernel, "CompositeExplicitAutograd")
        torch.library.register_fake(f"otwnet::{name}", shapes, lib=_library)
        registered = getattr(torch.ops.otwnet, name).default

        @wraps(kernel)
        def call(*args: Any) -> Any:
            # torch's dispatcher costs as much as a small kernel, so plain calls go around it.
            plain = type(args[0]) in (Tensor, torch.nn.Parameter)
            return (registered if torch.compiler.is_compiling() or not plain else kernel)(*args)

        return cast(Kernel, call)

    return register


def array(tensor: Tensor) -> np.ndarray:
    """A CPU tensor as a C-contiguous array, sharing its memory where possible."""
    return tensor.contiguous().numpy(force=True)
