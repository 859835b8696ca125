"""The pairwise smooth-L1 step of OTW on CUDA, tiled like a matrix product.

Both kernels hold a (TILE, TILE, DEPTH) block of partial sums in registers and reduce it once, at
the end. Threads lie along time, so loads are contiguous and each one serves a whole tile's edge.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

TILE = 16  # series of each argument per program
DEPTH = 32  # time steps per turn of the loop: one warp


@triton.jit
def _load_tile(
    series: tl.tensor, rows: tl.tensor, steps: tl.tensor, count: int, size: int
) -> tl.tensor:
    inside = (rows < count)[:, None] & (steps < size)[None, :]
    return tl.load(series + rows[:, None] * size + steps[None, :], mask=inside, other=0.0)


@triton.jit
def forward_kernel(
    a: tl.tensor,
    b: tl.tensor,
    settings: tl.tensor,
    out: tl.tensor,
    a_count: int,
    b_count: int,
    size: int,
    length: int,
    TILE: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """One TILE × TILE block of distances between rows of `size` = channels × `length` sums."""
    program, across = tl.program_id(0).to(tl.int64), tl.cdiv(b_count, TILE)
    rows = program // across * TILE + tl.arange(0, TILE)
    columns = program % across * TILE + tl.arange(0, TILE)
    beta, inverse, waste_cost = tl.load(settings), tl.load(settings + 1), tl.load(settings + 2)

    total = tl.zeros((TILE, TILE, DEPTH), out.dtype.element_ty)
    for start in range(0, size, DEPTH):
        steps = start + tl.arange(0, DEPTH)
        a_tile = _load_tile(a, rows, steps, a_count, size)
        b_tile = _load_tile(b, columns, steps, b_count, size)
        gap = tl.abs(a_tile[:, None, :] - b_tile[None, :, :])
        cost = tl.where(gap < beta, gap * inverse * gap * 0.5, gap - beta * 0.5)
        total += cost * tl.where(steps % length == length - 1, waste_cost, 1.0)[None, None, :]

    inside = (rows < a_count)[:, None] & (columns < b_count)[None, :]
    tl.store(out + rows[:, None] * b_count + columns[None, :], tl.sum(total, 2), mask=inside)


@triton.jit
def backward_kernel(
    a: tl.tensor,
    b: tl.tensor,
    grad: tl.tensor,
    settings: tl.tensor,
    out: tl.tensor,
    a_count: int,
    b_count: int,
    size: int,
    length: int,
    TILE: tl.constexpr,
    DEPTH: tl.constexpr,
) -> None:
    """One TILE × DEPTH block of the gradient of `b`, summed over the rows of `a`."""
    program, across = tl.program_id(0).to(tl.int64), tl.cdiv(size, DEPTH)
    columns = program // across * TILE + tl.arange(0, TILE)
    steps = program % across * DEPTH + tl.arange(0, DEPTH)
    beta, inverse, waste_cost = tl.load(settings), tl.load(settings + 1), tl.load(settings + 2)

    b_tile = _load_tile(b, columns, steps, b_count, size)
    total = tl.zeros((TILE, TILE, DEPTH), out.dtype.element_ty)
    for start in range(0, a_count, TILE):
        rows = (start + tl.arange(0, TILE)).to(tl.int64)
        gap = b_tile[None, :, :] - _load_tile(a, rows, steps, a_count, size)[:, None, :]
        slope = tl.where(gap > beta, 1.0, tl.where(gap < -beta, -1.0, gap * inverse))
        total += slope * _load_tile(grad, rows, columns, a_count, b_count)[:, :, None]

    weights = tl.where(steps % length == length - 1, waste_cost, 1.0)
    inside = (columns < b_count)[:, None] & (steps < size)[None, :]
    gradient = tl.sum(total, 0) * weights[None, :]
    tl.store(out + columns[:, None] * size + steps[None, :], gradient, mask=inside)


def forward(a: Tensor, b: Tensor, beta: float, waste_cost: float) -> Tensor:
    """Distances (N, M) between windowed sums `a` (N, C, T) and `b` (M, C, T)."""
    out = a.new_empty(len(a), len(b))
    programs = triton.cdiv(len(a), TILE) * triton.cdiv(len(b), TILE)
    _launch(forward_kernel, programs, (a, b), beta, waste_cost, out)
    return out


def backward(a: Tensor, b: Tensor, grad: Tensor, beta: float, waste_cost: float) -> Tensor:
    """The gradient (M, C, T) of `b`, given that of the distances, `grad` (N, M)."""
    out = b.new_zeros(b.shape)
    programs = triton.cdiv(len(b), TILE) * triton.cdiv(b.shape[1] * b.shape[2], DEPTH)
    _launch(backward_kernel, programs, (a, b, grad), beta, waste_cost, out)
    return out


def _launch(
    kernel: triton.JITFunction,
    programs: int,
    inputs: tuple[Tensor, ...],
    beta: float,
    waste_cost: float,
    out: Tensor,
) -> None:
    (a_count, channels, length), b_count = inputs[0].shape, len(inputs[1])
    if not (a_count and b_count):
        return
    # An inverse of 0 makes the slope 0 at the corner of |x|.
    inverse = min(1 / beta, torch.finfo(out.dtype).max) if beta else 0.0
    # As a tensor, because Triton would round Python floats to float32.
    settings = out.new_tensor([beta, inverse, waste_cost])
    sizes = a_count, b_count, channels * length, length
    with torch.cuda.device_of(out):
        kernel[(programs,)](
            *(tensor.contiguous() for tensor in inputs),
            *(settings, out, *sizes, TILE, DEPTH),
            num_warps=4,
        )
