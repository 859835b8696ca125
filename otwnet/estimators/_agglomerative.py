"""Agglomerative clustering, from the distances between all pairs of series."""

from collections.abc import Iterable

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.metrics import rand_score

from otwnet.estimators._k_means import finite
from otwnet.estimators._measures import Measure

LINKAGES = ("ward", "complete", "average", "single")


def grow_tree(distances: np.ndarray, linkage: str) -> np.ndarray:
    """SciPy's linkage matrix for `distances`, `(N, N)`."""
    return hierarchy.linkage(squareform(finite(distances), checks=False), linkage)


def cut_tree(tree: np.ndarray, n_clusters: int) -> np.ndarray:
    """The cluster of each series, from 0."""
    # Cutting by the order of the merges gives exactly n_clusters, even where heights tie.
    ordered = tree.copy()
    ordered[:, 2] = np.arange(1, len(tree) + 1)
    labels = hierarchy.fcluster(ordered, len(tree) + 1 - n_clusters, "distance")
    return labels.astype(np.int64) - 1


def nearest_to_classes(
    x: np.ndarray, y: np.ndarray, measures: Iterable[Measure], n_clusters: int
) -> tuple[Measure, str]:
    """The first of the measures and linkages whose clusters have the best Rand index for `y`."""
    scores = {}
    for measure in measures:
        distances = measure.pairwise(x)
        for linkage in LINKAGES:
            labels = cut_tree(grow_tree(distances, linkage), n_clusters)
            scores[measure, linkage] = rand_score(y, labels)
    return max(scores, key=scores.__getitem__)
