"""The vote of the nearest series, where those may count for more or less than one."""

import numpy as np

from otwnet.estimators._measures import Measure

WEIGHTS = ("uniform", "distance")


def votes(labels: np.ndarray, classes: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The share of each class among the neighbours: class indices `(Q, k)` to `(Q, classes)`."""
    counts = np.zeros((len(labels), classes))
    np.add.at(counts, (np.arange(len(labels))[:, None], labels), weights)
    return counts / counts.sum(1, keepdims=True)


def weighted_votes(
    measure: Measure,
    queries: np.ndarray,
    series: np.ndarray,
    labels: np.ndarray,
    counts: np.ndarray,
    *,
    classes: int,
    neighbours: int,
    by_distance: bool,
) -> np.ndarray:
    """Neighbours are gathered until their `counts` add up to `neighbours`, and vote by those.

    So a series that counts 3 acts as three copies, and a class that counts a tenth as if only a
    tenth of it were there. That moves the decision even with one neighbour.
    """
    shares, waiting, wanted = np.empty((len(queries), classes)), np.arange(len(queries)), neighbours
    while len(waiting):
        asked = queries if len(waiting) == len(queries) else queries[waiting]
        distances, indices = measure.nearest(asked, series, wanted)
        reached = counts[indices].cumsum(1).clip(max=neighbours)
        done = (reached[:, -1] >= neighbours) | (wanted == len(series))
        weights, distances = np.diff(reached[done], prepend=0), distances[done]
        if by_distance:  # series at no distance decide alone, as in scikit-learn
            is_equal = (distances == 0) & (weights > 0)
            inverse = 1 / np.where(distances > 0, distances, 1.0).astype(np.float64)
            weights *= np.where(is_equal.any(1, keepdims=True), is_equal, inverse)
        shares[waiting[done]] = votes(labels[indices[done]], classes, weights)
        waiting, wanted = waiting[~done], min(4 * wanted, len(series))
    return shares
