"""The sliding head in one pass: features are clipped, and meet both linear maps, in the cache.

Each series is summed in one fixed order, so its result does not depend on its batch.
"""

import numpy as np
from numpy import ndarray

from otwnet.kernels.jit import inner, jit
from otwnet.kernels.simd import fma, lanes, load, splat, store
from otwnet.kernels.threads import run, share

SERIES = 4  # that share each reading of the weights


def clipped_products(
    features: ndarray, low: ndarray, high: ndarray, weights: tuple[ndarray, ...]
) -> tuple[ndarray, ndarray]:
    """For `features` `(N, F)` held between `low` and `high`, and `weights` that are each `(K, F)`.

    Returns the products `(len(weights), N, K)`, and how much was clipped off each series, `(N, 1)`.
    """
    products = np.empty((len(weights), len(features), len(weights[0])), features.dtype)
    excess = np.empty((len(features), 1), features.dtype)
    work = features.size * (2 + len(weights[0])) * (len(features) > SERIES)
    run(_multiply, work, features, low, high, weights, products, excess)
    return products, excess


@jit
def _multiply(
    part: int,
    parts: int,
    features: ndarray,
    low: ndarray,
    high: ndarray,
    weights: tuple[ndarray, ...],
    products: ndarray,
    excess: ndarray,
) -> None:
    count, width = features.shape
    clipped, sums = np.zeros((SERIES, width), features.dtype), np.zeros((SERIES, 16), low.dtype)
    for block in share(-(-count // SERIES), part, parts):
        first = block * SERIES
        size = min(SERIES, count - first)
        for row in range(size):
            excess[first + row, 0] = _clip(features[first + row], low, high, clipped[row])
        for index in range(len(weights)):
            for output in range(len(weights[index])):
                _dots(clipped, weights[index][output], sums)
                for row in range(size):
                    products[index, first + row, output] = sums[row, 0]


@inner(fastmath={"reassoc"})
def _clip(values: ndarray, low: ndarray, high: ndarray, out: ndarray) -> float:
    total = 0.0
    for column in range(len(values)):
        value = values[column]
        kept = low[column] if value < low[column] else value  # so NaN stays
        kept = high[column] if kept > high[column] else kept
        out[column] = kept
        total += abs(value - kept)
    return total


@inner
def _dots(rows: ndarray, weights: ndarray, sums: ndarray) -> None:
    """Leave the product of each of four `rows` with `weights` in the first column of `sums`."""
    step = 2 * lanes(weights)
    whole = len(weights) - len(weights) % step
    a = b = c = d = splat(weights, 0.0, 2)
    for column in range(0, whole, step):
        weight = load(weights, column, 2)
        a = fma(load(rows, (0, column), 2), weight, a)
        b = fma(load(rows, (1, column), 2), weight, b)
        c = fma(load(rows, (2, column), 2), weight, c)
        d = fma(load(rows, (3, column), 2), weight, d)
    store(sums, (0, 0), a)
    store(sums, (1, 0), b)
    store(sums, (2, 0), c)
    store(sums, (3, 0), d)
    for row in range(SERIES):
        for lane in range(1, step):
            sums[row, 0] += sums[row, lane]
        for column in range(whole, len(weights)):
            sums[row, 0] += rows[row, column] * weights[column]
