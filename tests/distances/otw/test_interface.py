"""Shapes, dtypes and errors of the functions, the layer and the loss."""

import numpy as np
import pytest
import torch

from otwnet import otw, pairwise_otw
from otwnet.nn import OTWLayer, OTWLoss


@pytest.mark.parametrize(
    ("x", "y", "rows", "matrix"),
    [
        ((6,), (6,), (), (1, 1)),
        ((4, 6), (4, 6), (4,), (4, 4)),
        ((6,), (4, 6), (4,), (1, 4)),
        ((4, 1, 6), (6,), (4,), (4, 1)),
        ((4, 2, 6), (4, 2, 6), (4,), (4, 4)),
        ((0, 6), (6,), (0,), (0, 1)),
        ((6,), (0, 6), (0,), (1, 0)),
    ],
)
@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_shapes(x, y, rows, matrix, backend):
    assert otw(torch.ones(x), torch.ones(y), backend=backend).shape == rows
    assert pairwise_otw(torch.ones(x), torch.ones(y), backend=backend).shape == matrix


@pytest.mark.parametrize("distance", [otw, pairwise_otw])
def test_the_result_is_of_the_kind_of_the_arguments(distance):
    for dtype in (torch.bfloat16, torch.float32, torch.float64):
        assert distance(*torch.ones(2, 3, 4, dtype=dtype)).dtype == dtype
    assert distance(*torch.ones(2, 3, 4, dtype=torch.int64)).dtype == torch.float32
    assert distance(*np.ones((2, 3, 4), np.float32)).dtype == np.float32
    assert distance([[1, 2]], [[3, 4]]).dtype == np.float64
    assert distance(torch.ones(3, 4), np.ones((3, 4))).dtype == torch.float64
    assert distance(*torch.ones(2, 3, 4, device="meta")).device.type == "meta"


def test_awkward_arrays_are_read_rightly_and_left_unchanged():
    x = np.random.default_rng(0).normal(size=(5, 12))
    before, expected = x.copy(), pairwise_otw(x, split_sign=True)
    frozen = x.copy()
    frozen.flags.writeable = False
    for same in (np.asfortranarray(x), x[::-1].copy()[::-1], x.astype(">f8"), frozen):
        np.testing.assert_array_equal(pairwise_otw(same, split_sign=True), expected)
    np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize(("given", "same"), [(0.25, 5), (1.0, 20), (None, 20), (99, 20), (1e-3, 1)])
def test_a_window_is_samples_or_a_share(given, same):
    x = torch.arange(40.0).reshape(2, 20).sin()
    assert otw(*x, window=given) == otw(*x, window=np.int64(same))


@pytest.mark.parametrize("name", ["window", "waste_cost", "beta", "split_sign", "backend"])
@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "wide"])
def test_an_impossible_option_is_named(name, value):
    x = torch.ones(2, 4)
    for call in (
        lambda **options: otw(x, x, **options),
        lambda **options: pairwise_otw(x, **options),
        lambda **options: OTWLayer(4, 2, **options),
        OTWLoss,
    ):
        with pytest.raises(ValueError, match=f"^{name} must"):
            call(**{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otw(np.ones(3), np.ones(4)), r"same length, but x has shape \(3,\) and y"),
        (lambda: otw(np.ones((2, 3)), np.ones((4, 3))), "same number of series"),
        (lambda: pairwise_otw(np.ones((2, 2, 3)), np.ones((2, 3))), "same number of channels"),
        (lambda: pairwise_otw(np.ones((2, 0))), "x must have shape"),
        (lambda: otw(np.ones(3), np.ones((1, 1, 1, 3))), "y must have shape"),
        (lambda: otw(np.ones(3), None), "y must be a tensor"),
        (lambda: pairwise_otw([[1, 2], [3]]), "x must be a tensor"),
        (lambda: pairwise_otw(np.ones(3, complex)), "x must be real"),
        (lambda: pairwise_otw(np.ones(3), window=0), "window must"),
        (lambda: pairwise_otw(np.ones(3), window=2.0), "window must"),
        (lambda: pairwise_otw(np.ones(3), backend="triton"), "backend='triton' cannot"),
        (lambda: otw(torch.ones(3), torch.ones(3, device="meta")), "x is on cpu and y is on meta"),
        (lambda: OTWLayer(0, 2), "length must"),
        (lambda: OTWLayer(4, 1, window=[1, 2]), "window must list"),
        (lambda: OTWLayer(4, 2)(torch.ones(3, 5)), r"x must have shape \(N, 1, 4\)"),
        (lambda: OTWLayer(4, 2).initialize(torch.ones(3, 5)), "x must hold"),
        (lambda: OTWLoss(reduction="max"), "reduction must"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_layer_gives_each_run_of_prototypes_its_window():
    layer, x = OTWLayer(10, 5, channels=2, window=[1, 0.5]), torch.randn(3, 2, 10)
    first, second = layer.prototypes.split([3, 2])
    expected = torch.cat([pairwise_otw(x, first, window=1), pairwise_otw(x, second, window=5)], 1)
    torch.testing.assert_close(layer(x), expected)


def test_initialize_uses_every_series_before_any_twice():
    layer, x = OTWLayer(6, 7), torch.randn(3, 6)
    layer.initialize(x)
    assert sorted((layer(x) < 1e-4).sum(1).tolist()) == [2, 2, 3]


@pytest.mark.parametrize(
    ("reduction", "reduce"), [("mean", torch.mean), ("sum", torch.sum), ("none", torch.clone)]
)
def test_the_loss_reduces_the_distances(reduction, reduce):
    x, y = torch.randn(2, 4, 9)
    options = {"window": 3, "waste_cost": 2.0, "beta": 0.5, "split_sign": True}
    assert torch.equal(OTWLoss(reduction=reduction, **options)(x, y), reduce(otw(x, y, **options)))
