"""DTW and Soft-DTW of many pairs, in chunks that fit a backend's memory, joined to autograd.

A backend is a module with `pairs_at_once` and `solve`. It gets a table whose rows are (series of x,
series of y, n, m, below, above): two lengths, and the band -below <= j - i <= above. A `gamma` of 0
means DTW. The `layout` says which pairs are wanted: "rows", "all", or the "upper" triangle.
"""

import math
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.types import Number

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, samples
from otwnet.distances._operator import operator

BACKENDS = {
    "torch": "otwnet.distances._dtw_plain",
    "numba": "otwnet.kernels.dtw_cpu",
    "triton": "otwnet.kernels.cuda.dtw_triton",
}
# Up to this many bytes, every pair's gradients are found along with its distance and kept. Beyond
# it the backward pass solves the pairs again, a chunk at a time.
KEPT_BYTES = 1 << 25


def pair_table(rows: Any, columns: Any, n: Any, m: Any, radius: Any) -> Tensor:
    """The table that a backend takes, `(P, 6)`, from five arrays `(P,)`.

    The band reaches `radius` beyond the diagonals through the first and the last cell. So it holds
    a path whatever the lengths, and swapping the series transposes it.
    """
    below, above = radius + np.maximum(n - m, 0), radius + np.maximum(m - n, 0)
    return torch.from_numpy(np.stack([rows, columns, n, m, below, above], 1, dtype=np.int64))


class _Side:
    """One argument: finite series with zeros for padding, and each one's length and radius."""

    def __init__(self, name: str, series: Tensor, lengths: Tensor | None, band: Span) -> None:
        count, _, length = series.shape
        if lengths is None:
            self.lengths = np.full(count, length)
            self.radii = np.full(count, samples("band", band, length, least=0))
        else:
            self.lengths = lengths.numpy(force=True)
            distinct, places = np.unique(self.lengths, return_inverse=True)
            for wrong in distinct[(distinct < 1) | (distinct > length)]:
                raise InputError(f"{name} must lie between 1 and {length}, but one is {wrong}.")
            radii = [samples("band", band, int(each), least=0) for each in distinct]
            self.radii = np.array(radii, np.int64)[places]
            padding = (
                torch.arange(length, device=series.device) >= lengths.to(series.device)[:, None]
            )
            series = series.masked_fill(padding[:, None], 0)
        # A minimum would step around NaN, so the kernels never see it; `sound` puts it back.
        self.sound = series.isfinite().flatten(1).all(1)
        self.series = series.nan_to_num(0, 0, 0)


class _Problem:
    """The pairs to solve, as cells of a matrix of `shape`; in the layout "rows", one column."""

    def __init__(
        self,
        x: Tensor,
        y: Tensor,
        x_lengths: Tensor | None,
        y_lengths: Tensor | None,
        band: Span,
        gamma: float,
        layout: str,
        backend: str,
    ) -> None:
        self.x, self.y = (
            _Side("x_lengths", x, x_lengths, band),
            _Side("y_lengths", y, y_lengths, band),
        )
        self.gamma = gamma and max(gamma, torch.finfo(x.dtype).tiny)  # keeps 1 / gamma finite
        self.layout, self.backend = layout, import_module(BACKENDS[backend])
        self.shape = _shape(x, y, layout)
        self.sound = self.x.sound[:, None] & self.y.sound.unsqueeze(int(layout == "rows"))

    def chunks(self, slopes: bool) -> Iterator[tuple[Tensor, ...]]:
        """For each chunk: its cells in the flat matrix, its series of x and y, and the results."""
        x, y, (height, width) = self.x, self.y, self.shape
        if not height * width:
            return
        skew = max(x.lengths.max() - y.lengths.min(), y.lengths.max() - x.lengths.min())
        reach = int(2 * max(x.radii.max(), y.radii.max()) + 2 * skew)
        size = max(self.backend.pairs_at_once(x.series, y.series, reach, slopes), 1)
        # Pairs that are solved together take as long as their longest, so like goes with like.
        x_order, y_order = (np.argsort(side.lengths, kind="stable") for side in (x, y))
        for start in range(0, height * width, size):
            i, j = np.divmod(np.arange(start, min(start + size, height * width)), width)
            rows = x_order[i]
            columns = rows if self.layout == "rows" else y_order[j]
            if self.layout == "upper":
                rows, columns = rows[rows <= columns], columns[rows <= columns]
            if len(rows):
                radius = np.maximum(x.radii[rows], y.radii[columns])
                pairs = pair_table(rows, columns, x.lengths[rows], y.lengths[columns], radius)
                results = self.backend.solve(x.series, y.series, pairs, self.gamma, slopes)
                cells = rows if self.layout == "rows" else rows * width + columns
                places = torch.from_numpy(np.stack([cells, rows, columns])).to(x.series.device)
                yield *places, *results


def _shape(x: Tensor, y: Tensor, layout: str) -> tuple[int, int]:
    return x.shape[0], 1 if layout == "rows" else y.shape[0]


def _results(x: Tensor, y: Tensor, layout: str, keep: bool) -> tuple[Tensor, Tensor, Tensor]:
    height, width = _shape(x, y, layout)
    kept = (height if keep else 0, width)
    return (
        x.new_zeros(height, width),
        x.new_zeros(*kept, *x.shape[1:]),
        x.new_zeros(*kept, *y.shape[1:]),
    )


@operator(lambda x, y, *rest: _results(x, y, rest[-3], rest[-1]))
def _dtw_forward(
    x: Tensor,
    y: Tensor,
    x_lengths: Tensor | None,
    y_lengths: Tensor | None,
    band: Number | None,
    gamma: float,
    layout: str,
    backend: str,
    keep: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    """Distances `(N, M)` and, if `keep`, the gradients of each: `(N, M, C, n)`, `(N, M, C, m)`."""
    problem = _Problem(x, y, x_lengths, y_lengths, band, gamma, layout, backend)
    results = _results(x, y, layout, keep)
    for cells, _, _, *parts in problem.chunks(keep):
        for whole, part in zip(results if keep else results[:1], parts, strict=False):
            whole.flatten(0, 1).index_copy_(0, cells, part)
    return results[0].masked_fill(~problem.sound, math.nan), results[1], results[2]


@operator(lambda _, x, y, *rest: (x.new_empty(x.shape), y.new_empty(y.shape)))
def _dtw_backward(
    grad: Tensor,
    x: Tensor,
    y: Tensor,
    x_lengths: Tensor | None,
    y_lengths: Tensor | None,
    band: Number | None,
    gamma: float,
    layout: str,
    backend: str,
) -> tuple[Tensor, Tensor]:
    problem = _Problem(x, y, x_lengths, y_lengths, band, gamma, layout, backend)
    grad, grad_x, grad_y = grad.flatten(), x.new_zeros(x.shape), y.new_zeros(y.shape)
    for cells, rows, columns, _, x_slopes, y_slopes in problem.chunks(True):
        weights = grad[cells, None, None]
        grad_x.index_add_(0, rows, x_slopes.mul_(weights))
        grad_y.index_add_(0, columns, y_slopes.mul_(weights))
    return grad_x, grad_y


class _Distances(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, y: Tensor, x_lengths: Any, y_lengths: Any, settings: Any, keep: bool
    ) -> Tensor:
        band, gamma, layout, backend = settings
        out, x_slopes, y_slopes = _dtw_forward(
            x, y, x_lengths, y_lengths, band, gamma, layout, backend, keep
        )
        ctx.save_for_backward(x, y, x_lengths, y_lengths, x_slopes, y_slopes, out.isnan())
        ctx.settings, ctx.keep = settings, keep
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        *inputs, x_slopes, y_slopes, undefined = ctx.saved_tensors
        # A NaN distance has NaN gradients, unless the loss leaves it out.
        grad = grad.masked_fill(undefined & (grad != 0), math.nan)
        if torch.is_grad_enabled():
            grad_x, grad_y = _differentiable_gradients(grad, inputs, ctx.settings)
        elif ctx.keep:
            weights = grad[:, :, None, None]
            grad_x = (weights * x_slopes).sum(1)
            grad_y = (weights * y_slopes).sum(1 if ctx.settings[2] == "rows" else 0)
        else:
            grad_x, grad_y = _dtw_backward(grad, *inputs, *ctx.settings)
        return grad_x, grad_y, None, None, None, None


def _differentiable_gradients(grad: Tensor, inputs: list[Any], settings: Any) -> tuple[Tensor, ...]:
    """The gradients from autograd's record of the plain path, for second derivatives."""
    x, y = (
        part.view_as(part) if part.requires_grad else part.detach().requires_grad_()
        for part in inputs[:2]
    )
    band, gamma, layout, _ = settings
    out = _dtw_forward(x, y, inputs[2], inputs[3], band, gamma, layout, "torch", False)[0]
    if not out.numel():
        return torch.zeros_like(x), torch.zeros_like(y)
    return torch.autograd.grad(out, (x, y), grad, create_graph=True)


def distances(
    x: Tensor,
    y: Tensor,
    x_lengths: Tensor | None,
    y_lengths: Tensor | None,
    band: Span,
    gamma: float,
    layout: str,
    backend: str,
) -> Tensor:
    """Distances between `(N, C, n)` and `(M, C, m)`: `(N,)` for "rows", else `(N, M)`."""
    height, width = _shape(x, y, layout)
    size = height * width * x.shape[1] * (x.shape[2] + y.shape[2]) * x.element_size()
    keep = torch.is_grad_enabled() and (x.requires_grad or y.requires_grad) and size <= KEPT_BYTES
    # torch.compile refuses one tensor as two inputs.
    y, y_lengths = y.view_as(y), None if y_lengths is None else y_lengths.view_as(y_lengths)
    out = _Distances.apply(x, y, x_lengths, y_lengths, (band, gamma, layout, backend), bool(keep))
    if layout == "upper":
        return out.triu() + out.triu(1).T
    return out[:, 0] if layout == "rows" else out
