"""The members for signals: their features against SciPy, and what each sees that shapes cannot."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

import otwnet
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor
from otwnet.explanations._frequencies import frequency_panels
from otwnet.models._onnx import export_onnx
from otwnet.models._training_set import TrainingSet
from otwnet.models.features import _covariance, _derivatives, _spectrum
from otwnet.models.heads import _ridge
from otwnet.models.networks._members import MEMBERS, in_words
from otwnet.models.tasks._regression import Regression

SMALL = {
    "model": "otw_ensemble",
    "model_params": {"hidden_sizes": [32], "trees": 5},
    "random_state": 0,
}
KINDS = {name: member.features for name, member in MEMBERS.items() if member.features}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def fitted(kind, x):
    features, y = kind(*x.shape[1:]), torch.arange(float(len(x)))
    features.fit(TrainingSet(x, y, Regression(0.0, 1.0)), torch.Generator().manual_seed(0))
    return features


def test_the_spectrum_is_welchs():
    x = noise(3, 1, 1024)
    ours = fitted(_spectrum.Spectrum, torch.from_numpy(x))
    window = np.sin(np.pi * (np.arange(256) + 0.5) / 256) ** 2
    at, power = signal.welch(x[:, 0], window=window, return_onesided=False)
    part = slice(16, 16 + 128)
    np.testing.assert_allclose(ours.frequencies()[part], abs(at[1:129]))
    expected = np.log(power[:, 1:129] * np.square(window).mean())
    np.testing.assert_allclose(ours(torch.from_numpy(x))[:, part], expected, atol=2e-3)


def test_the_iteration_gives_the_root_of_a_matrix():
    factors = noise(4, 6, 9) * np.geomspace(0.3, 3, 6)[:, None]
    matrices = factors @ factors.mT
    roots = _covariance._root(torch.from_numpy(matrices), torch.eye(6).double())
    np.testing.assert_allclose(roots, [linalg.sqrtm(one) for one in matrices], atol=1e-3)


def test_derivatives_are_savitzky_and_golays():
    x = noise(2, 1, 200).cumsum(2)
    parts = _derivatives.Derivatives(1, 200)(torch.from_numpy(x)).view(2, _derivatives.PARTS, 200)
    expected = 7 * signal.savgol_filter(x[:, 0], 15, 2, 1)
    np.testing.assert_allclose(parts[:, 2, 7:-7], expected[:, 7:-7], atol=1e-9)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("channels", [2, 300])
def test_features_are_bounded_finite_and_the_same_in_any_batch(name, channels):
    x = torch.from_numpy(noise(4, channels, max(KINDS[name].least_length, 16) + 3))
    x[1], x[2, 0] = 0.0, 5.0
    features = fitted(KINDS[name], x)
    matrix = features(x)
    assert matrix.isfinite().all() and matrix.shape[1] < 50_000
    torch.testing.assert_close(features(x[3:]), matrix[3:])
    assert not features.axis or features.frequencies().shape == matrix.shape[1:]


def knocks(count, seed):
    """Bursts of noise that repeat every 50 or every 58 samples."""
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    since = (np.arange(2048) + random.integers(0, 999, (count, 1))) % (50 + 8 * y[:, None])
    return (1 + 1.2 * np.exp(-since / 4)) * random.normal(size=(count, 2048)), y


def shared_tone(count, seed):
    """A faint tone at one of two frequencies, in the first two of four channels, under noise."""
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    tone = np.sin(
        np.pi * np.arange(512) * (0.25 + 0.125 * y[:, None]) + random.uniform(0, 7, (count, 1))
    )
    loud = 3 * random.normal(size=(count, 1, 512))
    return loud + random.normal(size=(count, 4, 512)) + 0.3 * tone[:, None] * [
        [1],
        [-1],
        [0],
        [0],
    ], y


def glides(count, seed):
    """A short whistle that rises or falls, at any time and of any loudness."""
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    x = 0.05 * random.normal(size=(count, 4096))
    for series, rises in zip(x, y, strict=True):
        length, ends = random.integers(800, 2000), np.cumsum(random.uniform(0.05, 0.2, 2))
        whistle = signal.chirp(np.arange(length), ends[1 - rises], length, ends[rises])
        series[(start := random.integers(2000)) : start + length] += whistle
    return x * random.lognormal(size=(count, 1)), y


@pytest.mark.parametrize(
    ("make", "member", "frequencies"),
    [
        (knocks, "envelopes", (1 / 50, 1 / 58)),
        (shared_tone, "narrow", (1 / 8, 3 / 16)),
        (glides, "cepstra", ()),
    ],
)
def test_a_member_leads_where_it_alone_sees_and_says_why(make, member, frequencies, tmp_path):
    (x, y), (new, truth) = make(60, 0), make(40, 1)
    OTWNetClassifier(**SMALL).fit(x, y).save(tmp_path / "model.ckpt")
    model = otwnet.load(tmp_path / "model.ckpt")
    weights = model.network.member_weights()
    assert (model.predict(new) == truth).mean() >= 0.9
    assert max(weights, key=weights.get) == member and MEMBERS[member].words in in_words(weights)
    # What has no weight is not stored.
    stored = {
        key.split(".")[2] for key in model.network.state_dict() if key.startswith("head.blocks")
    }
    assert stored == weights.keys() - {"sliding"} < MEMBERS.keys()

    for label, expected in enumerate(frequencies):
        series = torch.from_numpy(
            model.preprocessor.transform(new[label].reshape(1, -1, x.shape[-1]))
        )
        direction = torch.tensor([0.5 - label, label - 0.5])
        panel, *more = frequency_panels(model.network, series[0], direction, "abcd", None)
        near = [abs(panel.frequencies - one) < 0.05 * one for one in frequencies]
        assert panel.support[near[label]].sum() > 0.15 * panel.support.clip(min=0).sum(), expected
        assert member != "narrow" or ("a", "b") in more[0].pairs[:3]


def test_narrow_bands_that_noise_picks_do_not_vouch_for_themselves():
    y, hits = np.arange(24) % 2, []
    for seed in range(6):
        network = OTWNetClassifier(**SMALL).fit(noise(24, 3, 256, seed=seed), y).network_
        hits.append((network.held_out.outputs.argmax(1).numpy() == y).mean())
    assert np.mean(hits) < 0.62


@pytest.mark.parametrize("tuned", [2048, 40])
def test_a_target_that_is_linear_in_a_spectrum_is_found_exactly(tuned, monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", tuned)
    peaks = np.exp(-(((np.arange(150) - np.linspace(20, 130, 9)[:, None]) / 14) ** 2))
    amounts = np.random.default_rng(0).lognormal(size=(120, 9))
    model = OTWNetRegressor(**SMALL).fit(amounts[:80] @ peaks, amounts[:80, 4])
    errors = model.predict(amounts[80:] @ peaks) - amounts[80:, 4]
    assert np.median(abs(errors)) < 1e-3


@pytest.mark.slow
def test_every_member_exports(tmp_path, monkeypatch):
    runtime = pytest.importorskip("onnxruntime")
    monkeypatch.setattr(
        "otwnet.models.heads._vote.weigh", lambda all, _, prior, *more: (prior, all @ prior)
    )
    x = noise(16, 2, 1030).astype(np.float32)
    model = OTWNetRegressor(**SMALL).fit(x[:12], noise(12))
    assert model.network_.config["members"].keys() == MEMBERS.keys() - {"static"}
    export_onnx(model._predictor, tmp_path / "model.onnx")
    (answers,) = runtime.InferenceSession(tmp_path / "model.onnx").run(None, {"series": x[12:]})
    np.testing.assert_allclose(answers[:, 0], model.predict(x[12:]), atol=1e-4)
