"""Optimal Transport Warping (Latorre, Liu, Sahoo and Hoi, ICASSP 2023)."""

import torch
from torch import Tensor

from otwnet.distances import _otw_fused, _otw_plain
from otwnet.distances._arguments import Series, Span, flag, number, operands, samples
from otwnet.distances._backend import Backend, choose


def otw(
    x: Series,
    y: Series,
    *,
    window: Span = None,
    waste_cost: float = 1.0,
    beta: float = 0.0,
    split_sign: bool = False,
    backend: Backend = "auto",
) -> Series:
    """OTW between `x` and `y`, row by row.

    With `A` and `B` the sums of the last `window` values at each of the `T` steps,

        OTW = waste_cost · h(A[T] - B[T]) + Σ_{t<T} h(A[t] - B[t])

    summed over channels, where `h` is the absolute value, rounded off within `beta` of zero.

    Args:
        x, y: Tensors or arrays of shape `(T,)`, `(N, T)` or `(N, C, T)`. A lone series is
            compared with every row of the other argument.
        window: How far mass may move: an int counts samples, a float in (0, 1] is a share of the
            length, and None is the whole series. A window of 1 gives the L1 distance.
        waste_cost: The price of a unit of mass that is left over at the end.
        beta: The smoothing. With 0 the distance is a metric; above 0 its gradient is continuous.
        split_sign: Transport the positive and the negative parts separately.
        backend: "auto", "torch", "numba" (CPU) or "triton" (CUDA).

    Returns:
        Distances `(N,)`, or a scalar for two lone series, of the kind, dtype and device of the
        arguments. A series with NaN has NaN distances.
    """
    given = operands(x, y, paired=True, same_length=True)
    a, b, settings = _prepared(given.x, given.y, window, waste_cost, beta, split_sign)
    choose(backend, a, _probe)  # every backend shares the one pass that a row needs
    return given.result(_otw_plain.paired(a, b, *settings))


def pairwise_otw(
    x: Series,
    y: Series | None = None,
    *,
    window: Span = None,
    waste_cost: float = 1.0,
    beta: float = 0.0,
    split_sign: bool = False,
    backend: Backend = "auto",
) -> Series:
    """OTW from each of the `N` series of `x` to each of the `M` of `y`, as `(N, M)`.

    Without `y`, `x` is compared with itself. The other arguments are those of `otw`. Memory is
    linear in the inputs and the result, also for the gradient.
    """
    given = operands(x, y, paired=False, same_length=True)
    a, b, settings = _prepared(given.x, given.y, window, waste_cost, beta, split_sign)
    return given.result(matrix(a, b, *settings, backend))


def matrix(
    x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float, backend: str
) -> Tensor:
    """`pairwise_otw` for series `(N, C, T)` and settings that are already checked."""
    return _pairwise(x, y, window, waste_cost, beta, choose(backend, x, _probe))


def smoothing(beta: float) -> float:
    """Check `beta`. Below 1e-20 it changes nothing beyond rounding, and `1 / beta` may overflow."""
    return float(beta) if number("beta", beta) >= 1e-20 else 0.0


def sign_parts(series: Tensor) -> Tensor:
    """The positive and the negative parts of `(N, C, T)` as channels, `(N, 2C, T)`."""
    return torch.cat([series, -series], 1).relu()


def _prepared(
    x: Tensor, y: Tensor, window: Span, waste_cost: float, beta: float, split_sign: bool
) -> tuple[Tensor, Tensor, tuple[int, float, float]]:
    window = samples("window", window, x.shape[-1])
    waste_cost, beta = number("waste_cost", waste_cost), smoothing(beta)
    if flag("split_sign", split_sign):
        x, y = sign_parts(x), sign_parts(y)
    return x, y, (window, waste_cost, beta)


def _pairwise(
    x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float, backend: str
) -> Tensor:
    if y.shape[0] == 0 or (backend != "torch" and x.shape[0] == 0):
        return (x[:, None] - y).sum((-2, -1))  # empty, yet part of the graph
    if backend == "torch":
        return _otw_plain.pairwise(x, y, window, waste_cost, beta)
    return _otw_fused.pairwise(x, y, window, waste_cost, beta, backend)


def _probe(x: Tensor, y: Tensor, backend: str) -> Tensor:
    return torch.stack([_pairwise(x, y, 5, 2.0, beta, backend) for beta in (0.0, 4.0)])
