"""What DTW aligns with each sample of a centre, for series of one length on the CPU.

As in `dtw_tile`, the lanes of a vector are pairs. Averaging needs the paths but not the table, so a
cell keeps only which neighbour it came from: two bits for each lane, which stay in the cache.
"""

import math

import numpy as np
from numpy import ndarray, uintp

from otwnet._jit import inner, jit
from otwnet.kernels.simd import REGISTER_BYTES, bits, fma, item, load, minimum, splat, store
from otwnet.kernels.threads import run, share

REGISTERS = 4  # per vector: enough independent work to hide the latency of a cell
MOST_CELLS = 1 << 23  # of a pair's band, at eight bytes each for every thread


def align(centres: ndarray, x: ndarray, labels: ndarray, band: int) -> tuple[ndarray, ndarray]:
    """DTW from each series of `x`, `(N, C, T)`, to its centre, and `(N, C + 1, T)` about the path.

    For each sample of the centre, that has the sum of its gaps to the samples aligned with it and,
    as the last channel, their number.
    """
    count, channels, length = x.shape
    distances, gaps = np.empty(count, x.dtype), np.zeros((count, channels + 1, length), x.dtype)
    lanes = REGISTERS * REGISTER_BYTES // x.itemsize
    work = x.size * min(2 * band + 1, length)
    run(_align, work, centres, x, labels, band, lanes, distances, gaps)
    return distances, gaps


@jit
def _align(
    part: int,
    parts: int,
    centres: ndarray,
    x: ndarray,
    labels: ndarray,
    band: int,
    lanes: int,
    distances: ndarray,
    gaps: ndarray,
) -> None:
    count, channels, length = x.shape
    packed = np.zeros((2, length, channels, lanes), x.dtype)
    row = np.empty((length + 1, lanes), x.dtype)
    turns = np.empty((length, min(2 * band + 1, length), 2), np.uint32)
    for tile in share(-(-count // lanes), part, parts):
        first = tile * lanes
        present = min(lanes, count - first)
        for lane in range(present):
            for c in range(channels):
                for t in range(length):
                    packed[0, uintp(t), c, lane] = item(centres, (labels[first + lane], c, t))
                    packed[1, uintp(t), c, lane] = item(x, (first + lane, c, t))
        _sweep(packed[0], packed[1], band, row, turns)
        for lane in range(present):
            distances[first + lane] = row[length, lane]
            if row[length, lane] < math.inf:  # otherwise the turns may lead out of the table
                _trace(packed[0], packed[1], lane, band, turns, gaps[first + lane])


@inner
def _sweep(centre: ndarray, x: ndarray, band: int, row: ndarray, turns: ndarray) -> None:
    """Cell `j` is at `row[j + 1]`. Its turns are whether left, and whether up, beats the corner."""
    length, channels, _ = x.shape
    wall = splat(x, math.inf, REGISTERS)
    for j in range(length + 1):
        store(row, (j, 0), wall)
    for i in range(length):
        start, own = max(0, i - band), load(centre, (i, 0, 0), REGISTERS)
        corner = load(row, (start, 0), REGISTERS) if i else splat(x, 0.0, REGISTERS)
        left = wall
        for j in range(start, min(length, i + band + 1)):
            up, gap = load(row, (j + 1, 0), REGISTERS), own - load(x, (j, 0, 0), REGISTERS)
            above = minimum(corner, up)
            turns[uintp(i), uintp(j - start), 0] = bits(left < above)
            turns[uintp(i), uintp(j - start), 1] = bits(up < corner)
            left = fma(gap, gap, minimum(above, left))
            for c in range(1, channels):
                gap = load(centre, (i, c, 0), REGISTERS) - load(x, (j, c, 0), REGISTERS)
                left = fma(gap, gap, left)
            store(row, (j + 1, 0), left)
            corner = up


@inner
def _trace(
    centre: ndarray, x: ndarray, lane: int, band: int, turns: ndarray, gaps: ndarray
) -> None:
    length, channels, _ = x.shape
    i = j = length - 1
    while i >= 0 and j >= 0:
        for c in range(channels):
            gaps[c, uintp(i)] += item(centre, (i, c, lane)) - item(x, (j, c, lane))
        gaps[channels, uintp(i)] += 1
        place = j - max(0, i - band)
        goes_left = np.intp(item(turns, (i, place, 0))) >> lane & 1
        goes_up = np.intp(item(turns, (i, place, 1))) >> lane & 1
        i, j = i - 1 + goes_left, j - (goes_left | 1 - goes_up)
