"""DTW and Soft-DTW against their definition, other libraries and the theory."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from otwnet import dtw, dtw_path, pairwise_dtw, pairwise_soft_dtw, soft_dtw
from tests.distances.dtw.reference import enumerated, series, with_gradients

backends = pytest.mark.parametrize("backend", ["numba", "torch"])
dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
sizes = st.integers(1, 5)


@backends
@given(
    sizes, sizes, st.integers(1, 3), st.sampled_from([0, 0.05, 2]), st.sampled_from([None, 0, 1])
)
def test_values_and_gradients_match_the_enumeration(backend, n, m, channels, gamma, band):
    x, y = series(1, channels, n), series(1, channels, m, seed=1)
    ours = partial(soft_dtw, gamma=gamma) if gamma else dtw
    assert_close(
        with_gradients(ours, x, y, band=band, backend=backend),
        with_gradients(lambda x, y: enumerated(x[0], y[0], gamma, band)[None], x, y),
        rtol=1e-12,
        atol=1e-12,
    )


@pytest.mark.slow
def test_dtw_matches_aeon():
    from aeon.distances import dtw_distance

    x, y = series(3, 2, 50).numpy(), series(3, 2, 41, seed=1).numpy()
    assert_close(dtw(x, y), np.array([dtw_distance(*pair) for pair in zip(x, y, strict=True)]))
    banded = [dtw_distance(*pair, window=0.1) for pair in zip(x, x[::-1], strict=True)]
    assert_close(dtw(x, x[::-1], band=0.1), np.array(banded))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:h5py not installed")
def test_both_match_tslearn():
    from tslearn import metrics

    x, y = series(3, 2, 50).numpy(), series(4, 2, 41, seed=1).numpy()
    theirs = x.transpose(0, 2, 1), y.transpose(0, 2, 1)
    banded = metrics.cdist_dtw(*theirs, global_constraint="sakoe_chiba", sakoe_chiba_radius=3)
    assert_close(pairwise_dtw(x, y, band=3), banded**2)
    assert_close(pairwise_soft_dtw(x, y, gamma=0.5), metrics.cdist_soft_dtw(*theirs, gamma=0.5))
    divergence = metrics.cdist_soft_dtw_normalized(*theirs, gamma=0.5)
    assert_close(pairwise_soft_dtw(x, y, gamma=0.5, divergence=True), divergence)


@backends
@pytest.mark.parametrize(
    "function",
    [dtw, pairwise_dtw, soft_dtw, partial(pairwise_soft_dtw, gamma=0.3, divergence=True)],
)
def test_gradcheck(backend, function):
    inputs = series(2, 2, 5).requires_grad_(), series(2, 2, 4, seed=1).requires_grad_()
    function = partial(function, band=1, x_lengths=[5, 3], backend=backend)
    assert torch.autograd.gradcheck(function, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, inputs, fast_mode=True)


def test_second_derivatives_hold_where_paths_tie():
    x, y = torch.zeros(3, dtype=torch.float64), torch.ones(4, dtype=torch.float64)
    hessian = torch.autograd.functional.hessian
    expected = hessian(lambda x: enumerated(x[None], y[None], 1.0), x)
    assert_close(hessian(lambda x: soft_dtw(x, y), x), expected)


@backends
def test_soft_dtw_rises_to_dtw_as_gamma_shrinks(backend):
    x, y = series(4, 30), series(4, 25, seed=1)
    hard = with_gradients(dtw, x, y, backend=backend)
    gammas = 10, 1, 0.1, 1e-2
    gaps = torch.stack([hard[0] - soft_dtw(x, y, gamma=g, backend=backend) for g in gammas])
    assert (gaps > 0).all() and (gaps.diff(dim=0) < 0).all()
    assert_close(with_gradients(soft_dtw, x, y, gamma=1e-9, backend=backend), hard)


@backends
@dtypes
@pytest.mark.parametrize(("gamma", "scale"), [(1e-8, 1), (1e-320, 1), (1, 1e15), (1e-30, 1e15)])
def test_small_gamma_and_large_values_stay_finite(backend, dtype, gamma, scale):
    x, y = series(3, 40, dtype=dtype) * scale, series(3, 33, seed=1, dtype=dtype) * scale
    soft = with_gradients(soft_dtw, x, y, gamma=gamma, band=5, backend=backend)
    assert_close(soft, with_gradients(dtw, x, y, band=5), rtol=1e-5, atol=1e-5 * scale)


@backends
@pytest.mark.parametrize("function", [dtw, soft_dtw])
def test_overflow_gives_infinity(backend, function):
    x = series(2, 20, dtype=torch.float32) * 1e30
    out, *gradients = with_gradients(function, x, -x[:, :15], band=2, backend=backend)
    assert (out == torch.inf).all() and all(part.isfinite().all() for part in gradients)


@backends
@pytest.mark.parametrize("function", [dtw, soft_dtw])
def test_a_series_of_length_one_meets_every_sample(backend, function):
    x, y = torch.tensor([2.0]), torch.tensor([1.0, 4.0, 2.0])
    assert function(x, y, band=0, backend=backend).item() == pytest.approx(5)
    assert function(y, x, backend=backend).item() == pytest.approx(5)
    assert function(x, y[1:2], backend=backend).item() == pytest.approx(4)


@backends
@dtypes
def test_the_divergence_is_exactly_zero_for_equal_series(backend, dtype):
    x = series(3, 2, 20, dtype=dtype)
    assert (soft_dtw(x, x, backend=backend) < 0).all()
    assert (soft_dtw(x, x.clone(), divergence=True, backend=backend) == 0).all()
    for y in (None, x):
        matrix = pairwise_soft_dtw(x, y, divergence=True, band=0.2, backend=backend)
        assert torch.equal(matrix.sign(), 1 - torch.eye(3, dtype=dtype))


@backends
def test_the_divergence_of_close_series_keeps_its_digits_in_float32(backend):
    random = torch.Generator().manual_seed(0)
    x = torch.randn(3, 60, generator=random).cumsum(1)
    y = x + 0.003 * torch.randn(3, 60, generator=random)
    results = []
    for dtype in (torch.float32, torch.float64):
        moved = y.to(dtype).clone().requires_grad_()
        value = soft_dtw(x.to(dtype), moved, gamma=10, divergence=True, backend=backend)
        assert value.dtype == dtype
        results.append([value.float(), torch.autograd.grad(value.sum(), moved)[0].float()])
    assert_close(*results, rtol=1e-4, atol=1e-9)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([0, 1, 7, 0.01, 0.3]))
def test_a_band_is_symmetric_and_admits_a_path(n, m, band):
    x, y = series(n), series(m, seed=1)
    for function in (dtw, soft_dtw):
        assert function(x, y, band=band).isfinite()
        assert function(x, y, band=band) == function(y, x, band=band) >= function(x, y) - 1e-12


def test_the_meaning_of_a_band():
    x, y = series(5, 40), series(5, 40, seed=1)
    assert_close(dtw(x, y, band=0), (x - y).square().sum(1))
    assert torch.equal(dtw(x, y[:, :30], band=0.1), dtw(x, y[:, :30], band=4))
    assert torch.equal(dtw(x, y, band=1.0), dtw(x, y, band=10**30))
    assert (dtw(x, y, band=1) > dtw(x, y, band=1.0)).all()


def test_float32_stays_close_on_long_series():
    x, y = series(2, 1500).cumsum(1) / 20, series(2, 1400, seed=1).cumsum(1) / 20
    exact = with_gradients(soft_dtw, x, y, band=50)
    rounded = with_gradients(soft_dtw, x.float(), y.float(), band=50)
    for ours, theirs, tolerance in zip(rounded, exact, (1e-5, 1e-3, 1e-3), strict=True):
        assert (ours - theirs).norm() < tolerance * theirs.norm()


@pytest.mark.parametrize(("n", "m", "band"), [(1, 1, None), (30, 22, 2), (400, 500, None)])
def test_the_alignment_is_a_path_that_costs_the_distance(n, m, band):
    x, y = series(2, n).numpy(), series(2, m, seed=1).numpy()
    path, _ = dtw_path(x, y, band=band)
    assert path[0].tolist() == [0, 0] and path[-1].tolist() == [n - 1, m - 1]
    assert set(map(tuple, np.diff(path, axis=0))) <= {(0, 1), (1, 0), (1, 1)}
    cost = np.square(x[:, path[:, 0]] - y[:, path[:, 1]]).sum()
    assert cost == pytest.approx(dtw(x[None], y[None], band=band)[0])


@pytest.mark.parametrize(
    ("channels", "lengths", "band"),
    [(1, (30, 30), None), (1, (30, 30), 2), (3, (21, 34), None), (2, (34, 21), 3), (2, (1, 5), 0)],
)
def test_the_path_is_tslearns(channels, lengths, band):
    metrics = pytest.importorskip("tslearn.metrics")
    random = np.random.default_rng(0)
    x, y = (random.normal(size=(channels, length)) for length in lengths)
    limit = {} if band is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": band}
    expected, root = metrics.dtw_path(x.T, y.T, **limit)
    path, distance = dtw_path(x, y, band=band)
    assert list(map(tuple, path.tolist())) == expected
    assert distance == pytest.approx(root**2)


def test_the_path_of_tensors_comes_with_a_differentiable_distance():
    x = torch.tensor([0.0, 1.0, 3.0], requires_grad=True)
    path, distance = dtw_path(x, [0, 2])
    assert (path.tolist(), distance.item()) == ([[0, 0], [1, 0], [2, 1]], 2)
    assert torch.autograd.grad(distance, x)[0].tolist() == [0, 2, 2]
    with pytest.raises(ValueError, match="NaN"):
        dtw_path([0, np.nan], [0, 1])
    with pytest.raises(ValueError, match="one series"):
        dtw_path(np.ones((2, 2, 2)), [0, 1])
