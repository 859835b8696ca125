"""Sliding OTW-Net with numeric targets, weights and groups."""

import numpy as np
import pytest
import torch

from otwnet.models._config import model_config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.networks._sliding import SlidingNetwork
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression

CONFIG = model_config("sliding_otwnet", hidden_sizes=[384])


def solved(x, y, task, **extras):
    train = TrainingSet(torch.tensor(x[:, None]).float(), torch.tensor(y), task, **extras)
    return SlidingNetwork.from_data(CONFIG, train, torch.Generator().manual_seed(0), Work())


@torch.no_grad()
def answers(network, task, x):
    return task.answers(network(torch.tensor(x[:, None]).float())).numpy()


def waves(count, seed, low, high):
    random = np.random.default_rng(seed)
    level, scale = random.uniform(low, high, (2, count, 1))
    x = level + scale * np.sin(np.arange(64) / 2 + random.uniform(0, 7, (count, 1)))
    return x + 0.05 * random.normal(size=x.shape), {"level": level[:, 0], "scale": scale[:, 0]}


@pytest.mark.parametrize("target", ["level", "scale"])
def test_level_and_scale_are_predicted_and_extrapolated(target):
    x, y = waves(80, 0, 1, 2)
    task = Regression.from_data(y[target], [])
    network = solved(x, y[target], task)
    new, truth = waves(200, 1, 1, 2)
    error = (answers(network, task, new)[:, 0] - truth[target]).std()
    held_out = task.answers(network.held_out.outputs)[:, 0].numpy()
    assert error < 0.03 and (held_out - y[target]).std() == pytest.approx(error, rel=0.4)
    assert answers(network, task, waves(20, 2, 3, 3)[0]).min() > 2.4


def test_series_of_little_weight_hardly_count():
    x, y = waves(90, 0, 1, 2)
    wrong = np.arange(90) % 3 == 0
    labels, task = (y["level"] > 1.5) ^ wrong, Classification([0, 1])
    new, truth = waves(200, 1, 1, 2)
    scores = []
    for weight in (1.0, 1e-3, 1e-6):
        weights = torch.tensor(np.where(wrong, weight, 1.0)).float()
        network = solved(x, labels.astype(int), task, weights=weights)
        scores.append((answers(network, task, new).argmax(1) == (truth["level"] > 1.5)).mean())
    assert min(scores[1:]) > 0.9 > scores[0]


def test_groups_with_their_own_shape_and_an_arbitrary_label_score_near_chance():
    random, groups = np.random.default_rng(0), np.arange(160) // 4
    x = random.normal(size=(40, 48)).cumsum(1)[groups] + 0.2 * random.normal(size=(160, 48))
    y, task = groups % 2, Classification([0, 1])
    leaky, apart = (
        solved(x, y, task, groups=given).held_out.outputs for given in (None, torch.tensor(groups))
    )
    assert (leaky.argmax(1).numpy() == y).mean() > 0.95
    assert 0.3 < (apart.argmax(1).numpy() == y).mean() < 0.7
    assert apart.softmax(1).amax(1).mean() < 0.7
