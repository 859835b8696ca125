"""Panels: a few series side by side, `(T, width)`, so that one vector holds one time step.

In this layout a windowed sum advances all the series of a panel at once, and a distance needs no
sum across lanes.
"""

import numpy as np

from otwnet._jit import inner
from otwnet.kernels.simd import REGISTER_BYTES, lanes, load, splat, store, transpose, widen

REGISTERS = 2  # to a row of a panel, which makes it one cache line


def width(series: np.ndarray) -> int:
    """How many series of this dtype a panel holds."""
    return REGISTERS * REGISTER_BYTES // series.itemsize


@inner
def gather(series: np.ndarray, first: int, channel: int, panel: np.ndarray) -> None:
    """Fill a panel with one channel of `series[first:]`, `(N, C, T)`, and zeros past the last."""
    size, length = lanes(series), series.shape[2]
    for lane in range(0, REGISTERS * size, size):
        present = min(size, len(series) - first - lane)
        squares = length - length % size if present == size else 0
        for t in range(0, squares, size):
            transpose(series, (first + lane, channel, t), panel, (t, lane))
        for t in range(squares, length):
            store(panel, (t, lane), splat(panel, 0.0, 1))
        for row in range(lane, lane + present):
            for t in range(squares, length):
                panel[t, row] = series[first + row, channel, t]


@inner
def scatter(panel: np.ndarray, series: np.ndarray, first: int, channel: int) -> None:
    """The inverse of `gather`."""
    size, length = lanes(series), series.shape[2]
    for lane in range(0, REGISTERS * size, size):
        present = min(size, len(series) - first - lane)
        squares = length - length % size if present == size else 0
        for t in range(0, squares, size):
            transpose(panel, (t, lane), series, (first + lane, channel, t))
        for row in range(lane, lane + present):
            for t in range(squares, length):
                series[first + row, channel, t] = panel[t, row]


@inner
def windowed_sums(panel: np.ndarray, window: int, level: float, sums: np.ndarray) -> None:
    """Windowed sums of `panel - level`, accumulated in float64. None of them is -0.0."""
    total = widen(splat(panel, 0.0, REGISTERS))
    if window == 1:  # a running total would not be exact
        for t in range(len(panel)):
            store(sums, (t, 0), total + (widen(load(panel, (t, 0), REGISTERS)) - level))
        return
    for t in range(window):
        total += widen(load(panel, (t, 0), REGISTERS)) - level
        store(sums, (t, 0), total)
    for t in range(window, len(panel)):
        leaving = widen(load(panel, (t - window, 0), REGISTERS))
        total += widen(load(panel, (t, 0), REGISTERS)) - leaving
        store(sums, (t, 0), total)


@inner
def windowed_sums_adjoint(panel: np.ndarray, window: int, sums: np.ndarray) -> None:
    """Sums over the window that starts at each step: the gradient of `windowed_sums`."""
    total = widen(splat(panel, 0.0, REGISTERS))
    for t in range(len(panel) - 1, -1, -1):
        change = widen(load(panel, (t, 0), REGISTERS))
        if t + window < len(panel):
            change -= widen(load(panel, (t + window, 0), REGISTERS))
        total += change
        store(sums, (t, 0), total)


@inner
def clear(panel: np.ndarray) -> None:
    """Fill a panel with zeros."""
    for row in range(len(panel)):
        store(panel, (row, 0), splat(panel, 0.0, REGISTERS))


@inner
def read_columns(matrix: np.ndarray, first: int, panel: np.ndarray) -> None:
    """Copy into a panel as many columns of `matrix[:, first:]` as there are and as fit."""
    present = matrix.shape[1] - first
    for row in range(len(matrix)):
        if present >= panel.shape[1]:
            store(panel, (row, 0), load(matrix, (row, first), REGISTERS))
        else:
            for lane in range(present):
                panel[row, lane] = matrix[row, first + lane]


@inner
def write_columns(panel: np.ndarray, matrix: np.ndarray, first: int) -> None:
    """The inverse of `read_columns`."""
    present = matrix.shape[1] - first
    for row in range(len(matrix)):
        if present >= panel.shape[1]:
            store(matrix, (row, first), load(panel, (row, 0), REGISTERS))
        else:
            for lane in range(present):
                matrix[row, first + lane] = panel[row, lane]
