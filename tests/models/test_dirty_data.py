"""Faults at prediction, wild samples in training, and what preprocessing must not lose."""

import logging

import numpy as np
import pytest
import torch

import otwnet
from otwnet.data.reading._objects import as_values
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config, model_names
from otwnet.models._onnx import export_onnx
from tests.models.toy import bumps, fit


def prepared_for(model, X):
    return torch.from_numpy(model.preprocessor.transform(as_values(X, model.preprocessor)))


def trained(name, x, y, *, data=None, **settings):
    small = {"sliding_otwnet": {"hidden_sizes": [384]}, "mlp": {"steps": 60}}
    usual = small.get(name, {"hidden_sizes": [16, 32], "steps": 60})
    return fit(model_config(name, **usual | settings), Dataset.of_arrays(x, y, **data or {}))


def waves(count, seed, length=96):
    """Smooth series whose class shows in a slow wave and, more surely, in a faint ripple."""
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    time = np.linspace(0, 2 * np.pi, length) + random.uniform(-0.2, 0.2, (count, 1))
    height = 0.5 * y[:, None] + random.normal(0, 0.08, (count, 1))
    return np.sin(time) + height * np.sin(3 * time) + 0.01 * y[:, None] * np.sin(30 * time), y


def struck(x, size, rows=slice(None), width=1):
    x = x.copy()
    for series, at in zip(x[rows], np.random.default_rng(0).integers(0, 80, len(x)), strict=False):
        series[..., at : at + width] += size
    return x


def accuracy(model, x, y):
    return (model.predict(x) == y).mean()


def test_the_sturdy_ridge_takes_over_for_noisy_series():
    (x, y), (new, truth) = waves(40, 0), waves(200, 1)
    noisy = new + 0.05 * np.random.default_rng(0).normal(size=new.shape)
    robust, plain = (trained("sliding_otwnet", x, y, robust=robust) for robust in (True, False))
    assert accuracy(robust, new, truth) == accuracy(plain, new, truth) == 1
    assert accuracy(robust, noisy, truth) > 0.95 > 0.8 > accuracy(plain, noisy, truth)
    network = robust.network
    shut, opened = (
        network.head.screened(network.features(prepared_for(robust, z)))[1] for z in (new, noisy)
    )
    assert shut.mean() < 0.15 and opened.mean() > 0.95


@pytest.mark.parametrize("scale", ["none", "standard", "series"])
@pytest.mark.parametrize("name", ["sliding_otwnet", "otwnet", "mlp"])
def test_wild_samples_in_training_and_in_prediction(name, scale):
    (x, y), (new, truth) = waves(40, 0), waves(60, 1)
    x = struck(struck(x, 1e6, slice(0, 3)), -9999, slice(3, 5), width=8)
    model = trained(name, x, y, data={"scale": scale})
    assert accuracy(model, new, truth) > 0.95
    assert accuracy(model, struck(new, 20), truth) > 0.95


@pytest.mark.parametrize("marked", [1, 3, 20])
def test_spikes_that_mark_a_class_are_kept(marked):
    x, y = waves(80, 0)[0][::2], np.arange(40) < marked
    new = waves(20, 1)[0][::2]
    model = trained("mlp", struck(x, 10, slice(marked)), y, steps=0)
    np.testing.assert_allclose(
        prepared_for(model, struck(new, 10))[:, 0], struck(new, 10), atol=1e-5
    )


@pytest.mark.parametrize("name", ["sliding_otwnet", "otwnet", "dtwnet", "mlp"])
def test_a_large_offset_changes_nothing(name):
    x, y = bumps(20)
    plain, raised = (trained(name, z[:12], y[:12], steps=5).predict_proba(z) for z in (x, x + 1e9))
    np.testing.assert_allclose(raised, plain, atol=0.02)


def test_offsets_that_cannot_be_removed_are_pointed_out(caplog):
    x, y = bumps()
    with caplog.at_level(logging.WARNING):
        trained("mlp", x + 1e9, y, steps=0)
        assert not caplog.text
        trained("mlp", x + 1e9 * np.arange(16)[:, None], y, steps=0)
    assert "data.scale=series" in caplog.text


def unequal(count, seed, gap=12):
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    return [random.normal(size=n) for n in random.integers(30, 40, count) + gap * y], y


@pytest.mark.parametrize("name", ["sliding_otwnet", "otwnet", "dtwnet", "mlp"])
def test_classes_that_differ_only_in_length(name, tmp_path):
    trained(name, *unequal(60, 0)).save(tmp_path / "model.ckpt")
    assert accuracy(otwnet.load(tmp_path / "model.ckpt"), *unequal(100, 1)) > 0.9


def test_lengths_that_say_nothing_are_left_out():
    assert not trained("mlp", *unequal(60, 0, gap=0), steps=0).preprocessor.takes_lengths


@pytest.mark.parametrize("name", [name for name in model_names() if "_otwnet_" not in name])
def test_the_default_dtype_does_not_matter(name, tmp_path):
    x, y = bumps()
    torch.set_default_dtype(torch.float64)
    try:
        model = fit(
            model_config(name), Dataset.of_arrays(x, y), max_epochs=30 * (name != "otw_ensemble")
        )
        model.save(tmp_path / "model.ckpt")
        assert accuracy(otwnet.load(tmp_path / "model.ckpt"), x, y) == 1
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scale", "task"),
    [("sliding_otwnet", "none", "regression"), ("mlp", "series", "classification")],
)
def test_onnx_cleans_series_and_takes_their_lengths(name, scale, task, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    x, y = unequal(40, 0)
    options = {"scale": scale, "task": task, "unequal": "pad"}
    model = trained(name, [one + 1e8 for one in x], y, data=options, hidden_sizes=[32])
    export_onnx(model, tmp_path / "model.onnx")
    session = runtime.InferenceSession(tmp_path / "model.onnx")

    length = model.preprocessor.length
    whole = 1e8 + np.random.default_rng(1).normal(size=(5, 1, length))
    whole[0, 0, 7] += 100
    whole[1, 0, 20:26] -= 1e4
    prepared = prepared_for(model, whole)
    assert prepared.abs().max() < 10
    (answers,) = session.run(None, {"series": whole})
    np.testing.assert_allclose(answers, model.answer(whole).values, atol=1e-4)
    lengths = np.array([30, 35, 40, 45, 50])
    static = model.preprocessor.static.features(None, lengths).astype(np.float32)
    (answers,) = session.run(None, {"series": whole, "lengths": lengths})
    np.testing.assert_allclose(answers, model.values_for(prepared, static), atol=1e-4)
