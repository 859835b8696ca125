"""A generator for the constructors of layers, which take none."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

_DRAWS = {
    *(nn.init.kaiming_uniform_, nn.init.normal_, nn.init.uniform_),
    *(Tensor.normal_, Tensor.uniform_, torch.rand, torch.randint, torch.randn, torch.randperm),
}


class DrawingFrom(TorchFunctionMode):
    """In this block, and in this thread alone, first weights are drawn from `generator`.

    Seeding torch's global generator instead would disturb other threads, and be disturbed by them.
    """

    def __init__(self, generator: torch.Generator) -> None:
        super().__init__()
        self.generator = generator

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if function in _DRAWS and kwargs.get("generator") is None:
            kwargs = {**kwargs, "generator": self.generator}
        return function(*args, **kwargs)
