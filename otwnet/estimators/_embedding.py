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

# The features, their mean and the axes; a plain tuple, since a pickle would freeze a class's name.
Embedding = tuple[SlidingOTWTransformer, np.ndarray, np.ndarray]


def axes_for(n_clusters: int) -> int:
    return 2 * n_clusters + SPARE_AXES


def fit_embedding(x: np.ndarray, dimensions: int, seed: int) -> Embedding:
    """The first principal components of the sliding features of `x`, `(N, C, T)`.

    Each axis is scaled halfway to unit variance, since the largest source of variation is often not
    the one that separates kinds.
    """
    transformer = SlidingOTWTransformer(axes="NCT", random_state=seed).fit(x)
    rows = np.random.default_rng(seed).permutation(len(x))[:SAMPLE]
    sample = np.concatenate(list(_features(transformer, x[rows])))
    mean = sample.mean(0)
    sample -= mean
    _, sizes, axes = randomized_svd(sample, dimensions, random_state=seed)
    axes = axes.T / np.sqrt(np.maximum(sizes, 1e-3 * sizes[0]) if sizes[0] else 1)
    return transformer, mean, axes


def embed(x: np.ndarray, embedding: Embedding) -> np.ndarray:
    """A point for each series, made a block at a time."""
    transformer, mean, axes = embedding
    points = [(block - mean) @ axes for block in _features(transformer, x)]
    return np.concatenate(points).astype(np.float64)


def _features(transformer: SlidingOTWTransformer, x: np.ndarray) -> Iterator[np.ndarray]:
    """`tanh` keeps an odd series from claiming an axis."""
    weights = transformer._kind_weights()
    for block in transformer._standard_blocks(x):
        yield (np.tanh(block) * weights).astype(np.float32)


def k_means_of_points(points: np.ndarray, n_clusters: int, starts: int, seed: int) -> np.ndarray:
    """Centres for `points`. Where too few points differ, some centres are the same."""
    with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
        return KMeans(n_clusters, n_init=starts, random_state=seed).fit(points).cluster_centers_
