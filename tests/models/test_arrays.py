"""What a module does on arrays, often in a kernel, is what its plain form does on tensors."""

from copy import deepcopy

import numpy as np
import pytest
import torch

from otwnet._errors import InputError
from otwnet.data.sets._dataset import Dataset
from otwnet.kernels.clipped_products import clipped_off
from otwnet.kernels.moments import moments
from otwnet.kernels.ramps import ramps
from otwnet.models._arrays import on_arrays, roomy
from otwnet.models._config import model_config
from otwnet.models._training_set import TrainingSet
from otwnet.models.heads import _weighing
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._sliding import RobustHead
from otwnet.models.networks._members import MEMBERS
from otwnet.models.tasks._classification import Classification
from tests.models.toy import SMALL, bumps, fit

ON_ARRAYS = [name for name, one in MEMBERS.items() if getattr(one.features, "takes_arrays", False)]


def noise(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(len(shape)))


@pytest.mark.parametrize("name", ON_ARRAYS)
@pytest.mark.parametrize(("channels", "length"), [(1, 1), (2, 3), (1, 37), (3, 300), (40, 270)])
def test_the_features_of_members(name, channels, length):
    kind = MEMBERS[name].features
    length = max(length, kind.least_length)
    features, x = kind(channels, length), noise(4, channels, length).double()
    train = TrainingSet(x, torch.arange(4) % 2, Classification([0, 1]))
    features.fit(train, torch.Generator())
    given = x.numpy().copy()
    np.testing.assert_allclose(on_arrays(features)(given), features(x), atol=1e-9)
    np.testing.assert_array_equal(given, x)


@pytest.mark.parametrize("name", ["shapes", "intervals", "spectrum", "derivatives"])
@pytest.mark.parametrize("has_static", [False, True])
def test_the_heads_of_members(name, has_static):
    member, x, y = MEMBERS[name], noise(60, 30), torch.arange(40) % 3
    block = member.block(list(member.priors), {"trees": 10}, Classification([0, 1, 2]))
    static = x[:, 20:22].flip(0) if has_static else None
    problem = Problem.of(torch.eye(3)[y], None, None)
    block.fit(x[:40, :20], 1.0, problem, torch.Generator(), static[:40] if has_static else None)
    given = [part for part in (3 * x[:, :20], static) if part is not None]
    plain = deepcopy(block).double()(*(part.double() for part in given))
    found = on_arrays(block, wide=True)(*(part.numpy() for part in given))
    np.testing.assert_allclose(found, plain, atol=1e-9)


@pytest.mark.parametrize(("count", "width", "outputs"), [(1, 5, 1), (7, 67, 3), (130, 2003, 9)])
def test_the_robust_head_in_any_batch(count, width, outputs):
    head = RobustHead([width, outputs], free=1).requires_grad_(False)
    for index, weights in enumerate(head.parameters()):
        weights.copy_(noise(4, *weights.shape)[index] / width**0.5)
    head.low[:-1], head.high[:-1], head.usual_excess = -1.0, 0.5, torch.tensor(0.2)
    features = noise(count, width) * torch.linspace(0.5, 1.5, count)[:, None]
    features[count // 2, 0] = torch.nan if count > 1 else 0.0
    twin, plain = on_arrays(head, wide=True), deepcopy(head).double().gated(features.double())
    for found, expected in zip(twin.gated(features.numpy()), plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert count == 1 or ((plain[1] > 0) & (plain[1] < 1)).any()
    np.testing.assert_array_equal(twin(features[-1:].numpy())[0], twin(features.numpy())[-1])


@pytest.mark.parametrize("name", ["sliding_otwnet", "otw_ensemble"])
@pytest.mark.parametrize("kind", ["usual", "not robust", "hidden", "numbers", "static", "tuned"])
def test_a_predictor_answers_as_its_network_does(name, kind, monkeypatch):
    monkeypatch.setattr(_weighing, "LEAST_SHARE", 0.0)  # so that more members stay
    (x, y), new = bumps(24, 40), bumps(30, 40, seed=1)[0][:, None].astype(np.float32)
    new *= np.linspace(1, 1.6, len(new), dtype=np.float32)[:, None, None]  # which opens the gate
    settings = SMALL[name] | {"robust": kind != "not robust"}
    settings |= {"hidden_sizes": [64, 8], "steps": 5} if kind == "hidden" else {}
    config, static = model_config(name, **settings), x[:, :2] if kind == "static" else None
    y, task = (x.argmax(1), "regression") if kind == "numbers" else (y, "auto")
    model = fit(config, Dataset.of_arrays(x, y, static=static, task=task))
    if kind == "tuned":
        model = fit(config, Dataset.of_arrays(x[:, ::-1] + 0.3, y), init_from=model)
    more = [noise(len(new), sum(model.network.static_sizes))] if kind == "static" else []
    outputs = model.task.sharpened(model.network(torch.from_numpy(new), *more), model.calibration)
    found = model.values_for(new, *(one.numpy() for one in more))
    np.testing.assert_allclose(found, model.task.answers(outputs).detach(), rtol=1e-4, atol=1e-4)


def test_what_is_clipped_off_counts_on_both_sides_where_the_bounds_cross():
    x, (low, high) = noise(9, 37).numpy(), noise(2, 1, 37)[:, 0].numpy()
    expected = ((x - high).clip(min=0) + (low - x).clip(min=0)).sum(1)
    np.testing.assert_allclose(clipped_off(x, low, high), expected, rtol=1e-5)


def test_moments_keep_their_digits_beside_a_level():
    x = (noise(300, 200) * torch.logspace(-3, 2, 200) + 100).numpy()
    x[:, 5] = 0.1
    mean, std = moments(x)
    np.testing.assert_allclose(mean, x.mean(0, dtype=np.float64), rtol=1e-6)
    np.testing.assert_allclose(std, x.astype(np.float64).std(0), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("shape", [(0, 7), (3, 5), (2, 3, 4)])
def test_a_roomy_tensor_has_the_shape_and_the_type(shape):
    found = roomy(*shape, like=torch.zeros(1, dtype=torch.float64))
    assert (found.shape, found.dtype, found.is_contiguous()) == (shape, torch.float64, True)
    assert not found.numel() or found.data_ptr() % 64 == 0


def test_the_kernels_get_no_series_or_static_values_of_another_shape():
    x, y = bumps()
    config = model_config("sliding_otwnet", hidden_sizes=[32])
    model = fit(config, Dataset.of_arrays(x, y, static=x[:, :1]))
    x, width = x[:, None].astype(np.float32), sum(model.network.static_sizes)
    with pytest.raises(InputError, match=f"takes {width} static features, not 0"):
        model.values_for(x)
    with pytest.raises(InputError, match=r"shape \(N, 1, 24\), not \(16, 1, 20\)"):
        model.values_for(x[..., :20], np.zeros((len(x), width), np.float32))
    with pytest.raises(ValueError, match="does not fit"):
        ramps(np.zeros((2, 5)), [*np.zeros((3, 1, 4)), np.zeros(5)], np.float64)
