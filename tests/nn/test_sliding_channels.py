from collections import Counter

import pytest
import torch

from otwnet._errors import InputError
from otwnet.models._training_set import TrainingSet
from otwnet.models.features._useful_channels import channel_weights
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.nn import SlidingOTWLayer


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(*shape):
    return torch.randn(shape, generator=seeded())


def started(x, prototypes=2304, **options):
    layer = SlidingOTWLayer(x.shape[2], prototypes, channels=x.shape[1])
    layer.initialize(x, generator=seeded(), **options)
    return layer


def uses(layer):
    return Counter(layer.channel_sets.flatten().tolist())


def test_every_channel_gets_as_many_groups_and_the_two_main_views():
    layer = started(noise(4, 20, 100))
    assert set(uses(layer).values()) == {7, 8}
    for view in ("series", "difference"):
        assert len({c for group in layer._plan if group.view == view for c in group.channels}) == 20


def test_hundreds_of_channels_are_all_read():
    assert len(uses(started(noise(2, 301, 12)))) == 301


def test_constant_channels_get_no_group_and_cannot_move_the_features():
    x = noise(4, 5, 30)
    x[:, [0, 3]] = 7.0
    layer, other = started(x, 320), x.clone()
    other[:, 0] = noise(4, 30)
    assert set(uses(layer)) == {1, 2, 4}
    torch.testing.assert_close(layer(other), layer(x), atol=1e-4, rtol=0)


def test_the_units_of_a_channel_do_not_matter():
    x = noise(4, 3, 30)
    scaled = x * torch.tensor([2.0**-20, 1.0, 2.0**20])[:, None]
    torch.testing.assert_close(started(scaled, 416)(scaled), started(x, 416)(x), atol=1e-3, rtol=0)


def test_half_of_the_groups_follow_the_weights():
    weights = torch.tensor([0.0, 3, 0, 1, 0, 0])
    layer = started(noise(4, 6, 30), channel_weights=weights)
    assert uses(layer) == {0: 12, 1: 12 + 54, 2: 12, 3: 12 + 18, 4: 12, 5: 12}


@pytest.mark.parametrize("weights", [[1.0], [1, -1, 0], [1, torch.nan, 0]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="channel_weights must be 3"):
        started(noise(2, 3, 9), 32, channel_weights=torch.tensor(weights))


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_a_state_dict_carries_the_channels(backend):
    x = noise(4, 6, 30)
    layer = started(x, 128, channel_weights=torch.eye(6)[4])
    other = SlidingOTWLayer(30, 128, channels=6, backend=backend)
    other.load_state_dict(layer.state_dict())
    torch.testing.assert_close(other(x), layer(x), atol=1e-4, rtol=0)


def test_a_state_dict_without_channels_means_those_of_a_new_layer():
    x, old = noise(4, 6, 30), SlidingOTWLayer(30, 128, channels=6)
    layer = started(x, 128, channel_weights=torch.eye(6)[4])
    layer.load_state_dict({k: v for k, v in old.state_dict().items() if k != "channel_sets"})
    assert torch.equal(layer(x), old(x))


def test_a_state_dict_cannot_point_outside_the_series():
    layer = SlidingOTWLayer(30, 32, channels=3)
    with pytest.raises(InputError, match="names a channel"):
        layer.load_state_dict(layer.state_dict() | {"channel_sets": torch.tensor([[0, 1, 3]])})


def test_initialize_says_where_each_prototype_was_cut():
    x = noise(5, 1, 40)
    layer = SlidingOTWLayer(40, 96)
    sources = layer.initialize(x, generator=seeded())
    assert layer(x)[sources, torch.arange(96)].max() < 1e-3


@pytest.mark.parametrize("task", [Classification([0, 1]), Regression(0.5, 0.5)])
def test_the_useful_channel_is_found_whatever_its_units(task):
    x, y = noise(60, 8, 40), torch.arange(60) % 2
    x[:, 5] += 2 * y[:, None] * torch.sin(torch.arange(40) / 2)
    x[:, 5] *= 1e-4
    x[:, 0] = 1.0
    assert channel_weights(TrainingSet(x, y, task), seeded()).nonzero().tolist() == [[5]]


def test_a_channel_that_only_tells_the_group_is_not_favoured():
    x, groups = noise(60, 4, 40), torch.arange(60) // 10
    x[:, 2] = 0.1 * x[:, 2] + x[:6, 1][groups].cumsum(1)
    train = TrainingSet(x, groups % 2, Classification([0, 1]))
    assert channel_weights(train, seeded())[2] > 0
    assert not channel_weights(train._replace(groups=groups), seeded()).any()
