import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from otwnet.estimators import KNeighborsOTWClassifier, _measures
from otwnet.estimators._measures import DTW, OTW
from otwnet.estimators._selection import nearest_others


def all_distances(x, y, measure):
    """OTW from its definition, in float64."""
    x, y = x.astype(float), y.astype(float)
    if measure.split_sign:
        x, y = (np.concatenate([a, -a], 1).clip(0) for a in (x, y))
    lags = np.subtract.outer(*[np.arange(x.shape[2])] * 2)
    gaps = np.abs((x[:, None] - y) @ ((lags >= 0) & (lags < measure.window)).T)
    if beta := measure.beta:
        gaps = np.where(gaps < beta, gaps**2 / (2 * beta), gaps - beta / 2)
    return gaps[..., :-1].sum((2, 3)) + measure.waste_cost * gaps[..., -1].sum(2)


def walks(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).cumsum(-1)


@given(
    queries=st.integers(1, 9),
    references=st.integers(1, 150),
    channels=st.integers(1, 3),
    length=st.sampled_from([1, 2, 3, 17, 64, 129, 300]),
    share=st.floats(0, 1),
    waste_cost=st.sampled_from([0.0, 1.0, 7.5]),
    beta=st.sampled_from([0.0, 0.5, 50.0]),
    split_sign=st.booleans(),
    count=st.integers(1, 5),
)
def test_search_is_exact(
    queries, references, channels, length, share, waste_cost, beta, split_sign, count
):
    x, y = walks(0, queries, channels, length), walks(1, references, channels, length)
    measure = OTW(max(1, int(share * length)), waste_cost, beta, split_sign)
    count = min(count, references)
    distances, indices = measure.nearest(x, y, count)
    expected = all_distances(x, y, measure)
    np.testing.assert_allclose(distances, np.sort(expected)[:, :count], 1e-9, 1e-9)
    np.testing.assert_allclose(np.take_along_axis(expected, indices, 1), distances, 1e-9, 1e-9)


@pytest.mark.parametrize("beta", [0.0, 1e-3])
def test_the_bound_prunes_no_neighbour_that_differs_by_rounding(beta):
    random = np.random.default_rng(0)
    base = random.uniform(-1000, 1000, (1, 1, 65)).astype(np.float32)
    series = base + np.spacing(base) * (random.random((700, 1, 65)) < 0.05)
    measure = OTW(1, beta=beta)
    pruned = measure.nearest(series[:50], series[50:], 3)
    plain = measure.nearest(series[:50], series[50:], 3, bound=False)
    np.testing.assert_array_equal(pruned, plain)


def test_float32_keeps_its_digits_under_an_offset():
    x, y = ((1000 + 0.01 * walks(seed, 20, 1, 400)).astype(np.float32) for seed in (0, 1))
    distances, _ = OTW(200).nearest(x, y, 1)
    np.testing.assert_allclose(distances[:, 0], all_distances(x, y, OTW(200)).min(1), 1e-4)


def test_series_with_gaps_keep_their_digits_under_an_offset():
    x = walks(0, 30, 1, 50).astype(float)
    x[:, :, 7] = np.nan
    model = KNeighborsOTWClassifier(window=5, waste_cost=1, beta=0, split_sign=False)
    plain, raised = (
        model.fit(z[:20], np.arange(20) % 2).kneighbors(z[20:])[0] for z in (x, x + 1e9)
    )
    np.testing.assert_allclose(raised, plain, rtol=1e-4)


@pytest.mark.parametrize(("measure", "metric"), [(OTW(1), "cityblock"), (DTW(0), "euclidean")])
def test_ties_go_to_the_earlier_series_across_blocks(monkeypatch, measure, metric):
    monkeypatch.setattr(_measures, "QUERIES", 16)
    monkeypatch.setattr(_measures, "VALUES", 100)
    x, y = np.split(np.random.default_rng(0).integers(0, 2, (140, 1, 5)).astype(float), [40])
    expected = cdist(x[:, 0], y[:, 0], metric).argsort(1, kind="stable")[:, :20]
    np.testing.assert_array_equal(measure.nearest(x, y, 20)[1], expected)


def test_a_series_is_not_its_own_neighbour_even_among_copies():
    x = np.repeat(walks(0, 2, 1, 30), 4, 0)
    distances, indices = nearest_others(OTW(7), x, 2)
    assert indices.tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [5, 6], [4, 6], [4, 5], [4, 5]]
    assert not distances.any()


@pytest.mark.slow
def test_threads_change_nothing():
    x, y = walks(0, 101, 2, 50), walks(1, 900, 2, 50)
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            results.append(OTW(5).nearest(x, y, 3))
    finally:
        torch.set_num_threads(before)
    np.testing.assert_array_equal(*results)


def test_neither_the_data_nor_the_distance_matrix_is_copied():
    x, y = walks(0, 40_000, 128).astype(np.float32), np.arange(40_000) % 2
    model = KNeighborsOTWClassifier(window=6, waste_cost=1, beta=0, split_sign=False)
    model.fit(x[:9], y[:9]).predict(x[:9])
    tracemalloc.start()
    try:
        predicted = model.fit(x, y).predict(x[:500])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert predicted.tolist() == y[:500].tolist()
    assert peak < x.nbytes / 4
