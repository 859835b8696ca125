import numpy as np
import pytest

from otwnet._errors import InputError
from otwnet.estimators import KNeighborsOTWClassifier, aeon_distance

SETTINGS = {"window": 4, "waste_cost": 2.0, "beta": 0.5, "split_sign": True}


def test_two_channels_give_one_float():
    a, b = np.array([1, 3, 0, 2]), np.array([2, 0, 1, 4])
    assert aeon_distance(a, b, window=2, waste_cost=3) == 14
    distance = aeon_distance(np.stack([a, a]), np.stack([b, b]), window=2, waste_cost=3)
    assert (type(distance), distance) == (float, 28)
    with pytest.raises(InputError, match="each be one series"):
        aeon_distance(a[None, None], b[None, None])


@pytest.mark.slow
def test_aeons_neighbours_are_ours():
    from aeon.classification.distance_based import KNeighborsTimeSeriesClassifier

    random = np.random.default_rng(0)
    x, queries, y = (
        random.normal(size=(20, 2, 16)),
        random.normal(size=(9, 2, 16)),
        np.arange(20) % 3,
    )
    theirs = KNeighborsTimeSeriesClassifier(distance=aeon_distance, distance_params=SETTINGS)
    ours = KNeighborsOTWClassifier(**SETTINGS).fit(x, y)
    np.testing.assert_array_equal(theirs.fit(x, y).predict(queries), ours.predict(queries))
    np.testing.assert_allclose(theirs.kneighbors(queries, 3), ours.kneighbors(queries, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("TimeSeriesKMedoids", {}), ("TimeSeriesKMeans", {"averaging_method": "mean"})],
)
def test_aeons_clustering_sees_through_shifts(name, options):
    from aeon import clustering

    x = np.eye(40)[[0, 2, 4, 6, 30, 32, 34, 36], None]
    model = getattr(clustering, name)(
        2, distance=aeon_distance, distance_params={"window": 20}, random_state=0, **options
    )
    labels = model.fit(x).labels_
    assert labels.tolist() == [labels[0]] * 4 + [1 - labels[0]] * 4
