"""Clustering: agglomerative or by k-means, under a distance or on the sliding features."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from scipy.spatial.distance import cdist
from sklearn.base import ClusterMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import silhouette_score
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.distances._arguments import Span, count, flag, number, samples
from otwnet.distances._barycenter import STEPS, Average, OTWAverage, WarpedAverage
from otwnet.distances._otw import smoothing
from otwnet.estimators._agglomerative import LINKAGES, cut_tree, grow_tree
from otwnet.estimators._base import SeriesEstimator, as_seed
from otwnet.estimators._embedding import axes_for, embed, fit_embedding, k_means_of_points
from otwnet.estimators._k_means import finite, k_means
from otwnet.estimators._measures import DTW, OTW, Measure

# The methods that each distance allows, the default first.
METHODS = {
    "otw": ("agglomerative", "kmeans"),
    "dtw": ("agglomerative", "kmeans"),
    "euclidean": ("agglomerative", "kmeans"),
    "soft_dtw": ("kmeans",),
    "sliding": ("kmeans",),
}
STARTS, SLIDING_STARTS = 4, 10  # of k-means, which costs next to nothing on the features
SILHOUETTE_SERIES = 500  # by which a number of clusters is judged


@exported("otwnet.estimators")
class OTWClustering(ClusterMixin, SeriesEstimator):
    """Clusters series without labels, and places new series in those clusters.

    Args:
        n_clusters: How many clusters to make. "auto" takes the number with the best silhouette.
        distance: "otw", "dtw", "soft_dtw" or "euclidean"; or "sliding", for k-means on the sliding
            features, which usually finds better clusters.
        method: "agglomerative" holds the distances between all pairs of series. "kmeans" needs
            memory that is linear in the series. "auto" is "agglomerative", except for "soft_dtw"
            and "sliding", which have only "kmeans".
        linkage: Of "agglomerative": "ward", "complete", "average" or "single". Ward's update rule
            is applied to the distances as if they were Euclidean.
        window, waste_cost, beta, split_sign: As for `otwnet.otw`.
        band, gamma: As for `otwnet.dtw` and `otwnet.soft_dtw`.
        n_init: The starts of k-means, of which the best is kept; "auto" is 4, or 10 for "sliding".
        max_clusters: The most that `n_clusters="auto"` tries.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        random_state: Fixes the starts of k-means, and the prototypes of "sliding".

    Attributes:
        labels_: The cluster of each series, from 0.
        n_clusters_: How many there are: with k-means, fewer than asked for if few series differ.
        silhouettes_: With `n_clusters="auto"`, the mean silhouette for each number that was tried.
        inertia_: With "kmeans", the sum of the distances from the series to their centres.
        linkage_matrix_: With "agglomerative", the tree, for `scipy.cluster.hierarchy.dendrogram`.
        embedding_: With "sliding", the points that were clustered; the first two axes make a map.
    """

    def __init__(
        self,
        n_clusters: int | str = 2,
        *,
        distance: str = "otw",
        method: str = "auto",
        linkage: str = "ward",
        window: Span = 0.05,
        waste_cost: float = 1.0,
        beta: float = 0.0,
        split_sign: bool = False,
        band: Span = 0.05,
        gamma: float = 1.0,
        n_init: int | str = "auto",
        max_clusters: int = 10,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.distance = distance
        self.method = method
        self.linkage = linkage
        self.window = window
        self.waste_cost = waste_cost
        self.beta = beta
        self.split_sign = split_sign
        self.band = band
        self.gamma = gamma
        self.n_init = n_init
        self.max_clusters = max_clusters
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster series `X`: `(N, T)`, `(N, C, T)` or a list. `y` is ignored."""
        for stale in [name for name in vars(self) if name.endswith("_")]:  # of another method
            delattr(self, stale)
        x = self._prepared(self._training_values(X))
        method, sizes = method_of(self.distance, self.method), self._sizes(len(x))
        if self.linkage not in LINKAGES:
            raise InputError(f"linkage must be one of {', '.join(LINKAGES)}, not {self.linkage!r}.")
        # New series go to the cluster of the nearest anchor: a centre, or any series of a tree.
        self._anchors, self._embedding, self._typical = x[:0], None, None
        self._settings = self._checked_settings(x.shape[2])
        self._has_channels = x.shape[1] > 1 or getattr(X, "ndim", 2) == 3
        if method == "agglomerative":
            self._fit_tree(x, sizes)
        elif self.distance == "sliding":
            self._fit_points(x, sizes, as_seed(self.random_state))
        else:
            self._fit_centres(x, sizes, as_seed(self.random_state))
        self.n_clusters_ = int(self.labels_.max()) + 1
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The cluster of each series: that of the nearest centre or, for "agglomerative", that of
        the nearest series that was clustered.
        """
        self._check_anchors()
        return self._place(self._new_values(X))

    def _place(self, values: np.ndarray) -> np.ndarray:
        """`predict` for `(N, C, T)`, whatever the order of the axes was in training."""
        x = self._prepared(values)
        if hasattr(self, "linkage_matrix_"):
            distances, nearest = self._pair_measure().nearest(x, self._anchors, 1)
            finite(distances)
            return self.labels_[nearest[:, 0]]
        places = x if self._embedding is None else embed(x, self._embedding)
        return self._costs(places, self._anchors).argmin(1)

    @cached_property
    def cluster_centers_(self) -> np.ndarray:
        """A series for each cluster, as preprocessed: its barycenter under the distance or, for
        "sliding", its most typical member. `(K, T)`, or `(K, C, T)` if `X` had channels.
        """
        self._check_anchors()
        centres = self._anchors if self._typical is None else self._typical
        if hasattr(self, "linkage_matrix_"):  # a tree needs none, so they are made on demand
            x, labels = torch.tensor(self._anchors).double(), torch.tensor(self.labels_)
            means = torch.stack([x[labels == index].mean(0) for index in range(self.n_clusters_)])
            centres = self._average().improve(means, x, labels, STEPS).numpy()
        return centres.copy() if self._has_channels else centres[:, 0].copy()

    def _fit_tree(self, x: np.ndarray, sizes: range) -> None:
        distances = self._pair_measure().pairwise(x)
        self._anchors, self.linkage_matrix_ = x.copy(), grow_tree(distances, self.linkage)
        tried = {size: cut_tree(self.linkage_matrix_, size) for size in sizes}
        self.labels_ = tried[self._best(tried, lambda rows: distances[np.ix_(rows, rows)])]

    def _fit_centres(self, x: np.ndarray, sizes: range, seed: int) -> None:
        starts = STARTS if self.n_init == "auto" else count("n_init", self.n_init)
        tried = {size: k_means(x, self._average(), size, starts, seed) for size in sizes}
        self._keep_best(x, tried, lambda rows: self._pair_measure().pairwise(x[rows]))

    def _fit_points(self, x: np.ndarray, sizes: range, seed: int) -> None:
        starts = SLIDING_STARTS if self.n_init == "auto" else count("n_init", self.n_init)
        self._embedding = fit_embedding(x, axes_for(sizes[-1]), seed)
        self.embedding_ = points = embed(x, self._embedding)
        tried = {size: k_means_of_points(points, size, starts, seed) for size in sizes}
        self._keep_best(points, tried, lambda rows: cdist(points[rows], points[rows]))
        is_member = self.labels_[:, None] == np.arange(len(self._anchors))
        self._typical = x[np.where(is_member, cdist(points, self._anchors), np.inf).argmin(0)]

    def _keep_best(
        self, places: np.ndarray, tried: dict[int, np.ndarray], between: Callable[..., np.ndarray]
    ) -> None:
        """Keep the best of the sets of centres, less any centre that is nearest to no series."""
        costs = {size: self._costs(places, centres) for size, centres in tried.items()}
        size = self._best({size: cost.argmin(1) for size, cost in costs.items()}, between)
        used, self.labels_ = np.unique(costs[size].argmin(1), return_inverse=True)
        self._anchors, self.inertia_ = tried[size][used], float(costs[size].min(1).sum())

    def _best(self, tried: dict[int, np.ndarray], between: Callable[..., np.ndarray]) -> int:
        """The number of clusters to keep, given labels for each; `between(rows)` has distances."""
        if self.n_clusters != "auto":
            return min(tried)
        rows = np.random.default_rng(0).permutation(len(tried[2]))[:SILHOUETTE_SERIES]
        distances = finite(between(rows))
        np.fill_diagonal(distances, 0)
        self.silhouettes_ = dict.fromkeys(tried, 0.0)
        for size, labels in tried.items():
            if 1 < len(np.unique(labels[rows])) < len(rows):
                score = silhouette_score(distances, labels[rows], metric="precomputed")
                self.silhouettes_[size] = float(score)
        return max(tried, key=self.silhouettes_.__getitem__)

    def _sizes(self, series: int) -> range:
        """The numbers of clusters to try."""
        if self.n_clusters == "auto":
            sizes = range(2, min(count("max_clusters", self.max_clusters, least=2) + 1, series))
        else:
            sizes = range(
                count("n_clusters", self.n_clusters), min(int(self.n_clusters), series) + 1
            )
        if series < 2 or not sizes:
            raise InputError(
                "Clustering needs at least two series, three to choose a number, and no fewer than "
                f"n_clusters={self.n_clusters}, but n_samples={series}."
            )
        return sizes

    def _checked_settings(self, length: int) -> dict[str, Any]:
        """The fields of the distance's `Average`, in plain values."""
        if self.distance == "otw":
            return {
                "window": samples("window", self.window, length),
                "waste_cost": number("waste_cost", self.waste_cost),
                "beta": smoothing(self.beta),
                "split_sign": flag("split_sign", self.split_sign),
            }
        is_warped, is_soft = self.distance in ("dtw", "soft_dtw"), self.distance == "soft_dtw"
        return {
            "band": samples("band", self.band, length, least=0) if is_warped else 0,
            "gamma": number("gamma", self.gamma, positive=True) if is_soft else 0.0,
        }

    def _average(self) -> Average:
        return (OTWAverage if "window" in self._settings else WarpedAverage)(**self._settings)

    def _pair_measure(self) -> Measure:
        """For trees and silhouettes, which need what Soft-DTW lacks: distances from 0 up."""
        return OTW(**self._settings) if "window" in self._settings else DTW(self._settings["band"])

    def _costs(self, places: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """What k-means sums, `(N, K)`, for series or for their points."""
        if self._embedding is not None:
            return cdist(places, centres, "sqeuclidean")
        x = torch.tensor(places, dtype=torch.float64)
        return finite(self._average().costs(x, torch.tensor(centres))).numpy()

    def _check_anchors(self) -> None:
        check_is_fitted(self, "labels_")
        if not hasattr(self, "_anchors"):
            raise NotFittedError("This clustering is from a version without centres. Fit it again.")


def method_of(distance: Any, method: Any) -> str:
    """Check both, and settle "auto"."""
    if distance not in list(METHODS):
        raise InputError(f"distance must be one of {', '.join(METHODS)}, not {distance!r}.")
    if method not in ("auto", *METHODS[distance]):
        allowed = " or ".join(METHODS[distance])
        raise InputError(f"With distance={distance}, method must be {allowed}, not {method!r}.")
    return METHODS[distance][0] if method == "auto" else str(method)
