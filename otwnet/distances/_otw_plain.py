"""OTW in plain PyTorch: for any device, for second derivatives and for export."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from otwnet.distances._backend import is_exporting

BLOCK = 1 << 22  # gaps held at once
EXPORTED_BATCH = 128  # an exported graph cannot cut its batch, so its blocks assume this size


def windowed_sums(series: Tensor, window: int, level: Tensor | float = 0.0) -> Tensor:
    """The sum of the last `window` values of `series - level` at each step; keeps the shape."""
    if window == 1:
        return series - level
    # Differences of running sums cancel, so they need float64 wherever the device has it.
    wide = series if series.device.type == "mps" else series.double()
    running = (wide - level).cumsum(-1)
    return (running - functional.pad(running, (window, 0))[..., :-window]).to(series.dtype)


def common_level(series: Tensor) -> Tensor:
    """For each channel, the value nearest to zero in the range of `series`, as `(C, 1)`.

    Taking it off both sets changes no distance, and spares float32 the digits of an offset.
    """
    series = series.detach()
    finite = series.isfinite()
    lowest = series.where(finite, torch.inf).amin((0, 2))
    highest = series.where(finite, -torch.inf).amax((0, 2))
    return (lowest.clamp(min=0) + highest.clamp(max=0)).nan_to_num(0.0)[:, None]


def total_cost(gaps: Tensor, waste_cost: float, beta: float) -> Tensor:
    """OTW from the gaps `(..., C, T)` between windowed sums."""
    costs = gaps.abs()
    if beta:
        costs = torch.where(costs < beta, gaps * gaps / (2 * beta), costs - beta / 2)
    return costs[..., :-1].sum((-2, -1)) + waste_cost * costs[..., -1].sum(-1)


def paired(x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float) -> Tensor:
    """OTW row by row. Windowed sums are linear, so subtracting first loses no digits."""
    return total_cost(windowed_sums(x - y, window), waste_cost, beta)


def pairwise(x: Tensor, y: Tensor, window: int, waste_cost: float, beta: float) -> Tensor:
    """OTW `(N, M)`, a block of pairs at a time."""
    level = common_level(y)
    a, b = windowed_sums(x, window, level), windowed_sums(y, window, level)
    if is_exporting():
        parts = b.split(max(1, BLOCK // EXPORTED_BATCH // b[0].numel()))
        return torch.cat([total_cost(a[:, None] - part, waste_cost, beta) for part in parts], 1)
    if len(a) * b.numel() <= BLOCK:
        return total_cost(a[:, None] - b, waste_cost, beta)
    return _Blockwise.apply(a, b, waste_cost, beta)


class _Blockwise(torch.autograd.Function):
    """Costs between windowed sums, whose gaps the backward pass computes again.

    Checkpointing each block would leave small objects between the freed blocks, and the heap would
    grow as if nothing were freed.
    """

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, waste_cost: float, beta: float) -> Tensor:
        ctx.save_for_backward(a, b)
        ctx.waste_cost, ctx.beta = waste_cost, beta
        out = a.new_empty(len(a), len(b))
        for rows, columns in _blocks(a, b):
            out[rows, columns] = total_cost(a[rows, None] - b[columns], waste_cost, beta)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        a, b = ctx.saved_tensors
        grad_a, grad_b = torch.zeros_like(a), torch.zeros_like(b)
        for rows, columns in _blocks(a, b):
            gaps = a[rows, None] - b[columns]
            slopes = (gaps / ctx.beta).clamp(-1, 1) if ctx.beta else gaps.sign()
            pulls = slopes * grad[rows, columns, None, None]
            grad_a[rows] += pulls.sum(1)
            grad_b[columns] -= pulls.sum(0)
        weights = functional.pad(a.new_ones(a.shape[2] - 1), (0, 1), value=ctx.waste_cost)
        return grad_a * weights, grad_b * weights, None, None


def _blocks(a: Tensor, b: Tensor) -> Iterator[tuple[slice, slice]]:
    """Rows and columns that cut the pairs into blocks of at most `BLOCK` gaps, or of one pair."""
    width = max(1, BLOCK // b[0].numel())
    height = max(1, width // len(b))
    for row, column in product(range(0, len(a), height), range(0, len(b), width)):
        yield slice(row, row + height), slice(column, column + width)
