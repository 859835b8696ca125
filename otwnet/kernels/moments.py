"""The mean and the deviation of each column of a matrix, in one pass over it."""

import numpy as np
from numpy import ndarray

from otwnet._jit import jit
from otwnet.kernels.threads import run, share


def moments(features: ndarray) -> ndarray:
    """`(2, F)` for `features` `(N, F)`."""
    out = np.empty((2, features.shape[1]), features.dtype)
    run(_moments, 4 * features.size, features, out)
    return out


@jit
def _moments(part: int, parts: int, features: ndarray, out: ndarray) -> None:
    count, columns = len(features), share(features.shape[1], part, parts)
    first = features[0, columns.start : columns.stop]  # sums about it keep their digits
    sums, squares = np.zeros(len(first)), np.zeros(len(first))
    for series in range(count):
        values = features[series, columns.start : columns.stop]
        for column in range(len(first)):
            gap = np.float64(values[column]) - first[column]
            sums[column] += gap
            squares[column] += gap * gap
    for column in range(len(first)):
        mean = sums[column] / count
        out[0, columns.start + column] = first[column] + mean
        out[1, columns.start + column] = np.sqrt(abs(squares[column] / count - mean * mean))
