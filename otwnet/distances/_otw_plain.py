"""OTW in plain PyTorch: for any device, for second derivatives and for export."""

import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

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
    """OTW `(N, M)`, a block of pairs at a time. The backward pass computes each block again."""
    level = common_level(y)
    a, b = windowed_sums(x, window, level), windowed_sums(y, window, level)
    pairs = max(1, BLOCK // b[0].numel())

    def block(rows: Tensor, columns: Tensor) -> Tensor:
        return total_cost(rows[:, None] - columns, waste_cost, beta)

    if is_exporting():
        return torch.cat([block(a, part) for part in b.split(max(1, pairs // EXPORTED_BATCH))], 1)
    if len(a) * len(b) <= pairs:
        return block(a, b)

    def forgetful(rows: Tensor, columns: Tensor) -> Tensor:
        if not (rows.requires_grad or columns.requires_grad):
            return block(rows, columns)
        return checkpoint(block, rows, columns, use_reentrant=False, preserve_rng_state=False)

    strips = [
        torch.cat([forgetful(rows, columns) for columns in b.split(pairs)], 1)
        for rows in a.split(max(1, pairs // len(b)))
    ]
    return torch.cat(strips)
