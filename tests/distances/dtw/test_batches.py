"""However pairs are padded, tiled, chunked or shared among threads, each gets its own result."""

import numba
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from otwnet import dtw, pairwise_dtw, pairwise_soft_dtw, soft_dtw
from otwnet.distances import _dtw_pairs, _dtw_plain
from otwnet.kernels import dtw_cpu
from otwnet.kernels.simd import lanes, load, store
from otwnet.kernels.softmin import FLOOR, exp2, log1p
from tests.distances.dtw.reference import series, with_gradients

backends = pytest.mark.parametrize("backend", ["numba", "torch"])
matrices = pytest.mark.parametrize("pairwise", [pairwise_dtw, pairwise_soft_dtw])


def lengths(count, longest):
    return np.random.default_rng(count).integers(1, longest + 1, count)


@backends
@pytest.mark.parametrize("band", [None, 0, 0.2])
@pytest.mark.parametrize(
    ("pairwise", "rowwise", "options"),
    [(pairwise_dtw, dtw, {}), (pairwise_soft_dtw, soft_dtw, {"divergence": True})],
)
def test_padded_series_give_what_they_give_alone(backend, band, pairwise, rowwise, options):
    x, y, n, m = series(5, 2, 19), series(4, 2, 14, seed=1), lengths(5, 19), lengths(4, 14)
    for padded, ends in (x, n), (y, m):
        for row, end in zip(padded, ends, strict=True):
            row[:, end:] = torch.nan

    def alone(x, y):
        cells = [
            rowwise(x[[i], :, : n[i]], y[[j], :, : m[j]], band=band, **options)
            for i, j in np.ndindex(5, 4)
        ]
        return torch.cat(cells).view(5, 4)

    settings = {"band": band, "backend": backend, **options}
    expected = with_gradients(alone, x, y)
    assert_close(with_gradients(pairwise, x, y, x_lengths=n, y_lengths=m, **settings), expected)
    rows = rowwise(x[:4], y, x_lengths=n[:4], y_lengths=m, **settings)
    assert_close(rows, expected[0].diagonal())
    assert_close(rowwise(x[[1]], y, x_lengths=n[[1]], y_lengths=m, **settings), expected[0][1])


@backends
@matrices
@pytest.mark.parametrize("kept", [0, 1 << 20])
def test_x_with_itself_is_the_full_matrix(backend, pairwise, kept, monkeypatch):
    monkeypatch.setattr(_dtw_pairs, "KEPT_BYTES", kept)
    x, n = series(7, 2, 12), lengths(7, 12)

    def outcome(full):
        a = x.clone().requires_grad_()
        other = {"y": a, "y_lengths": n} if full else {}
        out = pairwise(a, x_lengths=n, band=2, backend=backend, **other)
        return out, torch.autograd.grad(out, a, series(7, 7))

    assert_close(outcome(full=False), outcome(full=True))


@backends
@matrices
@pytest.mark.parametrize("band", [None, 3])
def test_the_smallest_budgets_change_nothing(backend, pairwise, band, monkeypatch):
    x, y = series(7, 2, 26), series(6, 2, 21, seed=1)
    options = {"band": band, "x_lengths": lengths(7, 26), "backend": backend}
    expected = with_gradients(pairwise, x, y, **options)
    monkeypatch.setattr(_dtw_pairs, "KEPT_BYTES", 0)
    monkeypatch.setattr(_dtw_plain, "BUDGET", 400_000)
    monkeypatch.setattr(dtw_cpu, "BUDGET", 0)
    monkeypatch.setattr(dtw_cpu, "BLOCK_BYTES", 0)
    assert_close(with_gradients(pairwise, x, y, **options), expected)


def test_backends_break_ties_alike():
    x, y = series(6, 25).round(), series(7, 20, seed=1).round()
    expected = with_gradients(pairwise_dtw, x, y, backend="torch")
    assert_close(with_gradients(pairwise_dtw, x, y, backend="numba"), expected)


@pytest.mark.slow
@matrices
def test_the_thread_count_changes_nothing(pairwise):
    x, y = series(9, 100, dtype=torch.float32), series(11, 90, seed=1, dtype=torch.float32)
    before, outcomes = torch.get_num_threads(), []
    try:
        for threads in (1, 2, 7):
            torch.set_num_threads(threads)
            outcomes.append(with_gradients(pairwise, x, y))
    finally:
        torch.set_num_threads(before)
    assert_close(outcomes[1:], outcomes[:1] * 2, rtol=0, atol=0)


@backends
@matrices
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
@pytest.mark.parametrize("kept", [0, 1 << 20])
def test_nan_reaches_only_its_own_series(backend, pairwise, value, kept, monkeypatch):
    monkeypatch.setattr(_dtw_pairs, "KEPT_BYTES", kept)
    x, y = series(3, 9), series(4, 8, seed=1).requires_grad_()
    clean = pairwise(x[1:].clone(), y, backend=backend)
    x[0, 4] = value
    out = pairwise(x, y, backend=backend)
    assert out[0].isnan().all()
    assert_close(out[1:], clean)
    assert torch.autograd.grad(out.sum(), y, retain_graph=True)[0].isnan().all()
    assert_close(torch.autograd.grad(out[1:].sum(), y), torch.autograd.grad(clean.sum(), y))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_vector_exponential_and_logarithm_are_accurate(dtype):
    @numba.njit
    def apply(powers, logarithms):
        for start in range(0, len(powers), lanes(powers)):
            store(powers, start, exp2(load(powers, start, 1)))
            store(logarithms, start, log1p(load(logarithms, start, 1)))

    limits = np.finfo(dtype)
    exponents = np.linspace(FLOOR[limits.bits], 0, 4096, dtype=dtype)
    sums = np.linspace(0, 2, 4096, dtype=dtype)
    powers, logarithms = exponents.copy(), sums.copy()
    apply(powers, logarithms)
    np.testing.assert_allclose(powers, np.exp2(exponents, dtype=float), rtol=32 * limits.eps)
    np.testing.assert_allclose(logarithms, np.log1p(sums, dtype=float), rtol=32 * limits.eps)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("band", [None, 0, 1, 3, 7, 0.3])
def test_rows_in_strips_give_the_distances_of_single_rows(band, dtype):
    """Distances alone are found four rows at a time; with gradients, one at a time."""
    x, y = series(5, 24, dtype=dtype), series(13, 29, seed=1, dtype=dtype)
    ragged = {"x_lengths": [24, 16, 17, 23, 8], "y_lengths": [*range(5, 31, 2)]}
    for a, b, lengths in ((x, y, {}), (y, x, {}), (x, y[:, :24], {}), (x, y, ragged)):
        by_rows = pairwise_dtw(a.clone().requires_grad_(), b, band=band, **lengths).detach()
        assert torch.equal(pairwise_dtw(a, b, band=band, **lengths), by_rows)
