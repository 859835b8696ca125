"""The functions, layers and loss as a user meets them."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from otwnet import dtw, pairwise_dtw, pairwise_soft_dtw, soft_dtw
from otwnet._errors import InputError
from otwnet.distances import _dtw_pairs
from otwnet.nn import DTWLayer, SoftDTWLayer, SoftDTWLoss
from tests.distances.dtw.reference import series, with_gradients

functions = pytest.mark.parametrize("function", [dtw, pairwise_dtw, soft_dtw, pairwise_soft_dtw])


def test_a_worked_example_from_lists():
    distance = dtw([1, 3, 0, 2], [1, 1, 4, 0, 0])
    assert isinstance(distance, np.float64) and distance == 5


@functions
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_the_dtype_is_kept_and_the_inputs_are_not_touched(function, dtype):
    x, y = series(3, 8).to(dtype), series(6, 3, seed=1).to(dtype).T
    before = x.clone(), y.clone()
    results = with_gradients(function, x, y, x_lengths=[8, 2, 5], band=np.float32(0.5))
    assert all(result.dtype == dtype for result in results)
    assert_close((x, y), before, rtol=0, atol=0)


@functions
def test_arrays_give_arrays(function):
    x = series(3, 2, 8, dtype=torch.float32)
    assert_close(function(x.numpy(), x.numpy()[::-1]), function(x, x.flip(0)).numpy())


@functions
def test_any_device_is_served_by_the_plain_path(function):
    x = torch.empty(3, 2, 5, device="meta")
    assert all(part.is_meta for part in with_gradients(function, x, x[..., :4]))


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_empty_batches(backend):
    none, some = series(0, 5), series(3, 4)
    assert with_gradients(dtw, none, none, x_lengths=[], backend=backend)[0].shape == (0,)
    out, gradient, _ = with_gradients(pairwise_soft_dtw, some, none, backend=backend)
    assert out.shape == (3, 0) and (gradient == 0).all()
    assert pairwise_dtw(none, backend=backend).shape == (0, 0)


@pytest.mark.parametrize(
    "mistake",
    [
        *({"band": band} for band in (-1, 0.0, 1.5, "wide", True)),
        *({"gamma": gamma} for gamma in (0, -1, float("nan"), None)),
        *({"x_lengths": n} for n in ([8], [8, 0], [8, 9], [8.0, 2.5], [[8, 8]], "88", [8, None])),
        {"y_lengths": [7, 6]},
        {"divergence": "false"},
        {"backend": "cuda"},
        {"backend": "triton"},
    ],
    ids=str,
)
def test_a_mistake_names_its_argument(mistake):
    for function in (soft_dtw, pairwise_soft_dtw):
        with pytest.raises(InputError, match=next(iter(mistake))):
            function(series(2, 8), series(2, 6), **mistake)


def test_mismatched_arguments_are_refused():
    with pytest.raises(InputError, match="channels"):
        dtw(series(2, 3, 8), series(2, 2, 8))
    with pytest.raises(InputError, match="number of series"):
        dtw(series(2, 8), series(3, 8))
    with pytest.raises(InputError, match="without y"):
        pairwise_dtw(series(2, 8), y_lengths=[8, 8])
    with pytest.raises(InputError, match=r"\(N, 3, T\)"):
        DTWLayer(8, 4, channels=3)(series(3, 8))
    with pytest.raises(InputError, match="gamma"):
        SoftDTWLayer(8, 4, gamma=0)
    with pytest.raises(InputError, match="band"):
        SoftDTWLoss(band=-1)


@pytest.mark.parametrize(
    ("layer", "pairwise", "options"),
    [
        (DTWLayer, pairwise_dtw, {"band": 1}),
        (SoftDTWLayer, pairwise_soft_dtw, {"band": 1, "gamma": 0.2, "divergence": True}),
    ],
)
def test_a_layer_takes_series_of_any_length(layer, pairwise, options):
    layer = layer(8, 4, channels=2, **options)
    x, lengths = series(3, 2, 11, dtype=torch.float32), torch.tensor([11, 4, 9])
    assert_close(layer(x, lengths), pairwise(x, layer.prototypes, x_lengths=lengths, **options))
    assert "band=1" in repr(layer)


@pytest.mark.parametrize("reduction", ["mean", "sum", "none"])
def test_the_loss_reduces_soft_dtw(reduction):
    x, y, n, m = series(3, 8), series(3, 6, seed=1), [8, 2, 5], [3, 6, 6]
    options = {"gamma": 0.2, "band": 1, "divergence": True}
    each = soft_dtw(x, y, x_lengths=n, y_lengths=m, **options)
    expected = {"mean": each.mean(), "sum": each.sum(), "none": each}[reduction]
    assert_close(SoftDTWLoss(reduction=reduction, **options)(x, y, n, m), expected)


def test_descending_the_loss_recovers_a_shape():
    target = torch.linspace(0, 6, 30).sin()[None]
    guess = torch.zeros(1, 30, requires_grad=True)
    loss, optimizer = SoftDTWLoss(gamma=0.1, divergence=True), torch.optim.Adam([guess], lr=0.05)
    for _ in range(100):
        optimizer.zero_grad()
        loss(guess, target).backward()
        optimizer.step()
    assert dtw(guess, target) < 0.02 * target.square().sum()


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_autocast_computes_in_float32(backend):
    model = torch.nn.Sequential(torch.nn.Linear(8, 8), SoftDTWLayer(8, 4, backend=backend))
    x = series(3, 8, dtype=torch.float32)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        hidden, out = model[0](x), model(x)
    out.sum().backward()
    assert_close(out, model[1](hidden.float()))
    assert model[0].weight.grad.abs().sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 1 << 20])
def test_torch_compile_needs_no_graph_break(kept, monkeypatch):
    monkeypatch.setattr(_dtw_pairs, "KEPT_BYTES", kept)

    def model(x, y, lengths):
        soft = pairwise_soft_dtw(x, y, band=0.3, divergence=True, x_lengths=lengths)
        return soft + pairwise_dtw(x, band=2, x_lengths=lengths).sum(1, True) + dtw(x[0], y)

    torch.compiler.reset()
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    for count in (3, 5):  # the second size is traced as dynamic
        x, y, lengths = series(count, 9), series(4, 7, seed=1), torch.arange(count) + 4
        expected = with_gradients(model, x, y, lengths=lengths)
        assert_close(with_gradients(compiled, x, y, lengths=lengths), expected)
