import numpy as np
import pytest
import torch
from scipy.stats import spearmanr, wasserstein_distance
from sklearn.tree import ExtraTreeClassifier, ExtraTreeRegressor

from otwnet.models.features import _quantiles
from otwnet.models.features._quantiles import Intervals, Samples, Windows
from otwnet.models.heads import _kernel_ridge
from otwnet.models.heads._forest import Forest
from otwnet.models.heads._kernel_ridge import KernelRidges
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._scaling import Scaling
from otwnet.models.heads._weighing import for_classes, for_numbers, weigh


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(*shape, seed=0):
    return torch.randn(shape, generator=seeded(seed))


def problem(targets, weights=None, groups=None):
    ones = torch.ones(len(targets))
    groups = torch.arange(len(targets)) if groups is None else groups
    return Problem(targets, ones if weights is None else weights, groups, ones.bool())


def test_windows_are_quantiles_of_moving_means():
    x = noise(1, 1, 16).double()
    means = [np.convolve(x[0, 0], np.ones(w) / w, "valid") for w in (1, 2, 3, 4, 6, 8, 11, 16)]
    expected = [np.quantile(m, (0, 0.1, 0.5, 0.9, 1), method="nearest") for m in means]
    np.testing.assert_allclose(Windows(1, 16)(x)[0], np.concatenate(expected))


def test_intervals_start_with_the_mean_and_quantiles_of_the_series():
    x = noise(2, 1, 29).double()
    features = Intervals(1, 29)(x)
    mean, raw, centred = features[:, :1], features[:, 1:5], features[:, 5:9]
    quantiles = torch.cat([raw, centred + mean], 1).sort().values
    np.testing.assert_allclose(quantiles, np.quantile(x[:, 0], np.linspace(0, 1, 8), 1).T)
    torch.testing.assert_close(mean, x.mean(2))
    assert (quantiles[0] - quantiles[1]).abs().mean() == pytest.approx(
        wasserstein_distance(*quantiles)
    )


def test_samples_are_averaged_where_they_are_too_many():
    x = noise(2, 4, 2048).double()
    torch.testing.assert_close(Samples(4, 2048)(x), x.view(2, -1, 2).mean(2))
    torch.testing.assert_close(Samples(4, 7)(x[..., :7]), x[..., :7].flatten(1))


@pytest.mark.parametrize("features", [Intervals, Windows])
def test_many_channels_get_fewer_features_each(features):
    assert features(100, 300)(noise(1, 100, 300)).shape[1] < 1.5 * _quantiles.MOST_FEATURES


@pytest.mark.parametrize("kind", ["ranks", "range"])
def test_scaling_keeps_the_order_and_bounds_wild_values(kind):
    x, scaling = noise(50, 3).exp(), Scaling(kind)
    x[:, 2] = 5.0
    scaled = scaling.fit(x, torch.tensor([3.0, 1.0, 9.0]))
    torch.testing.assert_close(scaled, scaling(x))
    torch.testing.assert_close(scaled.square().mean(0), torch.tensor([0.75, 0.25, 0]))
    assert spearmanr(x[:, 0], scaled[:, 0]).statistic == pytest.approx(1)
    assert scaling(x + 1e9).abs().max() < 10


def by_the_book(kernel, penalty, targets, weights, train):
    """Kernel ridge regression with a free intercept, as one bordered system."""
    design = torch.cat([kernel[:, train], torch.ones(len(kernel), 1)], 1)
    border = torch.ones_like(design[:1])
    system = torch.cat([design[train], border])
    system += torch.cat([penalty / weights[train], -torch.ones(1)]).diag()
    return design @ torch.linalg.solve(system, torch.cat([targets[train], 0 * targets[:1]]))


def test_kernel_ridges_hold_out_whole_groups_exactly():
    x, groups = noise(24, 5).half().float() / 2, torch.arange(24) // 3
    targets, weights = x[:, :2].sin() + 0.3 * noise(24, 2, seed=1), 0.5 + groups / 7
    ridges = KernelRidges(0.6)
    held_out = ridges.fit(x, problem(targets, weights, groups), seeded())
    for index, kernel in enumerate([x @ x.T, 2 * torch.exp(-0.3 * torch.cdist(x, x) ** 2)]):
        given = kernel, ridges._penalties[index], targets, weights
        expected = by_the_book(*given, groups >= 0)
        torch.testing.assert_close(ridges(x)[..., index], expected, atol=1e-3, rtol=0)
        expected = by_the_book(*given, groups != 2)[groups == 2]
        torch.testing.assert_close(held_out[groups == 2, :, index], expected, atol=1e-3, rtol=0)


def test_kernel_ridges_learn_from_series_beyond_their_landmarks():
    x = noise(1000, 3) / 2
    truth = x[:, :1] - x[:, 1:2]
    whole, ridges = problem(truth + 0.5 * noise(1000, 1, seed=1)), KernelRidges(0.5)
    ridges.fit(x[:30], whole.take(torch.arange(30)), seeded())
    before = (ridges(x)[:, 0] - truth).square().mean(0)
    ridges.extend(x.split(300), whole, [0, 1], seeded())
    assert ((ridges(x)[:, 0] - truth).square().mean(0) < 0.3 * before).all()


def test_a_sample_keeps_its_products_only_until_it_is_extended(monkeypatch):
    x, duals = noise(100, 3), []
    whole = problem(x[:, :1] + noise(100, 1, seed=1))
    for size in (30, 31):
        monkeypatch.setattr(_kernel_ridge, "TUNED_SERIES", size)
        ridges = KernelRidges(0.5)
        ridges.fit(x[:30], whole.take(torch.arange(30)), seeded())
        assert (ridges._products is not None) == (size == 30)
        ridges.extend(x.split(40), whole, [0, 1], seeded())
        assert ridges._products is None
        duals.append(ridges.duals)
    torch.testing.assert_close(*duals)


@pytest.mark.parametrize("kind", [ExtraTreeClassifier, ExtraTreeRegressor])
def test_stored_trees_answer_as_scikit_learn_does(kind):
    x, new = noise(60, 4), noise(40, 4, seed=1)
    classify = kind is ExtraTreeClassifier
    y = np.array([0, 2, 3])[x[:, :3].argmax(1)] if classify else x[:, 0].numpy()
    trees = [kind(random_state=seed).fit(x, y) for seed in range(6)]
    forest = Forest(6, 4 if classify else 1)
    outputs = [np.array([0, 2, 3])[tree.tree_.value[:, 0].argmax(1)] for tree in trees]
    forest._store([tree.tree_ for tree in trees], np.concatenate(outputs))
    answers = np.array([tree.predict(new) for tree in trees])
    expected = np.eye(4)[answers].mean(0) if classify else answers.mean(0)[:, None]
    np.testing.assert_allclose(forest(new)[..., 0], expected, atol=1e-6)


def test_no_tree_vouches_for_a_group_that_it_saw():
    groups = torch.arange(200) // 5
    x, y = noise(40, 6)[groups] + 0.01 * noise(200, 6), groups % 2
    forest = Forest(20, 2)
    held_out = forest.fit(x, problem(torch.eye(2)[y], groups=groups), seeded())
    assert (forest(x)[..., 0].argmax(1) == y).all()
    assert (held_out[..., 0].argmax(1) == y).float().mean() < 0.7


@pytest.mark.parametrize("classify", [True, False])
def test_the_vote_finds_the_member_that_knows(classify):
    targets = torch.eye(2)[torch.arange(300) % 2] if classify else noise(300, 1, seed=1)
    outputs = noise(300, targets.shape[1], 3)
    outputs[..., 2] = 0.5 * outputs[..., 2] + targets
    prior = torch.tensor([0.8, 0.2, 0.0])
    weights, _ = weigh(
        outputs, problem(targets), prior, for_classes if classify else for_numbers, seeded()
    )
    assert weights.min() >= 0
    assert weights[2] > 5 * weights[:2].max()


def test_the_vote_is_not_scored_on_what_it_was_fitted_to():
    y, prior = torch.arange(60) % 2, torch.full((100,), 0.01)
    outputs = noise(60, 2, 100)
    given = outputs, problem(torch.eye(2)[y]), prior
    weights, joint = weigh(*given, for_classes, seeded())
    assert ((outputs @ weights).argmax(1) == y).float().mean() > 0.8
    assert (joint.argmax(1) == y).float().mean() < 0.65
