"""The inverse of a small matrix's Cholesky factor, for which LAPACK's two calls are slow.

Elimination turns `[K | I]` into `[U | R]`, where `U.T @ U` is `K` and `R` inverts `U.T`. What is
not zero in a row then lies in one stretch, so the same loop makes both.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import inner, jit
from otwnet.kernels.simd import fma, item, lanes, load, store

ROWS = 4  # that share each reading of those above
PADDING = 16  # is a multiple of them, and of the values in a vector


def inverse_factor(kernel: ndarray, root: ndarray) -> bool:
    """Fill `root` from the lower triangle of `kernel`. Returns whether that is definite."""
    count = len(kernel)
    size = count + -count % PADDING
    both = np.zeros((size, 2 * size + PADDING), kernel.dtype)  # so rows share no cache set
    both[:count, :count] = kernel.T
    is_definite = _eliminate(both, count)
    root[:] = both[:count, size : size + count]
    return bool(is_definite)


@jit
def _eliminate(both: ndarray, count: int) -> bool:
    size, step, is_definite = len(both), 2 * lanes(both), True
    for first in range(0, count, ROWS):
        columns = range(first - first % step, size + first + ROWS, step)
        for column in columns:
            _subtract_earlier(both, first, column, max(0, column - size))
        for row in range(first, min(first + ROWS, count)):
            both[row, size + row] = 1
            for above in range(first, row):
                factor = -both[above, row]
                for column in columns:
                    less = fma(load(both, (above, column), 2), factor, load(both, (row, column), 2))
                    store(both, (row, column), less)
            is_definite &= both[row, row] > 0
            factor = 1 / np.sqrt(both[row, row])
            for column in columns:
                store(both, (row, column), load(both, (row, column), 2) * factor)
    return is_definite


@inner
def _subtract_earlier(both: ndarray, first: int, column: int, start: int) -> None:
    """From one vector in each of the four rows from `first` on, the rows from `start` to there."""
    a, b = load(both, (first, column), 2), load(both, (first + 1, column), 2)
    c, d = load(both, (first + 2, column), 2), load(both, (first + 3, column), 2)
    for row in range(start, first):
        values = -load(both, (row, column), 2)
        a = fma(values, item(both, (row, first)), a)
        b = fma(values, item(both, (row, first + 1)), b)
        c = fma(values, item(both, (row, first + 2)), c)
        d = fma(values, item(both, (row, first + 3)), d)
    for index, vector in enumerate((a, b, c, d)):
        store(both, (first + index, column), vector)
