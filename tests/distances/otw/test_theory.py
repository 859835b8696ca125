"""The facts about OTW, against SciPy, POT and the definition."""

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from otwnet import otw, pairwise_otw
from tests.distances.otw.reference import reference_otw

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize(
    ("window", "waste_cost", "beta", "expected"),
    [(1, 1, 0, 7), (2, 3, 0, 14), (4, 1, 0, 5), (4, 2, 2, 2)],
)
def test_worked_values(window, waste_cost, beta, expected, backend):
    a, b = np.array([1, 3, 0, 2]), np.array([2, 0, 1, 4])
    options = {"window": window, "waste_cost": waste_cost, "beta": beta, "backend": backend}
    assert otw(a, b, **options) == expected
    assert pairwise_otw(a, b, **options).tolist() == [[expected]]


@given(
    seed=seeds,
    shape=st.tuples(st.integers(1, 3), st.integers(1, 20)),
    options=st.fixed_dictionaries(
        {
            "window": st.none() | st.integers(1, 25),
            "waste_cost": st.sampled_from([0.0, 1.0, 3.5]),
            "beta": st.sampled_from([0.0, 0.3, 5.0]),
            "split_sign": st.booleans(),
        }
    ),
    backend=st.sampled_from(["torch", "numba"]),
)
def test_matches_the_definition(seed, shape, options, backend):
    x, y = np.random.default_rng(seed).normal(size=(2, 3, *shape))
    expected = np.array([[reference_otw(a, b, **options) for b in y] for a in x])
    np.testing.assert_allclose(pairwise_otw(x, y, backend=backend, **options), expected, atol=1e-11)
    np.testing.assert_allclose(otw(x, y, backend=backend, **options), np.diag(expected), atol=1e-11)


def test_window_one_is_the_l1_distance():
    x, y = np.random.default_rng(0).normal(size=(2, 21, 300))
    np.testing.assert_allclose(pairwise_otw(x, y, window=1), cdist(x, y, "cityblock"), rtol=1e-13)


@given(seeds)
def test_equal_masses_give_the_wasserstein_distance(seed):
    a, b = np.random.default_rng(seed).dirichlet(np.ones(30), size=2)
    expected = wasserstein_distance(np.arange(30), np.arange(30), a, b)
    assert otw(a, b, waste_cost=7) == pytest.approx(expected)
    assert pairwise_otw(a, b, waste_cost=7)[0, 0] == pytest.approx(expected)


def transport_with_sink(a, b, waste_cost):
    steps = np.arange(len(a))
    costs = np.pad(np.abs(steps[:, None] - steps).astype(float), (0, 1), constant_values=waste_cost)
    costs[-1, -1] = 0
    return ot.emd2(np.append(a, b.sum()), np.append(b, a.sum()), costs)


@given(seeds, st.floats(0, 20))
def test_bounds_unbalanced_transport_from_above(seed, waste_cost):
    a, b = np.random.default_rng(seed).exponential(size=(2, 12))
    assert transport_with_sink(a, b, waste_cost) <= otw(a, b, waste_cost=waste_cost) + 1e-9


def test_the_bound_is_reached_when_the_surplus_is_at_the_end():
    a, b = np.array([1.0, 0, 0, 2]), np.array([0.0, 1, 0, 0])
    assert otw(a, b, waste_cost=3) == pytest.approx(transport_with_sink(a, b, 3))


@given(seeds, st.integers(1, 4))
def test_a_shift_changes_transport_by_at_most_its_size_times_the_mass(seed, shift):
    a, b = np.random.default_rng(seed).exponential(size=(2, 12))
    b[-shift:] = 0
    change = transport_with_sink(a, np.roll(b, shift), 4) - transport_with_sink(a, b, 4)
    assert abs(change) <= shift * a.sum() + 1e-9


@given(seeds, st.integers(1, 16), st.floats(0.1, 5), st.booleans())
def test_is_a_metric_without_smoothing(seed, window, waste_cost, split_sign):
    x = np.random.default_rng(seed).normal(size=(9, 16))
    d = pairwise_otw(x, window=window, waste_cost=waste_cost, split_sign=split_sign)
    assert ((d == 0) == np.eye(9)).all()
    assert (d == d.T).all()
    assert (d[:, None, :] <= d[:, :, None] + d[None] + 1e-9).all()


def test_smoothing_breaks_the_triangle_inequality():
    d = pairwise_otw(np.array([[0.0], [0.5], [1.0]]), beta=1)
    assert (d[0, 1] + d[1, 2], d[0, 2]) == (0.25, 0.5)
