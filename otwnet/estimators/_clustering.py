"""Clustering: agglomerative under OTW, or by k-means on the sliding features."""

from typing import Any, Self

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.base import ClusterMixin

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.distances._arguments import Span, count, samples
from otwnet.estimators._base import SeriesEstimator, as_seed
from otwnet.estimators._embedding import embed, k_means
from otwnet.estimators._measures import OTW

LINKAGES = ("ward", "complete", "average", "single")


@exported("otwnet.estimators")
class OTWClustering(ClusterMixin, SeriesEstimator):
    """Clusters series without labels.

    Args:
        n_clusters: How many clusters to make.
        distance: "otw" is agglomerative, and holds the distances between all pairs of series.
            "sliding" runs k-means on the sliding features: it usually finds better clusters, in
            memory that is linear in the series, and takes none of the next five options.
        linkage: "ward", "complete", "average" or "single". Ward's update rule is applied to the
            OTW distances as if they were Euclidean.
        window, waste_cost, beta, split_sign: As for `otwnet.otw`.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        random_state: Fixes the prototypes and the starts of "sliding".

    Attributes:
        labels_: The cluster of each series, from 0.
        linkage_matrix_: With "otw", the whole tree, for `scipy.cluster.hierarchy.dendrogram`.
        embedding_: With "sliding", the points that were clustered; the first two axes make a map.
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        distance: str = "otw",
        linkage: str = "ward",
        window: Span = 0.05,
        waste_cost: float = 1.0,
        beta: float = 0.0,
        split_sign: bool = False,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.distance = distance
        self.linkage = linkage
        self.window = window
        self.waste_cost = waste_cost
        self.beta = beta
        self.split_sign = split_sign
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster series `X`: `(N, T)`, `(N, C, T)` or a list. `y` is ignored."""
        x = self._prepared(self._training_values(X))
        check_clustering(len(x), self.n_clusters, self.linkage)
        if self.distance == "sliding":
            seed = as_seed(self.random_state)
            self.embedding_ = embed(x, self.n_clusters, seed)
            self.labels_ = k_means(self.embedding_, self.n_clusters, seed)
            return self
        if self.distance != "otw":
            raise InputError(f"distance must be otw or sliding, not {self.distance!r}.")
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
