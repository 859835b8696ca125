"""The sliding head on more series than tune it. Sizes are scaled down, so that this is quick."""

import logging

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from otwnet._errors import InputError
from otwnet.models._config import model_config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.heads import _matrix, _ridge
from otwnet.models.heads.large import _sums
from otwnet.models.heads.large._extremes import Extremes
from otwnet.models.networks._sliding import SlidingNetwork
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression

COUNT = 700


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", 200)
    monkeypatch.setattr(_sums, "BLOCK", 32)
    monkeypatch.setattr(_sums, "SKETCH", 64)


def waves(count=COUNT, *, numeric=False, seed=0, **extras):
    """Noisy waves, sorted by their frequency, which is the target or gives the class."""
    random = torch.Generator().manual_seed(seed)
    speed = torch.linspace(0, 2.999, count)
    phase = 6 * torch.rand(count, 1, generator=random)
    x = (phase + (0.3 + 0.2 * speed[:, None]) * torch.arange(24)).sin()
    x = (x + 0.5 * torch.randn(x.shape, generator=random))[:, None]
    if numeric:
        return TrainingSet(x, speed.double(), Regression.from_data(speed.numpy(), []), **extras)
    return TrainingSet(x, speed.long(), Classification([0, 1, 2]), **extras)


def fitted(train, **work):
    config = model_config("sliding_otwnet", hidden_sizes=[32])
    return SlidingNetwork.from_data(config, train, torch.Generator().manual_seed(0), Work(**work))


@pytest.mark.parametrize("held_bytes", [0, 1 << 30])
@pytest.mark.parametrize("numeric", [False, True])
def test_both_maps_are_the_weighted_ridge_on_all_series(monkeypatch, held_bytes, numeric):
    monkeypatch.setattr(_sums, "HELD_BYTES", held_bytes)
    calls, extended = [], _matrix.extended

    def watched(solutions, sums):
        assert (sums.held is None) == (held_bytes == 0)
        found = extended(solutions, sums)
        calls.extend(zip(found, (more for _, more in solutions), strict=True))
        return found

    monkeypatch.setattr(_matrix, "extended", watched)
    weights = torch.linspace(0.05, 1.95, COUNT)
    train = waves(numeric=numeric, weights=weights, groups=torch.arange(COUNT) // 50)
    network = fitted(train)
    features = network.features(train.x).detach()
    np.testing.assert_allclose(features.mean(0), 0, atol=1e-3)
    np.testing.assert_allclose(
        features.std(0, correction=0)[network.extractor.scale > 0], 1, atol=1e-3
    )
    watched_features = slice(network.head.watched)
    for bound, ends in (network.head.low, features.amin(0)), (network.head.high, features.amax(0)):
        np.testing.assert_allclose(bound[watched_features], ends[watched_features], atol=1e-3)

    assert [len(more) for _, more in calls] == [0, 1]
    for solution, more in calls:
        parts = zip((features, train.task.targets(train.y), weights), *more, strict=True)
        x, y, w = (torch.cat(part).double().numpy() for part in parts)
        design = x * solution.metric.sqrt().numpy()
        expected = Ridge(solution.penalty).fit(design, y, w).predict(design).reshape(y.shape)
        found = x @ solution.weight.numpy().T + solution.bias.numpy()
        np.testing.assert_allclose(found, expected, atol=5e-3)


def test_probabilities_are_calibrated_on_new_series():
    network, new = fitted(waves()), waves(3000, seed=1)
    confidence, guess = network(new.x).detach().softmax(1).max(1)
    accuracy = (guess == new.y).double().mean()
    assert accuracy > 0.6
    assert abs(confidence.mean() - accuracy) < 0.07


@pytest.mark.parametrize("held_bytes", [0, 1 << 30])
def test_solve_returns_the_features_of_all_series(monkeypatch, held_bytes):
    monkeypatch.setattr(_sums, "HELD_BYTES", held_bytes)
    train = waves()
    network = fitted(train)
    features = network.solve(train, torch.Generator(), Work())
    np.testing.assert_allclose(features, network.features(train.x).detach(), atol=1e-3)


def test_extremes_found_in_parts_are_those_of_the_whole():
    random = torch.Generator().manual_seed(0)
    features = torch.randint(40, (90, 50), generator=random).float()  # with ties
    groups = torch.arange(90) // 7 % 4
    parts = Extremes(50), Extremes(50)
    for number, rows in enumerate(torch.arange(90).split(5)):
        parts[number % 2].add(features[rows], groups[rows])
    parts[0].merge(parts[1])
    for side, values in enumerate((features, -features)):
        by_group = torch.stack([values[groups == group].amax(0) for group in range(4)])
        first, second = by_group.topk(2, dim=0).values
        assert parts[0].furthest[side].equal(first) and parts[0].others[side].equal(second)


def test_a_broken_off_pass_is_resumed(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(_sums, "HELD_BYTES", 0)
    train, add, added = waves(), _sums.Sums.add, []
    unbroken = fitted(train)

    def failing(sums, features_of):
        added.append(sums.done)
        if len(added) == 10:
            raise KeyboardInterrupt
        add(sums, features_of)

    monkeypatch.setattr(_sums.Sums, "add", failing)
    with pytest.raises(KeyboardInterrupt):
        fitted(train, folder=tmp_path)
    resumed = fitted(train, folder=tmp_path)
    assert added[10] > 0
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), rtol=0, atol=0)

    added[:] = [0] * 10
    with caplog.at_level(logging.WARNING):
        fitted(train, folder=tmp_path, digest="other data")
    assert added[10] == 0 and "from another fit" in caplog.text


def test_a_model_too_wide_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(_sums, "free_memory", lambda: 1e5)
    with pytest.raises(InputError, match=r"model\.hidden_sizes"):
        fitted(waves())
