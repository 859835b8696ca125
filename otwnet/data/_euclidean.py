"""Euclidean distances between the rows of matrices, in blocks that stay in the cache."""

from collections.abc import Iterator

import numpy as np

BLOCK_VALUES = 1 << 17
LEAST_WORK = 1 << 18  # multiplications, from which NumPy's product would start its threads


def squares_between(a: np.ndarray, b: np.ndarray) -> Iterator[np.ndarray]:
    """The squared distances in float64, from one block of rows of `a` after another to all `b`."""
    b = b.astype(np.float64)
    of_b, size = np.einsum("ij,ij->i", b, b), max(1, BLOCK_VALUES // len(b))
    for first in range(0, len(a), size):
        rows = a[first : first + size].astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            squares = product(-2 * rows, b.T)
            squares += np.einsum("ij,ij->i", rows, rows)[:, None]
            squares += of_b
            np.maximum(squares, 0, out=squares)
        yield squares


def nearest_apart(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The distance from each of `points` to the nearest of another group, or infinity."""
    least, rest = [], groups
    for squares in squares_between(points, points):
        squares[rest[: len(squares), None] == groups] = np.inf
        least.append(squares.min(1))
        rest = rest[len(squares) :]
    return np.sqrt(np.concatenate(least))


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b`, on torch's threads if it is large."""
    if len(a) * b.size < LEAST_WORK:
        return a @ b
    import torch

    # After a product of NumPy's own, its threads would spin for a while, in the way of torch's.
    return (torch.from_numpy(a) @ torch.from_numpy(b)).numpy()
