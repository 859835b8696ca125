"""The Triton kernels, through the public functions, against the PyTorch path on the CPU.

These run on a CUDA device or, with TRITON_INTERPRET=1, on CPU tensors in Triton's interpreter.
The interpreter is slow and runs one thread, so large sizes and races are left to hardware.
"""

import json
import os
from functools import partial

import pytest
import torch
from torch.testing import assert_close

from otwnet import dtw, pairwise_dtw, pairwise_otw, pairwise_soft_dtw, soft_dtw
from otwnet.distances import _backend, _dtw, _dtw_pairs, _otw, _sliding_fused
from otwnet.nn import DTWLayer, OTWLayer, SlidingOTWLayer, SoftDTWLayer
from tests.distances.dtw.reference import enumerated, series, with_gradients

INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"
DEVICE = "cpu" if INTERPRETED else "cuda"
SELF_CHECK = _backend._triton_fault

pytestmark = [
    pytest.mark.skipif(
        not (INTERPRETED or torch.cuda.is_available()), reason="needs a CUDA device"
    ),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),  # NumPy's, about lanes that are masked
]
hardware = pytest.mark.skipif(INTERPRETED, reason="needs a CUDA device, not the interpreter")
dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
both = pytest.mark.parametrize("function", [dtw, soft_dtw])


@pytest.fixture(autouse=True)
def unguarded_kernels(monkeypatch):
    """Skip the self-check, so that a faulty kernel shows its own error."""
    monkeypatch.setattr(_backend, "_triton_fault", lambda *_: None)


def check(function, x, y, tolerance=None, **options):
    """Values and gradients agree, relative to the largest of each."""
    tolerance = tolerance or (1e-4 if x.dtype == torch.float32 else 1e-11)
    expected = with_gradients(function, x, y, backend="torch", **options)
    actual = with_gradients(function, x.to(DEVICE), y.to(DEVICE), backend="triton", **options)
    for ours, theirs in zip(actual, expected, strict=True):
        assert_close(ours.cpu(), theirs, rtol=0, atol=tolerance * theirs.abs().max().item())


def quarters(*shape, seed=0, dtype):
    """Values whose sums are exact, so that rounding cannot turn a path or a slope."""
    return (series(*shape, seed=seed, dtype=dtype) * 4).round() / 4


@pytest.mark.parametrize("gamma", [0, 0.1])
@pytest.mark.parametrize(("n", "m", "band"), [(1, 1, None), (1, 3, 0), (4, 3, None), (3, 3, 0)])
def test_dtw_matches_the_enumeration(gamma, n, m, band):
    x, y = series(1, 2, n), series(1, 2, m, seed=1)
    function = partial(soft_dtw, gamma=gamma) if gamma else dtw
    actual = with_gradients(function, x.to(DEVICE), y.to(DEVICE), band=band, backend="triton")
    expected = with_gradients(lambda x, y: enumerated(x[0], y[0], gamma, band)[None], x, y)
    assert_close(actual, expected, rtol=1e-12, atol=1e-12, check_device=False)


@both
@dtypes
def test_diagonals_that_cross_the_edge_of_a_block(function, dtype, monkeypatch):
    from otwnet.kernels.cuda import dtw_triton

    if INTERPRETED:
        monkeypatch.setattr(dtw_triton, "WARP", 4)
        monkeypatch.setattr(dtw_triton, "LARGEST_BLOCK", 4)
    n = 2 * dtw_triton.LARGEST_BLOCK + 1
    check(function, quarters(1, 2, n, dtype=dtype), quarters(1, 2, n + 1, seed=1, dtype=dtype))


@pytest.mark.parametrize("function", [pairwise_dtw, pairwise_soft_dtw])
def test_padded_series_in_a_band_and_in_chunks(function, monkeypatch):
    from otwnet.kernels.cuda import dtw_triton

    monkeypatch.setattr(_dtw_pairs, "KEPT_BYTES", 0)
    monkeypatch.setattr(dtw_triton, "BUDGET", 4000)
    x, y = series(2, 7), series(2, 6, seed=1)
    check(function, x, y, band=1, x_lengths=[7, 2], y_lengths=[4, 6])


def test_small_gamma_and_large_values_stay_finite():
    x, y = (series(1, 5, seed=seed, dtype=torch.float32) * 1e15 for seed in (0, 1))
    check(soft_dtw, x, y, gamma=1e-60, band=1)


def test_a_series_beyond_1024_samples():
    x, y = series(1030), series(2, seed=1)
    actual = dtw(x.to(DEVICE), y.to(DEVICE), backend="triton")
    assert_close(actual.cpu(), dtw(x, y, backend="torch"))


@dtypes
@pytest.mark.parametrize("beta", [0.0, 0.7])
@pytest.mark.parametrize(("n", "m", "channels", "length"), [(1, 1, 1, 1), (17, 33, 2, 19)])
def test_otw_across_the_edges_of_tiles(dtype, beta, n, m, channels, length):
    x, y = (
        quarters(n, channels, length, dtype=dtype),
        quarters(m, channels, length, seed=1, dtype=dtype),
    )
    check(pairwise_otw, x, y + 1, window=3, waste_cost=2.3, beta=beta)


def test_otw_keeps_nan_to_its_own_series():
    x = series(3, 8).to(DEVICE)
    x[1, 2] = torch.nan
    out = pairwise_otw(x, series(2, 8).to(DEVICE), backend="triton")
    assert out.isnan().tolist() == [[False] * 2, [True] * 2, [False] * 2]


def sliding(length, groups, **options):
    """A sliding layer as a function of series and prototypes, and prototypes that suit it."""
    layer = SlidingOTWLayer(length, 32 * groups, **options).double()
    source = series(8, layer.channels, length, seed=2)
    layer.initialize(source, generator=torch.Generator().manual_seed(0))

    def function(x, prototypes, backend):
        layer.to(x).backend = backend
        return torch.func.functional_call(layer, {"prototypes": prototypes}, x)

    return function, layer.prototypes.detach().clone()


@pytest.mark.parametrize(
    ("dtype", "count", "length", "groups", "options"),
    [
        (torch.float64, 1, 16, 12, {}),  # every view and normalisation, padded or not
        (torch.float32, 3, 40, 3, {"channels": 3, "taps": 4}),  # across the edge of a block
        (torch.float64, 1, 1, 1, {"taps": 1}),
    ],
)
def test_sliding_prototypes(dtype, count, length, groups, options, monkeypatch):
    from otwnet.kernels.cuda import sliding_triton

    monkeypatch.setattr(sliding_triton, "SHARES", 2)
    function, prototypes = sliding(length, groups, **options)
    x = series(count, options.get("channels", 1), length, dtype=dtype)
    check(function, x, prototypes.to(dtype))


def test_sliding_prototypes_that_tie_share_the_gradient():
    function, prototypes = sliding(9, 2)
    prototypes[8:16] = prototypes[:8]  # each is a rival of its twin
    check(function, series(1, 1, 9), prototypes)


def test_sliding_keeps_nan_to_its_own_series():
    function, prototypes = sliding(9, 2)
    x = series(2, 1, 9)
    x[1, 0, 0] = torch.nan
    out = function(x.to(DEVICE), prototypes.to(DEVICE), "triton")
    assert out[0].isfinite().all()
    assert out[1].isnan().all()


@pytest.mark.parametrize(
    "probe", [_otw._probe, _dtw._probe, _dtw._probe_soft, _sliding_fused._probe]
)
def test_the_self_check_passes(probe):
    assert SELF_CHECK(probe, torch.device(DEVICE), torch.float32) is None


@hardware
@both
@dtypes
@pytest.mark.parametrize("band", [None, 0.1])
def test_long_series(function, dtype, band):
    x, y = quarters(4, 2, 1500, dtype=dtype), quarters(4, 2, 1100, seed=1, dtype=dtype)
    check(function, x, y, tolerance=1e-2 if dtype == torch.float32 else 1e-9, band=band)


@hardware
@dtypes
def test_otw_at_the_size_of_a_layer(dtype):
    x, y = quarters(64, 512, dtype=dtype), quarters(500, 512, seed=1, dtype=dtype)
    check(pairwise_otw, x, y, window=0.1, beta=0.5, split_sign=True)


@hardware
def test_sliding_at_the_size_of_a_model():
    function, prototypes = sliding(500, 72, channels=2)
    x = series(70, 2, 500)
    check(function, x, prototypes, tolerance=1e-9)
    runs = [with_gradients(function, x.cuda(), prototypes.cuda(), backend="triton") for _ in "ab"]
    assert_close(runs[0][::2], runs[1][::2], rtol=0, atol=0)  # all but the series' gradient


@hardware
@both
def test_a_full_device_repeats_itself_exactly(function):
    x, y = (series(600, 300, seed=seed, dtype=torch.float32).cuda() for seed in (0, 1))
    runs = [with_gradients(function, x, y, backend="triton") for _ in range(10)]
    assert_close(runs[1:], runs[:1] * 9, rtol=0, atol=0)


@hardware
@pytest.mark.parametrize("layer", [OTWLayer, DTWLayer, SoftDTWLayer, SlidingOTWLayer])
def test_layers_under_autocast_and_torch_compile(layer):
    layer, x = layer(40, 32).cuda(), series(5, 40, dtype=torch.float32).cuda()
    expected = layer(x)
    with torch.autocast("cuda"):
        actual = torch.compile(layer)(x)
    assert_close(actual, expected, rtol=1e-4, atol=1e-3)
    gradients = (torch.autograd.grad(out.sum(), layer.prototypes) for out in (actual, expected))
    assert_close(*gradients, rtol=1e-4, atol=1e-3)


@hardware
@pytest.mark.parametrize("model", ["otwnet", "dtwnet", "softdtwnet", "sliding_otwnet_compact"])
def test_training_on_the_gpu_runs_the_kernels(model, tmp_path, monkeypatch):
    import triton

    from otwnet.commands import main

    launched, launch = set(), triton.JITFunction.run

    def record(kernel, *args, **options):
        launched.add(kernel.fn.__name__)
        return launch(kernel, *args, **options)

    monkeypatch.setattr(triton.JITFunction, "run", record)
    settings = ["data=GunPoint", "logger=csv", "trainer.accelerator=gpu", "trainer.devices=1"]
    settings += ["model.steps=40"] if model.startswith("sliding") else []
    assert main(["train", f"model={model}", f"output_dir={tmp_path}", *settings]) == 0
    assert launched >= {"forward_kernel", "backward_kernel"}
    assert json.loads((tmp_path / "metrics.json").read_text())["test_accuracy"] > 0.7
