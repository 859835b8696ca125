"""The inner loops of pairwise OTW: four series of `a` against a panel of `b`, held in registers.

`a` is one channel of packed windowed sums, `(panels, T, width)`, and `b` is one panel of them.
"""

from typing import Any

from numpy import ndarray

from otwnet._jit import inner
from otwnet.kernels.panels import REGISTERS
from otwnet.kernels.simd import fma, item, lanes, load, splat, store
from otwnet.kernels.slopes import cap, clamp, twice_sign

ROWS = 4


@inner
def _four(a: ndarray, row: int, t: int) -> Any:
    """The values at step `t` of the four series from `row` on."""
    across = REGISTERS * lanes(a)
    panel, lane = row // across, row % across
    return (
        item(a, (panel, t, lane)),
        item(a, (panel, t, lane + 1)),
        item(a, (panel, t, lane + 2)),
        item(a, (panel, t, lane + 3)),
    )


@inner
def add_smooth(gap: Any, beta: float, total: Any) -> Any:
    """`total + β · h(gap)`; with `c = min(|gap|, β)`, that term is always `c (|gap| - c/2)`."""
    capped = cap(abs(gap), beta)
    return fma(capped, fma(capped, -0.5, abs(gap)), total)


@inner
def add_costs(
    a: ndarray, b: ndarray, start: int, stop: int, weight: float, beta: float, totals: ndarray
) -> None:
    """Add `weight · h(b - a)`, summed over a block of steps, to `totals`: a row for each of `a`."""
    scale = weight / beta if beta else 1.0
    for row in range(0, len(totals), ROWS):
        s0 = s1 = s2 = s3 = splat(b, 0.0, REGISTERS)
        if beta:
            for t in range(start, stop):
                (a0, a1, a2, a3), bt = _four(a, row, t), load(b, (t, 0), REGISTERS)
                s0, s1 = add_smooth(bt - a0, beta, s0), add_smooth(bt - a1, beta, s1)
                s2, s3 = add_smooth(bt - a2, beta, s2), add_smooth(bt - a3, beta, s3)
        else:
            # Weighting here is free: it moves the sums to the multipliers, which would be idle.
            for t in range(start, stop):
                (a0, a1, a2, a3), bt = _four(a, row, t), load(b, (t, 0), REGISTERS)
                s0, s1 = fma(abs(bt - a0), weight, s0), fma(abs(bt - a1), weight, s1)
                s2, s3 = fma(abs(bt - a2), weight, s2), fma(abs(bt - a3), weight, s3)
        for i, total in enumerate((s0, s1, s2, s3)):
            store(totals, (row + i, 0), fma(total, scale, load(totals, (row + i, 0), REGISTERS)))


@inner
def sum_slopes(
    a: ndarray, b: ndarray, start: int, stop: int, weights: ndarray, beta: float, out: ndarray
) -> None:
    """Set `out[start:stop]` to `weights · h'(b - a)`, summed over the series of `a`."""
    scale = 1 / beta if beta else 0.5
    for t in range(start, stop):
        store(out, (t, 0), splat(b, 0.0, REGISTERS))
    for row in range(0, len(weights), ROWS):
        w0 = load(weights, (row, 0), REGISTERS) * scale
        w1 = load(weights, (row + 1, 0), REGISTERS) * scale
        w2 = load(weights, (row + 2, 0), REGISTERS) * scale
        w3 = load(weights, (row + 3, 0), REGISTERS) * scale
        if beta:
            for t in range(start, stop):
                (a0, a1, a2, a3), bt = _four(a, row, t), load(b, (t, 0), REGISTERS)
                total = load(out, (t, 0), REGISTERS)
                total = fma(clamp(bt - a1, beta), w1, fma(clamp(bt - a0, beta), w0, total))
                total = fma(clamp(bt - a3, beta), w3, fma(clamp(bt - a2, beta), w2, total))
                store(out, (t, 0), total)
        else:
            for t in range(start, stop):
                (a0, a1, a2, a3), bt = _four(a, row, t), load(b, (t, 0), REGISTERS)
                total = load(out, (t, 0), REGISTERS)
                total = fma(twice_sign(bt - a1), w1, fma(twice_sign(bt - a0), w0, total))
                total = fma(twice_sign(bt - a3), w3, fma(twice_sign(bt - a2), w2, total))
                store(out, (t, 0), total)
