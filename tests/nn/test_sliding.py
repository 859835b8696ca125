import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.distances._sliding_plan import make_plan
from otwnet.distances._sliding_views import view_lengths
from otwnet.nn import SlidingOTWLayer

ALL_RECIPES = 13 * 32
BACKENDS = pytest.mark.parametrize("backend", ["numba", "torch"])


def started(length, prototypes=ALL_RECIPES, *, channels=1, dtype=torch.float64, count=3, **options):
    """A layer and series for it. The prototypes are nudged off the kinks at their own frames."""
    torch.manual_seed(0)
    x = torch.randn(count, channels, length, dtype=dtype).cumsum(2)
    layer = SlidingOTWLayer(length, prototypes, channels=channels, **options).to(dtype)
    layer.initialize(x)
    layer.prototypes.data += 0.02 * torch.randn_like(layer.prototypes)
    return layer, x


def outcome(layer, x, backend):
    layer.backend = backend
    x = x.clone().requires_grad_()
    features = layer(x)
    weights = torch.randn(features.shape, generator=torch.Generator().manual_seed(1))
    return features, *torch.autograd.grad((features * weights).sum(), (x, layer.prototypes))


def by_the_book(layer, series):
    """The features of one series `(C, T)`, as docs/sliding.md defines them."""
    bins = view_lengths(series.shape[1])["spectrum"]
    waves = np.fft.fft(series - series.mean(1, keepdims=True), 2 * bins)[:, 1 : bins + 1]
    views = {"series": series, "difference": np.diff(series), "roughness": abs(np.diff(series))}
    views["spectrum"] = abs(waves) ** 0.5
    for i, name in enumerate(views):
        views[name] = (views[name] - layer.view_mean[i].numpy()) / layer.view_std[i].numpy()
    pooled = []
    for g, group in enumerate(layer._plan):
        view = views[group.view][list(group.channels)]
        starts = range(0, view.shape[1] - group.window + 1, group.stride)
        means = np.stack([view[:, s : s + group.window].mean(1) for s in starts], 1)
        prototypes = layer.prototypes.detach().numpy()[32 * g : 32 * g + 32]
        profile = []
        for p in range(group.positions):
            frame = means.take(
                p + group.step * np.arange(layer.taps) - group.padding, 1, mode="clip"
            )
            if group.centre:
                frame = frame - frame.mean(1, keepdims=True)
            if group.scale:
                frame = frame / np.sqrt(frame.var(1, keepdims=True) + 1e-4)
            profile.append(abs(prototypes - frame).sum((1, 2)))
        profile, threshold = np.array(profile), layer.thresholds[g].numpy()
        match = np.clip((1.125 * threshold - profile) / (0.25 * threshold), 0, 1)
        best = np.stack([profile[:, k % 8 :: 8].min(1) for k in range(32)], 1)
        win = np.maximum(0, 1 - (profile - best) / float(layer.margins[g]))
        offsets = (np.arange(len(profile)) + 0.5) / len(profile) - 0.5
        place = offsets @ match / (match.sum(0) + 0.1)
        pooled.append([profile.min(0), match.mean(0), np.sqrt(win.mean(0) + 1e-3), place])
    return np.concatenate(pooled, 1).ravel()


@BACKENDS
@pytest.mark.parametrize(("length", "channels"), [(120, 1), (41, 3)])
def test_features_follow_the_definition(backend, length, channels):
    layer, x = started(length, channels=channels, backend=backend)
    expected = [by_the_book(layer, series) for series in x.numpy()]
    np.testing.assert_allclose(layer(x).detach(), expected, atol=1e-9)


@settings(max_examples=15)
@given(st.integers(1, 230), st.integers(1, 4), st.integers(1, 14), st.integers(1, 9))
def test_kernels_agree_with_the_plain_path(length, channels, groups, taps):
    layer, x = started(length, 32 * groups, channels=channels, taps=taps)
    fused, plain = outcome(layer, x, "numba"), outcome(layer, x, "torch")
    torch.testing.assert_close(fused[0], plain[0])
    if taps > 3 and length > 8:  # fewer leave whole stretches tied, where any slope between will do
        torch.testing.assert_close(fused[1:], plain[1:])


def test_float32_keeps_its_digits_on_a_long_series_with_an_offset():
    layer, x = started(3000, dtype=torch.float32)
    x = x + 1e4
    layer.initialize(x)
    single = layer(x)
    torch.testing.assert_close(single.double(), layer.double()(x), atol=2e-3, rtol=0)


def test_gradients_match_finite_differences():
    layer, x = started(24, count=2)

    def features(x, prototypes):
        return torch.func.functional_call(layer, {"prototypes": prototypes}, x)

    inputs = (x.requires_grad_(), layer.prototypes.detach().requires_grad_())
    assert torch.autograd.gradcheck(features, inputs, eps=1e-8, fast_mode=True)


def test_second_derivatives_agree_with_the_plain_path():
    layer, x = started(20, 64)
    x.requires_grad_()
    results = []
    for layer.backend in ("numba", "torch"):
        (slope,) = torch.autograd.grad(layer(x).sum(), x, create_graph=True)
        results.append(torch.autograd.grad(slope.square().sum(), x)[0])
    assert results[0].abs().max() > 0
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("size", [9, 20])  # threads share out the groups of a few series
def test_results_depend_on_neither_threads_nor_batch_and_inputs_are_kept(size):
    layer, x = started(200, dtype=torch.float32, count=size)
    copy, threads, results = x.clone(), torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            results.append(outcome(layer, x, "numba"))
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*results, atol=0, rtol=0)
    assert torch.equal(layer(x[4:5, 0]), results[0][0][4:5])
    assert torch.equal(x, copy)


def test_each_prototype_is_cut_from_a_series():
    _, x = started(90)
    layer = SlidingOTWLayer(90, ALL_RECIPES).double()
    layer.initialize(x)
    nearest = layer(x)[:, :ALL_RECIPES]
    assert nearest.min(0).values.max() < 1e-9 < nearest.median()


@BACKENDS
def test_constant_series_give_finite_values_and_gradients(backend):
    layer, x = SlidingOTWLayer(30, ALL_RECIPES), torch.full((2, 1, 30), 7.0)
    layer.initialize(x)
    assert all(part.isfinite().all() for part in outcome(layer, x, backend))


@BACKENDS
def test_a_nan_spoils_only_its_own_series(backend):
    layer, x = started(30, backend=backend)
    x[1, 0, 5] = torch.nan
    assert layer(x).isnan().any(1).tolist() == [False, True, False]


@given(st.integers(1, 5000), st.integers(1, 300), st.integers(1, 40), st.integers(1, 12))
def test_a_plan_stays_inside_its_views_and_sees_every_channel(length, channels, groups, taps):
    plan, lengths = make_plan(length, channels, groups, taps, length), view_lengths(length)
    for group in plan:
        assert min(group.positions, group.means, group.step) >= 1
        assert (group.means - 1) * group.stride + group.window <= lengths[group.view]
        assert len(set(group.channels)) == len(group.channels)
    assert {channel for group in plan for channel in group.channels} == set(range(channels))


def test_max_window_limits_the_windows():
    def largest(limit):
        return max(group.window for group in SlidingOTWLayer(500, 2304, max_window=limit)._plan)

    assert (largest(1), largest(0.02)) == (1, 10)
    assert largest(None) > 50


def test_an_empty_batch_and_half_precision():
    layer, x = started(30, 64, dtype=torch.float32)
    assert layer(x[:0]).shape == (0, 256)
    with torch.autocast("cpu"):
        automatic = layer(x)
    assert torch.equal(automatic, layer(x))
    assert layer.bfloat16()(x.bfloat16()).dtype == torch.bfloat16


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SlidingOTWLayer(30, 50), "multiple of 32, such as 64"),
        (lambda: SlidingOTWLayer(30, 32, taps=0), "taps must be"),
        (lambda: SlidingOTWLayer(30, 32, max_window=1.5), "max_window must be"),
        (lambda: SlidingOTWLayer(30, 32, backend="triton")(torch.ones(2, 30)), "backend='auto'"),
        (lambda: SlidingOTWLayer(30, 32)(torch.ones(2, 31)), r"shape \(N, 1, 30\)"),
        (lambda: SlidingOTWLayer(30, 32)(np.ones((2, 30))), "must be a tensor"),
        (lambda: SlidingOTWLayer(30, 32).initialize(torch.ones(0, 30)), "at least one series"),
        (lambda: SlidingOTWLayer(2, 32).initialize(torch.tensor([[1, torch.nan]])), "no NaN"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_torch_compile_takes_the_layer_whole():
    layer, x = started(30, 64, dtype=torch.float32)
    expected = outcome(layer, x, "auto")
    layer.compile(backend="aot_eager", fullgraph=True)
    torch.testing.assert_close(outcome(layer, x, "auto"), expected)


@pytest.mark.parametrize(("length", "channels"), [(1, 1), (2, 2), (37, 3), (64, 1)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 2e-3)])
def test_the_way_without_gradients_agrees_with_the_plain_one(length, channels, dtype, tolerance):
    layer, x = started(length, channels=channels, dtype=dtype, count=5)
    with torch.no_grad():
        features, alone = layer(x), layer(x[3:4])
        layer.backend = "torch"
        torch.testing.assert_close(features, layer(x), atol=tolerance, rtol=tolerance)
    torch.testing.assert_close(alone, features[3:4], atol=1e-12, rtol=0)


@pytest.mark.parametrize("prototypes", [1536, 1728, 1920, 2304])
@pytest.mark.parametrize(("channels", "length"), [(3, 40), (6, 128), (7, 500)])
def test_the_level_of_every_channel_is_seen(prototypes, channels, length):
    layer, _ = started(length, prototypes, channels=channels)
    raw = (group for group in layer._plan if group.view == "series" and not group.centre)
    assert {channel for group in raw for channel in group.channels} == set(range(channels))
