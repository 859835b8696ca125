"""DTW and Soft-DTW on CUDA: one program per pair, one anti-diagonal after another.

The cells (i, j) with i + j = d depend only on diagonals d - 1 and d - 2. Diagonals live in global
memory and are cut into blocks, so length has no limit; a barrier ends each one. Only cells inside
the band are stored, from the diagonal's first row on.

A row of `pairs` is (series of x, series of y, n, m, below, above): two lengths, and the band
-below <= j - i <= above.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

BUDGET = 1 << 30  # bytes; a GPU needs many pairs in flight
LARGEST_BLOCK = 256
WARP = 32


@triton.jit
def _read_pair(pairs: tl.tensor, pair: tl.tensor) -> tl.tuple:
    """The two series' numbers, and the shape (n, m, below, above) of their table."""
    row = pairs + pair * 6
    n, m = tl.load(row + 2).to(tl.int32), tl.load(row + 3).to(tl.int32)
    below, above = tl.load(row + 4).to(tl.int32), tl.load(row + 5).to(tl.int32)
    return tl.load(row), tl.load(row + 1), (n, m, below, above)


@triton.jit
def _rows(d: tl.tensor, shape: tl.tuple) -> tl.tuple:
    """The first row of diagonal `d`, and the one after its last; empty outside the table."""
    n, m, below, above = shape
    first = tl.maximum(d - m + 1, (tl.maximum(d - above, 0) + 1) // 2)
    return first, tl.minimum(tl.minimum(n, d + 1), (d + below + 2) // 2)


@triton.jit
def _cells(
    table: tl.tensor, slots: int, width: int, d: tl.tensor, i: tl.tensor, shape: tl.tuple
) -> tl.tuple:
    """Pointers to rows `i` of diagonal `d` in a ring of `slots` diagonals, and which exist."""
    first, stop = _rows(d, shape)
    slot = ((d + slots) % slots).to(tl.int64)
    return table + slot * width + (i - first), (first <= i) & (i < stop)


@triton.jit
def _predecessors(
    table: tl.tensor, slots: int, width: int, d: tl.tensor, i: tl.tensor, shape: tl.tuple
) -> tl.tuple:
    """Accumulated costs at (i - 1, j - 1), (i - 1, j) and (i, j - 1); infinite where absent."""
    cells, exist = _cells(table, slots, width, d - 2, i - 1, shape)
    corner = tl.where(d == 0, 0.0, tl.load(cells, mask=exist, other=float("inf")))
    cells, exist = _cells(table, slots, width, d - 1, i - 1, shape)
    up = tl.load(cells, mask=exist, other=float("inf"))
    cells, exist = _cells(table, slots, width, d - 1, i, shape)
    return corner, up, tl.load(cells, mask=exist, other=float("inf"))


@triton.jit
def _weight(cost: tl.tensor, least: tl.tensor, gamma: tl.tensor) -> tl.tensor:
    """exp((least - cost) / gamma), which is 1 even where both are infinite."""
    return tl.exp(tl.where(cost > least, least - cost, 0.0) / gamma)


@triton.jit
def _inflow(flows: tl.tensor, width: int, d: tl.tensor, i: tl.tensor, shape: tl.tuple) -> tl.tensor:
    cells, exist = _cells(flows, 3, width, d, i, shape)
    return tl.load(cells, mask=exist, other=0.0)


@triton.jit
def forward_kernel(
    x: tl.tensor,
    y: tl.tensor,
    pairs: tl.tensor,
    smoothing: tl.tensor,
    tables: tl.tensor,
    out: tl.tensor,
    channels: int,
    x_length: int,
    y_length: int,
    slots: int,
    width: int,
    SOFT: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Fill one pair's table of accumulated costs, and store its last cell in `out`."""
    pair = tl.program_id(0).to(tl.int64)
    x_row, y_row, shape = _read_pair(pairs, pair)
    table = tables + pair * slots * width
    gamma = tl.load(smoothing)
    last = shape[0] + shape[1] - 2

    for d in range(last + 1):
        first, stop = _rows(d, shape)
        for start in range(first, stop, BLOCK):
            i = start + tl.arange(0, BLOCK)
            cells, inside = _cells(table, slots, width, d, i, shape)
            corner, up, left = _predecessors(table, slots, width, d, i, shape)
            total = tl.minimum(corner, tl.minimum(up, left))
            if SOFT:
                sides = _weight(up, total, gamma) + _weight(left, total, gamma)
                total -= gamma * tl.log(_weight(corner, total, gamma) + sides)
            for c in range(channels):
                gap = tl.load(x + (x_row * channels + c) * x_length + i, mask=inside, other=0.0)
                gap -= tl.load(y + (y_row * channels + c) * y_length + d - i, inside, other=0.0)
                total += gap * gap
            tl.store(cells, total, mask=inside)
        tl.debug_barrier()

    tl.store(out + pair, tl.load(table + (last % slots).to(tl.int64) * width))


@triton.jit
def backward_kernel(
    x: tl.tensor,
    y: tl.tensor,
    pairs: tl.tensor,
    smoothing: tl.tensor,
    tables: tl.tensor,
    all_flows: tl.tensor,
    x_slopes: tl.tensor,
    y_slopes: tl.tensor,
    channels: int,
    x_length: int,
    y_length: int,
    slots: int,
    width: int,
    SOFT: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Send a unit of flow back from one pair's last cell, adding up the gradients on the way.

    Each cell shares what reaches it among its three predecessors. The shares sum to 1 by
    construction, so the flow stays finite however small gamma is.
    """
    pair = tl.program_id(0).to(tl.int64)
    x_row, y_row, shape = _read_pair(pairs, pair)
    table = tables + pair * slots * width
    to_corner = all_flows + pair * 9 * width
    to_up, to_left = to_corner + 3 * width, to_corner + 6 * width
    gamma = tl.load(smoothing)
    last = shape[0] + shape[1] - 2

    for done in range(last + 1):
        d = last - done
        first, stop = _rows(d, shape)
        for start in range(first, stop, BLOCK):
            i = start + tl.arange(0, BLOCK)
            flow = _inflow(to_corner, width, d + 2, i + 1, shape)
            flow += _inflow(to_up, width, d + 1, i + 1, shape)
            flow += _inflow(to_left, width, d + 1, i, shape)
            flow = tl.where(d == last, 1.0, flow)

            corner, up, left = _predecessors(table, slots, width, d, i, shape)
            least = tl.minimum(corner, tl.minimum(up, left))
            if SOFT:
                corner_weight = _weight(corner, least, gamma)
                up_weight, left_weight = _weight(up, least, gamma), _weight(left, least, gamma)
            else:  # ties go to the corner, then up, as in every backend
                corner_weight = (corner == least).to(flow.dtype)
                up_weight = (up == least).to(flow.dtype) * (1 - corner_weight)
                left_weight = 1 - corner_weight - up_weight
            share = flow / (corner_weight + up_weight + left_weight)
            cells, inside = _cells(to_corner, 3, width, d, i, shape)
            tl.store(cells, share * corner_weight, mask=inside)
            tl.store(cells + 3 * width, share * up_weight, mask=inside)
            tl.store(cells + 6 * width, share * left_weight, mask=inside)

            # No two cells of a diagonal share a row or a column, so these sums need no atomics.
            for c in range(channels):
                gap = tl.load(x + (x_row * channels + c) * x_length + i, mask=inside, other=0.0)
                gap -= tl.load(y + (y_row * channels + c) * y_length + d - i, inside, other=0.0)
                x_sum = x_slopes + (pair * channels + c) * x_length + i
                y_sum = y_slopes + (pair * channels + c) * y_length + d - i
                tl.store(x_sum, tl.load(x_sum, mask=inside) + 2 * flow * gap, mask=inside)
                tl.store(y_sum, tl.load(y_sum, mask=inside) - 2 * flow * gap, mask=inside)
        tl.debug_barrier()


def pairs_at_once(x: Tensor, y: Tensor, reach: int, slopes: bool) -> int:
    """How many pairs fit in the budget, if `below + above` is at most `reach`."""
    samples = x.shape[2] + y.shape[2]
    width = _width(x, y, reach)
    cells = (samples + 9) * width + samples * x.shape[1] if slopes else 3 * width
    return BUDGET // (cells * x.element_size() + 128)


def solve(
    x: Tensor, y: Tensor, pairs: Tensor, gamma: float, slopes: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Distances (P,) and, with `slopes`, each pair's gradients (P, C, n) and (P, C, m)."""
    count, (_, channels, x_length), y_length = len(pairs), x.shape, y.shape[2]
    width = _width(x, y, int(pairs[:, 4:].sum(1).max()))
    slots = x_length + y_length if slopes else 3
    out, tables = x.new_empty(count), x.new_empty(count, slots, width)
    x_slopes = x.new_zeros(count if slopes else 0, channels, x_length)
    y_slopes = x.new_zeros(count if slopes else 0, channels, y_length)

    # As a tensor, because Triton would round a Python float to float32.
    inputs = x.contiguous(), y.contiguous(), pairs.to(x.device), x.new_tensor([gamma]), tables
    block = min(max(triton.next_power_of_2(width), WARP), LARGEST_BLOCK)
    sizes = channels, x_length, y_length, slots, width, gamma > 0, block
    # One thread per cell of a block, and no prefetching of loads across a barrier.
    options = {"num_warps": block // WARP, "num_stages": 1}
    with torch.cuda.device_of(x):
        forward_kernel[(count,)](*inputs, out, *sizes, **options)
        if slopes:
            flows = x.new_empty(count, 3, 3, width)
            backward_kernel[(count,)](*inputs, flows, x_slopes, y_slopes, *sizes, **options)
    return out, x_slopes, y_slopes


def _width(x: Tensor, y: Tensor, reach: int) -> int:
    """The most cells on one diagonal."""
    return min(x.shape[2], y.shape[2], reach // 2 + 1)
