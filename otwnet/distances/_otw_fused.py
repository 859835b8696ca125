"""OTW on the compiled kernels, joined to autograd."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from otwnet.distances import _otw_plain
from otwnet.distances._operator import array, operator


def _matrix_like(x: Tensor, y: Tensor, *_: Any) -> Tensor:
    return x.new_empty(x.shape[0], y.shape[0])


@operator(_matrix_like)
def _otw_forward(x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float) -> Tensor:
    from otwnet.kernels import otw_cpu

    return torch.from_numpy(otw_cpu.forward(array(x), array(y), (window, waste_cost, beta)))


@operator(lambda a, b, *_: b.new_empty(b.shape))
def _otw_backward(
    a: Tensor, b: Tensor, grad: Tensor, window: int, waste_cost: float, beta: float
) -> Tensor:
    from otwnet.kernels import otw_cpu

    out = b.new_empty(b.shape)
    otw_cpu.backward(array(a), array(b), array(grad), (window, waste_cost, beta), out.numpy())
    return out


@operator(_matrix_like)
def _otw_triton_forward(
    a: Tensor, b: Tensor, window: int, waste_cost: float, beta: float
) -> Tensor:
    from otwnet.kernels.cuda import otw_triton

    return otw_triton.forward(a, b, beta, waste_cost)


@operator(lambda a, b, *_: b.new_empty(b.shape))
def _otw_triton_backward(
    a: Tensor, b: Tensor, grad: Tensor, window: int, waste_cost: float, beta: float
) -> Tensor:
    from otwnet.kernels.cuda import otw_triton

    return otw_triton.backward(a, b, grad, beta, waste_cost)


_KERNELS: dict[str, tuple[Callable[..., Tensor], Callable[..., Tensor]]] = {
    "numba": (_otw_forward, _otw_backward),
    "triton": (_otw_triton_forward, _otw_triton_backward),
}


class _PairwiseOTW(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, settings: Any, backend: str) -> Tensor:
        ctx.save_for_backward(x, y)
        ctx.settings, ctx.backend = settings, backend
        return _KERNELS[backend][0](x, y, *settings)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, y = ctx.saved_tensors
        # The distance is symmetric, so one function gives either gradient. If that gradient is
        # to be differentiated in turn, it must come from torch.
        gradient = _plain_gradient if torch.is_grad_enabled() else _KERNELS[ctx.backend][1]
        grad_x = gradient(y, x, grad.T, *ctx.settings) if ctx.needs_input_grad[0] else None
        grad_y = gradient(x, y, grad, *ctx.settings) if ctx.needs_input_grad[1] else None
        return grad_x, grad_y, None, None


def _plain_gradient(a: Tensor, b: Tensor, grad: Tensor, *settings: Any) -> Tensor:
    b = b.view_as(b)  # `a` may be the same tensor, and its share must not be counted here
    return torch.autograd.grad(_otw_plain.pairwise(a, b, *settings), b, grad, create_graph=True)[0]


def pairwise(
    x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float, backend: str
) -> Tensor:
    """OTW `(N, M)` between series `(N, C, T)` and `(M, C, T)`."""
    if backend == "triton":  # its kernels take windowed sums, which torch makes well on a GPU
        level = _otw_plain.common_level(y)
        x, y = (_otw_plain.windowed_sums(series, window, level) for series in (x, y))
        window = 1
    if x is y:
        y = y.view_as(y)  # torch.compile refuses one tensor as two inputs
    return _PairwiseOTW.apply(x, y, (window, waste_cost, beta), backend)
