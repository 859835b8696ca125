"""Agglomerative clustering, with SciPy's linkage."""

from typing import Any, Self

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.base import ClusterMixin

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.distances._arguments import Span, count, samples
from otwnet.estimators._base import SeriesEstimator
from otwnet.estimators._measures import OTW

LINKAGES = ("ward", "complete", "average", "single")


@exported("otwnet.estimators")
class OTWClustering(ClusterMixin, SeriesEstimator):
    """Agglomerative clustering under OTW. It holds the distances between all pairs of series.

    Args:
        n_clusters: Where to cut the tree.
        linkage: "ward", "complete", "average" or "single". Ward's update rule is applied to the
            OTW distances as if they were Euclidean.
        window, waste_cost, beta, split_sign: As for `otwnet.otw`.
        scale, unequal: The preprocessing, as for the DataModules.

    Attributes:
        labels_: The cluster of each series, from 0.
        linkage_matrix_: The whole tree, as `scipy.cluster.hierarchy.dendrogram` takes it.
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        linkage: str = "ward",
        window: Span = 0.05,
        waste_cost: float = 1.0,
        beta: float = 0.0,
        split_sign: bool = False,
        scale: str = "none",
        unequal: str = "auto",
    ) -> None:
        self.n_clusters = n_clusters
        self.linkage = linkage
        self.window = window
        self.waste_cost = waste_cost
        self.beta = beta
        self.split_sign = split_sign
        self.scale = scale
        self.unequal = unequal

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster series `X`: `(N, T)`, `(N, C, T)` or a list. `y` is ignored."""
        x = self._prepared(self._training_values(X))
        check_clustering(len(x), self.n_clusters, self.linkage)
        window = samples("window", self.window, x.shape[2])
        distances = OTW(window, self.waste_cost, self.beta, self.split_sign).pairwise(x)
        self.linkage_matrix_, self.labels_ = agglomerate(distances, self.n_clusters, self.linkage)
        return self


def check_clustering(size: int, n_clusters: Any, linkage: Any) -> None:
    """Check the options for clustering `size` series."""
    if linkage not in LINKAGES:
        raise InputError(f"linkage must be one of {', '.join(LINKAGES)}, not {linkage!r}.")
    if size < max(2, count("n_clusters", n_clusters)):
        raise InputError(
            f"Clustering needs at least two series, and no fewer than n_clusters={n_clusters}, "
            f"but n_samples={size}."
        )


def agglomerate(
    distances: np.ndarray, n_clusters: int, linkage: str
) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's linkage matrix for `distances`, `(N, N)`, and the cluster of each series."""
    if not np.isfinite(distances.max()):
        raise InputError("The distances overflow. Scale the series, as with scale='standard'.")
    tree = hierarchy.linkage(squareform(distances, checks=False), linkage)
    # Cutting by the order of the merges gives exactly n_clusters, even where heights tie.
    ordered = tree.copy()
    ordered[:, 2] = np.arange(1, len(distances))
    labels = hierarchy.fcluster(ordered, len(distances) - n_clusters, "distance")
    return tree, labels.astype(np.int64) - 1
