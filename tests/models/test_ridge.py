import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge
from torch.nn import functional

from otwnet.models import _ridge


def problem(count, *, size=30, signal=0.5, classes=3):
    """Two kinds of feature, of which only the second knows the class."""
    generator = torch.Generator().manual_seed(0)
    centres = torch.randn(classes, size, generator=generator, dtype=torch.float64)
    features = torch.randn(count, 2, size, generator=generator, dtype=torch.float64)
    y = torch.arange(count) % classes
    features[:, 1] += signal * centres[y]
    return features - features.mean(0), y


def tuned(features, y, prior):
    targets = functional.one_hot(y).double()
    targets -= targets.mean(0)
    grams = torch.stack([_ridge._gram(kind) for kind in features.unbind(1)])
    return _ridge._tune(grams, targets, y >= 0, torch.tensor(prior).double()), targets


def logits(head, features):
    return features.flatten(1) @ head.weight.T + head.bias


def test_residuals_are_those_of_refitting_without_each_series():
    features, y = problem(300)  # more than one block of the kernel
    trial, targets = tuned(features, y, [0.5, 0.5])
    design = (features * (trial.weights[:, None] / 30).sqrt()).flatten(1).numpy()
    design = np.c_[design, np.ones(300)]
    for left in (0, 100, 299):
        rest = np.arange(300) != left
        ridge = Ridge(trial.penalty, fit_intercept=False).fit(design[rest], targets[rest])
        expected = targets[left].numpy() - ridge.predict(design[[left]])[0]
        np.testing.assert_allclose(trial.residuals[left], expected, atol=1e-8)


def test_the_kind_that_knows_the_class_gains_weight():
    trial, _ = tuned(*problem(60), [0.99, 0.01])
    assert trial.weights[1] > 0.4


def test_noise_is_penalised_more_than_signal():
    noisy, clean = (tuned(*problem(45, signal=s), [0.5, 0.5])[0].penalty for s in (0.0, 5.0))
    assert noisy == max(_ridge.PENALTIES) > clean


def test_conjugate_gradients_find_the_direct_solution():
    features, y = problem(200)
    trial, targets = tuned(features, y, [0.5, 0.5])
    metric = trial.weights.repeat_interleave(30) / 30
    dual = _ridge._conjugate_gradients(features.flatten(1), metric, trial.penalty, targets)
    assert (dual - trial.dual).norm() < 0.005 * trial.dual.norm()


@pytest.mark.parametrize("exact_series", [2048, 200])
def test_probabilities_are_calibrated_on_new_series(monkeypatch, exact_series):
    monkeypatch.setattr(_ridge, "EXACT_SERIES", exact_series)
    sizes, gram = [], _ridge._gram
    monkeypatch.setattr(_ridge, "_gram", lambda kind: sizes.append(len(kind)) or gram(kind))
    torch.manual_seed(0)
    features, y = problem(4400, signal=0.3)
    features -= features[:400].mean(0)
    head = _ridge.fit_ridge(
        features[:400], y[:400], 3, torch.tensor([0.5, 0.5]).double(), torch.Generator()
    )
    confidence, guess = logits(head, features[400:]).softmax(1).max(1)
    accuracy = (guess == y[400:]).double().mean()
    assert 0.6 < accuracy < 0.9
    assert abs(confidence.mean() - accuracy) < 0.05
    assert max(sizes) == min(400, exact_series)


def test_one_series_for_each_class():
    features, y = problem(5, classes=5)
    head = _ridge.fit_ridge(features, y, 5, torch.tensor([0.5, 0.5]).double(), torch.Generator())
    confidence, guess = logits(head, features).softmax(1).max(1)
    assert torch.equal(guess, y)
    assert confidence.min() > 0.9
