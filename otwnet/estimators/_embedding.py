"""Series as points, in whose few dimensions clusters are round enough for k-means."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd

from otwnet.estimators._transformer import SlidingOTWTransformer

SAMPLE = 2048  # series from which the axes are taken
SPARE_AXES = 8  # beyond two for each cluster
STARTS = 10  # of k-means


def embed(x: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """`(N, C, T)` to the first principal components of the sliding features, a block at a time.

    `tanh` keeps an odd series from claiming an axis. Each axis is scaled halfway to unit variance,
    since the largest source of variation is often not the one that separates kinds.
    """
    transformer = SlidingOTWTransformer(axes="NCT", random_state=seed).fit(x)
    weights = transformer._kind_weights()

    def blocks(series: np.ndarray) -> Iterator[np.ndarray]:
        for block in transformer._standard_blocks(series):
            yield (np.tanh(block) * weights).astype(np.float32)

    sample = np.concatenate(
        list(blocks(x[np.random.default_rng(seed).permutation(len(x))[:SAMPLE]]))
    )
    mean = sample.mean(0)
    sample -= mean
    _, sizes, axes = randomized_svd(sample, 2 * n_clusters + SPARE_AXES, random_state=seed)
    axes = axes.T / np.sqrt(np.maximum(sizes, 1e-3 * sizes[0]) if sizes[0] else 1)
    return np.concatenate([(block - mean) @ axes for block in blocks(x)]).astype(np.float64)


def k_means(points: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """The cluster of each point. Equal points share one, so there may be fewer than asked for."""
    with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
        labels = KMeans(n_clusters, n_init=STARTS, random_state=seed).fit_predict(points)
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def scale_classically(distances: np.ndarray) -> np.ndarray:
    """Points `(N, 2)` that keep the `distances`, `(N, N)`, about as well as a plane can."""
    inner = -np.square(distances / (distances.max() or 1), dtype=np.float64)
    inner -= inner.mean(0)
    inner -= inner.mean(1, keepdims=True)
    axes, sizes, _ = randomized_svd(inner, 2, random_state=0)
    return axes * np.sqrt(sizes)
