import numpy as np
import pytest
import torch

import otwnet
from otwnet.data import UCRDataModule
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.models._onnx import export_onnx
from tests.models.toy import fit


def bumps(count, *, length=64, channels=1, seed=0):
    """The same bump in noise, in the left or the right half of the last channel."""
    generator = np.random.default_rng(seed)
    y = np.arange(count) % 2
    centres = (0.15 + 0.5 * y + 0.2 * generator.random(count)) * length
    x = 0.2 * generator.standard_normal((count, channels, length))
    x[:, -1] += 2 * np.exp(-(((np.arange(length) - centres[:, None]) / 2) ** 2))
    return x, y


def trained(x, y, *, seed=0, **settings):
    config = model_config("sliding_otwnet", **{"hidden_sizes": [384], **settings})
    return fit(config, Dataset.of_arrays(x, y), seed=seed)


def accuracy(model, data):
    return (model.answer(data.dataset.test.series).chosen == data.dataset.test.y).mean()


@pytest.mark.parametrize(
    "name", ["sliding_otwnet", "sliding_otwnet_compact", "sliding_otwnet_large"]
)
def test_presets_learn_gunpoint(name):
    data = UCRDataModule("GunPoint")
    assert accuracy(fit(model_config(name), data), data) >= 0.98


@pytest.mark.parametrize("name", ["BasicMotions", "JapaneseVowels"])
def test_several_channels(name):
    data = UCRDataModule(name)
    assert accuracy(fit(model_config("sliding_otwnet"), data), data) >= 0.95


def test_motestrain(shared):
    data = UCRDataModule("MoteStrain", root=shared / "ucr")
    assert accuracy(fit(model_config("sliding_otwnet"), data), data) >= 0.93


def test_left_is_told_from_right():
    x, y = bumps(200, length=200, seed=1)
    assert (trained(*bumps(20, length=200)).predict(x) == y).mean() >= 0.98


@pytest.mark.parametrize("length", [1, 2, 3, 6, 8])
def test_very_short_series(length):
    y = np.arange(80) % 2
    x = np.random.default_rng(0).normal(y[:, None], 0.1, (80, length))
    assert (trained(x[:40], y[:40]).predict(x[40:]) == y[40:]).all()


def test_units_do_not_matter():
    x, y = bumps(60)
    plain, scaled = (trained(z[:20], y[:20]).predict_proba(z[20:]) for z in (x, 1e-6 * (x + 3)))
    np.testing.assert_allclose(plain, scaled, atol=1e-4)


def test_identical_series_give_the_shares_of_the_classes():
    probabilities = trained(np.ones((8, 20)), [0, 1] * 4).predict_proba(np.ones((1, 20)))
    np.testing.assert_allclose(probabilities, 0.5, atol=1e-6)


def test_the_seed_decides_and_a_checkpoint_keeps_the_model(tmp_path):
    x, y = bumps(20, channels=3)
    first, again, other = (trained(x, y, seed=seed, hidden_sizes=[100]) for seed in (0, 0, 1))
    first.save(tmp_path / "model.ckpt")
    loaded = otwnet.load(tmp_path / "model.ckpt")
    assert loaded.network.config["hidden_sizes"] == [128]
    assert np.array_equal(loaded.predict_proba(x), again.predict_proba(x))
    assert not np.array_equal(loaded.predict_proba(x), other.predict_proba(x))


@pytest.mark.parametrize("prototype_lr", [0.0, 0.01])
def test_steps_go_on_from_the_closed_form(prototype_lr):
    x, y = bumps(20)
    start, end = (trained(x, y, steps=steps, prototype_lr=prototype_lr) for steps in (0, 5))
    moved = (end.network.layer.prototypes - start.network.layer.prototypes).abs().max()
    assert 0 < moved < 0.1 if prototype_lr else moved == 0
    assert not torch.equal(end.network.head.linear.weight, start.network.head.linear.weight)
    assert (end.predict(x) == y).all()


def test_dropout_takes_whole_prototypes_and_keeps_the_mean():
    x, y = bumps(4, length=24)
    network = trained(x, y, hidden_sizes=[32], dropout=0.25, robust=False).network
    x = torch.from_numpy(x).float()
    network.head.linear = torch.nn.Identity()
    network.extractor.shift += 100  # so that no feature is zero by itself
    weights = (network.training_outputs(x, torch.Generator()) / network(x)).view(4, 4, 32).detach()
    assert weights.round(decimals=4).unique().tolist() == pytest.approx([0, 4 / 3], abs=1e-4)
    assert ((weights == 0) == (weights[:, :1] == 0)).all()
    assert weights.mean() == pytest.approx(1, abs=0.15)


def test_hidden_layers_start_silent_and_are_trained_by_default():
    x, y = bumps(12, length=24)
    silent = trained(x, y, hidden_sizes=[32, 8], steps=0).network.head
    assert not silent.hidden(torch.ones(128)).any()
    model = trained(x, y, hidden_sizes=[32, 8])
    assert model.network.head.hidden(torch.ones(128)).any()
    assert (model.predict(x) == y).all()


def test_contributions_add_up_to_the_logit():
    x, y = bumps(20)
    network, x = trained(x, y).network, torch.from_numpy(x).float()
    for series in (x[3], 3 * x[3]):  # the gate is shut, then open
        features = network.features(series[None])
        _, gate = network.head.screened(features)
        logits = network.head(features) - network.head.outputs(0 * features, gate)
        total = network.contributions(series, torch.tensor([-0.5, 0.5])).sum()
        torch.testing.assert_close(total, logits[0, 1] - logits.mean(), atol=1e-4, rtol=0)


def test_a_prototype_is_laid_exactly_over_the_stretch_it_was_cut_from():
    x, y = bumps(2, channels=3)
    network, x = trained(x, y).network, torch.from_numpy(x).float()
    nearest = network.layer(x)
    for prototype in range(0, 384, 32):
        matches = [network.extractor.match(series, prototype) for series in x]
        distances = torch.tensor([match.distance for match in matches])
        torch.testing.assert_close(distances, nearest[:, prototype], atol=1e-4, rtol=0)
        own = matches[distances.argmin()]
        torch.testing.assert_close(own.prototype_values, own.series_values, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_onnx_gives_the_same_probabilities_for_any_batch(tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    model = trained(*bumps(20, channels=2))
    export_onnx(model, tmp_path / "model.onnx")
    session = runtime.InferenceSession(tmp_path / "model.onnx")
    for count in (1, 7):
        x = (0.4 * bumps(count, channels=2, seed=count)[0]).astype(np.float32)
        (probabilities,) = session.run(None, {"series": x})
        np.testing.assert_allclose(probabilities, model.predict_proba(x), atol=1e-4)
