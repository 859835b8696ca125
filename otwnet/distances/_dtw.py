"""Dynamic time warping, and its smooth form Soft-DTW (Cuturi and Blondel, ICML 2017)."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.distances._arguments import Series, Span, check_span, flag, number, operands, padded
from otwnet.distances._backend import Backend, choose
from otwnet.distances._dtw_pairs import distances

Lengths = Tensor | np.ndarray | Sequence[int] | None


def dtw(
    x: Series,
    y: Series,
    *,
    band: Span = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    backend: Backend = "auto",
) -> Series:
    """DTW between `x` and `y`, row by row: the least sum of squared differences along a path.

    No square root is taken. All channels share the path, and the gradient holds it fixed.

    Args:
        x, y: Tensors or arrays of shape `(T,)`, `(N, T)` or `(N, C, T)`, whose `T` may differ, or
            lists of series of any lengths. A lone series is compared with every row of the other
            argument.
        band: The Sakoe-Chiba radius: how far the path may stray beyond what the difference in
            length calls for. An int counts samples, a float in (0, 1] is a share of the pair's
            greater length, and None sets no limit.
        x_lengths, y_lengths: The length of each series, if they are padded at the end. The padding
            may hold anything, and its gradient is zero.
        backend: "auto", "torch", "numba" (CPU) or "triton" (CUDA).

    Returns:
        Distances `(N,)`, or a scalar for two lone series, of the kind, dtype and device of the
        arguments. A series with a NaN or infinite value has NaN distances.
    """
    return _compare(x, y, x_lengths, y_lengths, band, backend, paired=True)


def pairwise_dtw(
    x: Series,
    y: Series | None = None,
    *,
    band: Span = None,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    backend: Backend = "auto",
) -> Series:
    """DTW from each of the `N` series of `x` to each of the `M` of `y`, as `(N, M)`.

    Without `y`, `x` is compared with itself, in half the time. The other arguments are those of
    `dtw`.
    """
    return _compare(x, y, x_lengths, y_lengths, band, backend, paired=False)


def soft_dtw(
    x: Series,
    y: Series,
    *,
    gamma: float = 1.0,
    band: Span = None,
    divergence: bool = False,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    backend: Backend = "auto",
) -> Series:
    """Soft-DTW between `x` and `y`, row by row: -γ log Σ exp(-cost / γ) over all paths.

    Args:
        gamma: The smoothing γ, above 0. As it shrinks, the result rises to DTW.
        divergence: Subtract half the Soft-DTW of each series with itself. Soft-DTW can be
            negative; the divergence is zero for equal series. It is computed in float64.

    The other arguments and the result are those of `dtw`.
    """
    soft = number("gamma", gamma, positive=True), flag("divergence", divergence)
    return _compare(x, y, x_lengths, y_lengths, band, backend, *soft, paired=True)


def pairwise_soft_dtw(
    x: Series,
    y: Series | None = None,
    *,
    gamma: float = 1.0,
    band: Span = None,
    divergence: bool = False,
    x_lengths: Lengths = None,
    y_lengths: Lengths = None,
    backend: Backend = "auto",
) -> Series:
    """Soft-DTW from each of the `N` series of `x` to each of the `M` of `y`, as `(N, M)`.

    Without `y`, `x` is compared with itself, in half the time. The other arguments are those of
    `soft_dtw`.
    """
    soft = number("gamma", gamma, positive=True), flag("divergence", divergence)
    return _compare(x, y, x_lengths, y_lengths, band, backend, *soft, paired=False)


def _compare(
    x: Any,
    y: Any,
    x_lengths: Lengths,
    y_lengths: Lengths,
    band: Span,
    backend: str,
    gamma: float = 0.0,
    divergence: bool = False,
    *,
    paired: bool,
) -> Any:
    (x, x_lengths), (y, y_lengths) = _batch("x", x, x_lengths), _batch("y", y, y_lengths)
    given = operands(x, y, paired=paired, same_length=False)
    check_span("band", band, least=0)
    if band is not None:  # as a plain number, which is all that an operator takes
        band = int(band) if isinstance(band, Integral) else float(band)
    layout = "rows" if paired else "upper" if y is None else "all"
    if y is None and y_lengths is not None:
        raise InputError("y_lengths was given without y; x_lengths is enough to compare x with x.")
    a, b = given.x, given.y
    a_lengths = _checked("x_lengths", x_lengths, x, a)
    b_lengths = a_lengths if y is None else _checked("y_lengths", y_lengths, y, b)
    if divergence and a.device.type != "mps":  # which has no float64
        # For close series the three terms cancel in all the digits that float32 has.
        a, b = a.double(), b.double()
    backend = choose(backend, a, _probe_soft if gamma else _probe)

    out = distances(a, b, a_lengths, b_lengths, band, gamma, layout, backend)
    if divergence:
        if y is None:
            a_own = b_own = out.diagonal()
        else:
            a_own = distances(a, a, a_lengths, a_lengths, band, gamma, "rows", backend)
            b_own = distances(b, b, b_lengths, b_lengths, band, gamma, "rows", backend)
        out = out - ((a_own if paired else a_own[:, None]) + b_own) / 2
    return given.result(out)


def _batch(name: str, series: Any, lengths: Lengths) -> tuple[Any, Lengths]:
    batch, own = padded(name, series)
    if own and lengths is not None:
        raise InputError(f"The series in {name} have their own lengths. Remove {name}_lengths.")
    return batch, own or lengths


def _checked(name: str, lengths: Lengths, argument: Any, series: Tensor) -> Tensor | None:
    """One int64 for each of `series`. Their range is checked where they are read."""
    if lengths is None:
        return None
    lone = (argument.ndim if isinstance(argument, Tensor) else np.ndim(argument)) == 1
    count = 1 if lone else len(argument)
    remedy = f"{name} must hold one whole number for each of the {count} series"
    if not isinstance(lengths, Tensor):
        try:
            lengths = torch.tensor(lengths.tolist() if isinstance(lengths, np.ndarray) else lengths)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{remedy}.") from error
    whole = not (lengths.is_floating_point() or lengths.is_complex() or lengths.dtype == torch.bool)
    if lengths.ndim > 1 or lengths.numel() != count or (count and not whole):
        raise InputError(f"{remedy}, not {lengths.dtype} of shape {tuple(lengths.shape)}.")
    return lengths.long().expand(series.shape[0])


def _probe(x: Tensor, y: Tensor, backend: str, gamma: float = 0.0) -> Tensor:
    return distances(x[:1], y[:2, :, 2:], None, None, 32, gamma, "all", backend)


def _probe_soft(x: Tensor, y: Tensor, backend: str) -> Tensor:
    return _probe(x, y, backend, gamma=20.0)
