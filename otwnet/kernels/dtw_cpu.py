"""DTW and Soft-DTW on the CPU: pairs go in tiles, and tiles are shared among threads.

Distances alone need one row of the table. Gradients need all of it, last row first; where that
would not stay in cache, only every so many rows are kept and the block between two of them is
computed again. That bounds the memory by about 2 √n rows.

A row of `pairs` is (series of x, series of y, n, m, below, above): two lengths, and the band
-below <= j - i <= above.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet._jit import inner, jit
from otwnet.kernels.dtw_tile import REGISTERS, along_paths, sweep, trace
from otwnet.kernels.simd import REGISTER_BYTES, load, splat, store
from otwnet.kernels.soft_dtw_tile import soft_sweep, spread
from otwnet.kernels.threads import WORK_PER_THREAD, run, share

VECTOR_BYTES = REGISTERS * REGISTER_BYTES
BUDGET = 1 << 23  # bytes for a chunk's gradients, which then stay in cache until they are summed
BLOCK_BYTES = 1 << 22  # for a thread's rows of the table
MOST_CELLS = 1 << 31  # to a chunk: seconds of work, and Ctrl-C takes effect between chunks
STEPS = 64  # that are packed at once, to stay in the L1 cache
SOFT_COST = 10  # of a Soft-DTW cell, in DTW cells


@inner
def _pack(series: Any, pairs: Any, side: int, length: int, packed: Any) -> None:
    for c in range(series.shape[1]):
        for first in range(0, length, STEPS):
            for lane in range(len(pairs)):
                row = np.uintp(pairs[lane, side])
                for t in range(first, min(first + STEPS, length)):
                    packed[np.uintp(t), c, lane] = series[row, c, np.uintp(t)]


@inner
def _fill(vectors: Any, value: float) -> None:
    for k in range(len(vectors)):
        store(vectors, (k, 0), splat(vectors, value, REGISTERS))


@inner
def _copy(source: Any, target: Any) -> None:
    for k in range(len(source)):
        store(target, (k, 0), load(source, (k, 0), REGISTERS))


@jit
def _tiles(
    part: int, parts: int, gamma: float | None, inputs: Any, outputs: Any, scratch: Any
) -> None:
    """Solve a share of the tiles. The first axis is the tile or, in `scratch`, the thread."""
    all_x, all_y, all_pairs, extremes, bands, cursors = inputs
    out, x_slopes, y_slopes = outputs
    xs, ys, tables, all_kept, all_flows, paths, all_odds = scratch
    x, y, table, kept, flows = xs[part], ys[part], tables[part], all_kept[part], all_flows[part]
    odds, keep = all_odds[part], int(len(x_slopes) > 0)
    recorded = len(table) - 1 if gamma is None else len(odds)
    for tile in share(len(all_pairs), part, parts):
        pairs, ends = all_pairs[tile], extremes[tile]
        shape, common = (ends[0], ends[1], ends[2], ends[3]), (ends[4], ends[5], ends[6], ends[7])
        _pack(all_x, pairs, np.intp(0), shape[0], x)
        _pack(all_y, pairs, np.intp(1), shape[1], y)
        _fill(table[0], math.inf)
        _fill(table[0, :1], 0.0)
        _fill(flows[0], 0.0)
        height = recorded if keep else shape[0]
        last = (shape[0] - 1) // height
        # Down to the last block, keeping the row before each; then back up, block by block.
        for step in range(-last, last + 1):
            block, returning = last - abs(step), int(step >= 0) * keep
            if step < 0:
                _copy(table[0], kept[block])
            elif step > 0:
                _copy(kept[block], table[0])
            first, stop = block * height, min(block * height + height, shape[0])
            layout = shape, common, pairs, bands[tile]
            if gamma is None:
                sweep(x, y, table, first, stop, returning, *layout, out[tile])
                if returning:
                    trace(table, first, shape[2], cursors[tile], paths[part])
                if returning and block == 0:
                    along_paths(x, y, cursors[tile], paths[part], x_slopes[tile], y_slopes[tile])
            elif returning:
                soft_sweep(x, y, table[0], odds, first, stop, *layout, gamma, out[tile])
                spread(x, y, odds, first, stop, shape, pairs, flows, x_slopes[tile], y_slopes[tile])
            else:
                soft_sweep(x, y, table[0], None, first, stop, *layout, gamma, out[tile])


def pairs_at_once(x: Tensor, y: Tensor, reach: int, slopes: bool) -> int:
    """How many pairs fit in the budget; at least a tile for each thread."""
    per_pair = 128 + slopes * (x[0].nbytes + y[0].nbytes)
    turn = torch.get_num_threads() * VECTOR_BYTES // x.element_size()
    cells = x.shape[2] * min(y.shape[2], reach + 1)
    return max(min(BUDGET // per_pair, MOST_CELLS // cells) // turn, 1) * turn


def solve(
    x: Tensor, y: Tensor, pairs: Tensor, gamma: float, slopes: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Distances (P,) and, with `slopes`, each pair's gradients (P, C, n) and (P, C, m)."""
    out, x_slopes, y_slopes, _ = _run(x, y, pairs, gamma, slopes)
    x_slopes, y_slopes = (part.permute(0, 3, 2, 1).flatten(0, 1) for part in (x_slopes, y_slopes))
    return out.flatten()[: len(pairs)], x_slopes[: len(pairs)], y_slopes[: len(pairs)]


def best_path(x: Tensor, y: Tensor, pair: Tensor) -> Tensor:
    """The cells (i, j) of DTW's path for one pair, first to last: (steps, 2)."""
    cells = _run(x, y, pair, 0.0, True)[3].flip(0)
    return torch.stack([cells >> 32, cells & 0xFFFFFFFF], 1)


def _run(x: Tensor, y: Tensor, pairs: Tensor, gamma: float, slopes: bool) -> tuple[Tensor, ...]:
    """Distances and gradients with the lane as last axis, and the path of a lone DTW pair."""
    (_, channels, n), m, lanes = x.shape, y.shape[2], VECTOR_BYTES // x.element_size()
    count = -(-len(pairs) // lanes)
    # Spare lanes repeat the last pair.
    tiles = pairs.numpy().take(np.arange(count * lanes).reshape(count, lanes), 0, mode="clip")
    shapes = np.ascontiguousarray(tiles[:, :, 2:].transpose(0, 2, 1))
    extremes = np.concatenate([shapes.max(2), shapes.min(2)], 1)
    width = min(m, int(extremes[:, 2:4].sum(1).max()) + 1) + 2
    height = min(n, max(BLOCK_BYTES // (width * VECTOR_BYTES), math.isqrt(n)))

    threads = min(torch.get_num_threads(), count)
    out = x.new_empty(count, lanes)
    x_slopes = x.new_zeros(count * slopes, n, channels, lanes)
    y_slopes = x.new_zeros(count * slopes, m, channels, lanes)
    paths = x.new_empty(threads, lanes, (n + m) * slopes, dtype=torch.int64)
    # From torch, which aligns them to cache lines.
    scratch = (
        x.new_empty(threads, n, channels, lanes),
        x.new_empty(threads, m, channels, lanes),
        x.new_empty(threads, height * (slopes and not gamma) + 1, width, lanes),
        x.new_empty(threads, n // height * slopes, width, lanes),
        x.new_empty(threads, 2, (m + 1) * slopes, lanes),
        paths,
        x.new_empty(threads, height * bool(slopes and gamma), width, 2, lanes),
    )
    series = x.detach().contiguous().numpy(), y.detach().contiguous().numpy()
    bands = shapes[:, 2:].astype(series[0].dtype)
    cursors = np.concatenate([shapes[:, :2] - 1, np.zeros_like(shapes[:, :1])], 1)
    buffers = (tuple(map(Tensor.numpy, group)) for group in ((out, x_slopes, y_slopes), scratch))
    # A tile repays one thread at most, and there is scratch for no more.
    work = count * min(n * width * lanes * (SOFT_COST if gamma else 1), WORK_PER_THREAD)
    run(_tiles, work, gamma or None, (*series, tiles, extremes, bands, cursors), *buffers)
    return out, x_slopes, y_slopes, paths[0, 0, : cursors[0, 2, 0]]
