"""The fused kernel against the plain path, and both against autograd's finite differences."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd import gradcheck, gradgradcheck

from otwnet import otw, pairwise_otw
from otwnet.distances import _otw_plain
from otwnet.nn import OTWLayer

backends = pytest.mark.parametrize("backend", ["torch", "numba"])


def noise(*shape, seed=0, dtype=torch.float64):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def values_and_gradients(x, y, **options):
    x, y = x.clone().requires_grad_(), y.clone().requires_grad_()
    distances = pairwise_otw(x, y, **options)
    weights = noise(*distances.shape, seed=2).to(x.dtype)
    return distances.detach(), *torch.autograd.grad(distances, (x, y), weights)


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@given(
    counts=st.tuples(*[st.sampled_from([1, 3, 4, 8, 15, 16, 17, 37])] * 2),
    shape=st.tuples(st.integers(1, 2), st.sampled_from([1, 2, 7, 8, 9, 128, 129, 130, 300])),
    window=st.sampled_from([1, 2, 11, None]),
    beta=st.sampled_from([0.0, 1.5]),
    split_sign=st.booleans(),
    dtype=st.sampled_from([torch.float32, torch.float64]),
)
def test_fused_equals_plain_across_tile_edges(counts, shape, window, beta, split_sign, dtype):
    # Halves give many gaps of exactly zero, and none that rounding could turn.
    x, y = ((noise(n, *shape, seed=i) * 2).round().to(dtype) / 2 for i, n in enumerate(counts))
    options = {"window": window, "waste_cost": 2.5, "beta": beta, "split_sign": split_sign}
    fused = values_and_gradients(x, y, backend="numba", **options)
    plain = values_and_gradients(x, y, backend="torch", **options)
    tolerance = 1e-4 if dtype == torch.float32 else 1e-11
    torch.testing.assert_close(fused, plain, rtol=tolerance, atol=10 * tolerance)


@backends
@pytest.mark.parametrize("distance", [otw, pairwise_otw])
@pytest.mark.parametrize(("beta", "split_sign"), [(0.0, False), (0.8, False), (0.8, True)])
def test_first_and_second_derivatives(distance, beta, split_sign, backend):
    def function(x, y):
        options = {"beta": beta, "split_sign": split_sign, "backend": backend}
        return distance(x, y, window=3, waste_cost=2, **options)

    inputs = noise(2, 2, 5).requires_grad_(), noise(2, 2, 5, seed=1).requires_grad_()
    assert gradcheck(function, inputs)
    assert gradgradcheck(function, inputs)


@backends
def test_derivatives_of_a_set_against_itself(backend):
    def function(x):
        return pairwise_otw(x, window=2, beta=0.7, backend=backend)

    x = noise(3, 1, 5).requires_grad_()
    assert gradcheck(function, x)
    assert gradgradcheck(function, x)
    once, twice = (
        torch.autograd.grad(function(x).sum(), x, create_graph=again) for again in (False, True)
    )
    torch.testing.assert_close(once, twice)


@pytest.mark.parametrize("block", [10, 50, 150])
@pytest.mark.parametrize("beta", [0, 0.7])
def test_the_plain_path_in_blocks_keeps_no_gaps(block, beta, monkeypatch):
    x, y = noise(6, 1, 10), noise(7, 1, 10, seed=1)
    options = {"beta": beta, "waste_cost": 3, "backend": "torch"}
    whole = values_and_gradients(x, y, **options)
    monkeypatch.setattr(_otw_plain, "BLOCK", block)
    torch.testing.assert_close(values_and_gradients(x, y, **options), whole)

    ranks = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: ranks.append(t.ndim) or t, lambda t: t):
        pairwise_otw(x.requires_grad_(), y, beta=1, backend="torch")
    assert max(ranks) == 3
    assert gradgradcheck(lambda x: pairwise_otw(x, y, beta=1, backend="torch"), x, fast_mode=True)


@backends
@pytest.mark.parametrize("window", [1, 10, 5000, None])
@pytest.mark.parametrize("offset", [1000, -1000])
def test_float32_keeps_its_digits_on_long_series_with_an_offset(offset, window, backend):
    x, y = (noise(2, 2, 100_000) + offset).float()
    for distance in (otw, pairwise_otw):
        exact = distance(x.double(), y.double(), window=window, backend="torch")
        single = distance(x, y, window=window, backend=backend)
        torch.testing.assert_close(single.double(), exact, rtol=1e-4, atol=0)


@backends
@pytest.mark.parametrize("options", [{}, {"window": 1}, {"beta": 1.0}, {"split_sign": True}])
@pytest.mark.parametrize("step", [0, 11, 19])
def test_nan_spoils_only_its_own_series(step, options, backend):
    x, y = noise(5, 20).float() + 9, noise(18, 20, seed=1).float() + 9
    expected = pairwise_otw(x, y, backend=backend, **options)
    x[1, step] = y[0, step] = expected[1] = expected[:, 0] = torch.nan
    actual = pairwise_otw(x, y, backend=backend, **options)
    torch.testing.assert_close(actual, expected, equal_nan=True)
    assert otw(x, y[:5], **options).isnan().tolist() == [True, True, False, False, False]


def test_a_series_gets_the_same_bits_alone_as_in_a_batch():
    x, y = noise(70, 2, 150).float() + 50, noise(9, 2, 150, seed=1).float() + 50
    alone = torch.cat([pairwise_otw(row[None], y, window=9) for row in x])
    assert torch.equal(alone, pairwise_otw(x, y, window=9))


@pytest.mark.slow
def test_any_thread_count_gives_the_same_bits_and_is_left_as_it_was(threads):
    x, y = noise(70, 1, 400).float(), noise(90, 1, 400, seed=1).float()
    results = []
    for count in (1, 2, 3):
        threads(count)
        results.append(values_and_gradients(x, y, window=9))
        assert torch.get_num_threads() == count
    with ThreadPoolExecutor(4) as pool:
        results += pool.map(lambda _: values_and_gradients(x, y, window=9), range(8))
    for result in results:
        torch.testing.assert_close(result, results[0], rtol=0, atol=0)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_use_the_kernel(threads):
    threads(2)
    x = noise(100, 400).float().numpy()
    expected = pairwise_otw(x)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(int((pairwise_otw(x) != expected).any()))
    )
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@backends
def test_autocast_gives_float32(backend):
    model = torch.nn.Sequential(torch.nn.Linear(8, 8), OTWLayer(8, 3, backend=backend))
    x = noise(4, 8).float()
    with torch.autocast("cpu", torch.bfloat16):
        distances = model(x)
    distances.sum().backward()
    torch.testing.assert_close(distances, model(x), rtol=0.05, atol=0)
    assert model[0].weight.grad.abs().sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["aot_eager", "inductor"])
def test_compiles_as_one_graph(compiler):
    layer = OTWLayer(12, 5, window=[2, 0.5], beta=0.5)
    compiled = torch.compile(layer, backend=compiler, fullgraph=True)
    for batch in (4, 7):
        x = noise(batch, 12).float().requires_grad_()
        eager, fast = (
            (out := model(x), *torch.autograd.grad(out, (x, layer.prototypes), out.detach()))
            for model in (layer, compiled)
        )
        torch.testing.assert_close(fast, eager)
