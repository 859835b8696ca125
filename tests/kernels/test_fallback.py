"""The self-check at first use. The CPU stands in for a GPU, and the plain path for a kernel."""

import sys
import warnings
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from otwnet import pairwise_dtw, pairwise_otw, pairwise_soft_dtw
from otwnet._errors import InputError
from otwnet.distances import _backend, _dtw_plain, _sliding_fused
from otwnet.nn import SlidingOTWLayer
from tests.distances.dtw.reference import series

X = series(3, 9)


@pytest.fixture(autouse=True)
def first_use(monkeypatch):
    monkeypatch.setitem(_backend.KERNELS, "cpu", "triton")
    yield
    _backend._triton_fault.cache_clear()
    _backend._triton_works.cache_clear()


def install_kernel(monkeypatch, spoiled=None):
    """Stand in for the DTW kernels, with one of the three results 1% off. Returns their calls."""
    calls = []

    def solve(x, *arguments):
        calls.append(len(x))
        results = _dtw_plain.solve(x, *arguments)
        return [part * 1.01 if place == spoiled else part for place, part in enumerate(results)]

    kernel = SimpleNamespace(solve=solve, pairs_at_once=_dtw_plain.pairs_at_once)
    monkeypatch.setitem(sys.modules, "otwnet.kernels.cuda.dtw_triton", kernel)
    return calls


def assert_falls_back(function, reason):
    with pytest.warns(UserWarning, match=reason) as caught:
        results = [function(X), function(X)]
    assert len(caught) == 1
    assert_close(results, [function(X, backend="torch")] * 2, rtol=0, atol=0)
    with pytest.raises(InputError, match=reason):
        function(X, backend="triton")


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_a_sound_kernel_is_checked_once_and_then_used(mode, monkeypatch):
    calls = install_kernel(monkeypatch)
    with warnings.catch_warnings(action="error"), mode():
        pairwise_dtw(X)
        pairwise_dtw(X)
    assert calls[1:] == [len(X), len(X)]


@pytest.mark.parametrize("function", [pairwise_dtw, pairwise_soft_dtw])
@pytest.mark.parametrize("spoiled", [0, 1, 2], ids=["value", "gradient of x", "gradient of y"])
def test_a_wrong_kernel_is_not_used(function, spoiled, monkeypatch):
    install_kernel(monkeypatch, spoiled)
    assert_falls_back(function, "differs")


def sliding(x, backend="auto"):
    torch.manual_seed(0)
    return SlidingOTWLayer(x.shape[-1], 32, backend=backend)(x)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_rounding_cannot_fail_the_check_of_the_sliding_kernel(dtype):
    """The CPU's kernel rounds quite otherwise than the plain path, and its inputs are shaken."""

    def probe(x, y, backend):
        if backend == "triton":
            x, y = (v + 1e-6 * series(*v.shape, seed=seed, dtype=dtype) for v in (x, y))
        return _sliding_fused._probe(x, y, backend.replace("triton", "numba"))

    for seed in range(5):  # noqa: B007
        assert _backend._triton_fault.__wrapped__(probe, X.device, dtype) is None


@pytest.mark.parametrize("function", [pairwise_otw, pairwise_dtw, pairwise_soft_dtw, sliding])
def test_without_triton_the_plain_path_serves(function, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    for name in ("dtw_triton", "otw_triton", "sliding_triton"):
        monkeypatch.delitem(sys.modules, f"otwnet.kernels.cuda.{name}", raising=False)
        monkeypatch.delattr(f"otwnet.kernels.cuda.{name}", raising=False)
    assert_falls_back(function, "ModuleNotFoundError")


@pytest.mark.slow
def test_first_use_inside_a_compiled_model(monkeypatch):
    calls = install_kernel(monkeypatch)
    torch.compiler.reset()
    compiled = torch.compile(lambda x: pairwise_dtw(x, x + 1), fullgraph=True, backend="aot_eager")
    assert_close(compiled(X), pairwise_dtw(X, X + 1, backend="torch"))
    compiled(X)
    assert calls[1:] == [len(X), len(X)]
