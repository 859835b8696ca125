"""Centres, k-means, the number of clusters, and placing new series."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import otwnet
from otwnet._errors import InputError
from otwnet.estimators import OTWClustering

KINDS = {
    "otw": {"method": "kmeans"},
    "split": {"method": "kmeans", "split_sign": True, "beta": 0.1},
    "dtw": {"method": "kmeans", "distance": "dtw", "band": 0.2},
    "soft_dtw": {"distance": "soft_dtw", "gamma": 0.1},
    "euclidean": {"method": "kmeans", "distance": "euclidean"},
    "sliding": {"distance": "sliding"},
    "otw tree": {},
    "dtw tree": {"distance": "dtw"},
}


def waves(count, seed=0, length=30, kinds=3):
    random, kind = np.random.default_rng(seed), np.arange(count) % kinds
    time = np.linspace(0, 1, length) + random.uniform(-0.02, 0.02, (count, 1))
    clean = np.sin(2 * np.pi * time * (1 + kind[:, None]))
    return clean + 0.1 * random.normal(size=clean.shape), kind


@parametrize_with_checks([OTWClustering(method="kmeans", n_init=2, random_state=0)])
def test_estimator_checks_of_k_means(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS)
def test_new_series_and_centres_go_to_their_clusters(kind):
    (x, y), new = waves(30), waves(9, seed=1)[0]
    model = pickle.loads(pickle.dumps(OTWClustering(3, random_state=0, **KINDS[kind]).fit(x)))
    assert adjusted_rand_score(y, model.labels_) == 1
    assert model.predict(x).tolist() == model.labels_.tolist()
    assert model.predict(new).tolist() == model.labels_[:9].tolist()
    assert model.cluster_centers_.shape == (3, 30)
    assert model.predict(model.cluster_centers_).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("kind", "distance", "options"),
    [
        ("otw", "otw", {"window": 0.05}),
        ("dtw", "dtw", {"band": 0.2}),
        ("euclidean", "dtw", {"band": 0}),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_k_means_ends_where_neither_step_gains(kind, distance, options, seed):
    x = np.random.default_rng(seed).normal(size=(40, 2, 20)).cumsum(2) * 1e-3 + 1e4
    model = OTWClustering(4, random_state=seed, **KINDS[kind]).fit(x)
    pairwise = getattr(otwnet, f"pairwise_{distance}")
    costs = pairwise(x, model.cluster_centers_, **options)
    assert costs.argmin(1).tolist() == model.labels_.tolist()
    assert model.inertia_ == pytest.approx(costs.min(1).sum())
    better = [
        otwnet.barycenter(x[model.labels_ == index], distance=distance, init=centre, **options)
        for index, centre in enumerate(model.cluster_centers_)
    ]
    assert pairwise(x, np.stack(better), **options).min(1).sum() > 0.995 * model.inertia_


def test_the_centres_of_a_tree_are_barycenters_and_follow_a_new_fit():
    model = OTWClustering(3, window=4)
    for seed in range(2):
        x = waves(30, seed)[0]
        centres = model.fit(x).cluster_centers_
        expected = [otwnet.barycenter(x[model.labels_ == index], window=4) for index in range(3)]
        np.testing.assert_allclose(centres, expected)


@pytest.mark.slow
def test_the_inertia_under_dtw_is_no_worse_than_tslearns():
    from tslearn.clustering import TimeSeriesKMeans

    x = np.random.default_rng(0).normal(size=(60, 25)).cumsum(1)
    theirs = TimeSeriesKMeans(4, metric="dtw", random_state=0).fit(x[..., None]).cluster_centers_
    ours = OTWClustering(4, distance="dtw", method="kmeans", band=None, random_state=0).fit(x)
    assert ours.inertia_ <= otwnet.pairwise_dtw(x, theirs[..., 0]).min(1).sum()


@pytest.mark.parametrize("kind", ["otw", "dtw", "sliding", "otw tree"])
def test_the_number_of_clusters_is_found(kind):
    x, y = waves(40, kinds=4)
    model = OTWClustering("auto", max_clusters=6, random_state=0, **KINDS[kind]).fit(x)
    assert model.n_clusters_ == 4 and adjusted_rand_score(y, model.labels_) == 1
    assert list(model.silhouettes_) == [2, 3, 4, 5, 6]
    if "otw" in kind:
        expected = silhouette_score(otwnet.pairwise_otw(x, window=0.05), y, metric="precomputed")
        assert model.silhouettes_[4] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["otw", "dtw", "soft_dtw", "sliding"])
def test_k_means_makes_no_empty_cluster_of_copies(kind):
    model = OTWClustering(4, random_state=0, **KINDS[kind]).fit(np.tile(waves(2)[0], (4, 1)))
    assert model.n_clusters_ == len(model.cluster_centers_) == len(set(model.labels_)) == 2


def test_a_released_pickle_says_that_it_has_no_centres():
    path = Path(__file__).parents[1] / "release/estimators/v2/clustering.pickle"
    with pytest.raises(NotFittedError, match="Fit it again"):
        pickle.loads(path.read_bytes()).predict(waves(3)[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"distance": "soft_dtw", "method": "agglomerative"}, "must be kmeans"),
        ({"distance": "cosine"}, "distance must"),
        ({"method": "kmeans", "n_init": 0}, "n_init must"),
        ({"n_clusters": "auto", "max_clusters": 1}, "max_clusters must"),
        ({"distance": "soft_dtw", "gamma": 0}, "gamma must"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        OTWClustering(**options).fit(waves(9)[0])
