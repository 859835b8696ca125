import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from sklearn.linear_model import Ridge
from torch.nn import functional

from otwnet.models._training_set import TrainingSet
from otwnet.models.heads import _ridge
from otwnet.models.heads._calibration import offsets_and_sharpness
from otwnet.models.heads._products import product
from otwnet.models.heads._sliding import _load
from otwnet.models.tasks._classification import Classification


def problem(count, *, size=30, signal=0.5, classes=3, **extras):
    """Two kinds of feature, of which only the second knows the class."""
    generator = torch.Generator().manual_seed(0)
    centres = torch.randn(classes, size, generator=generator)
    features = torch.randn(count, 2 * size, generator=generator)
    y = torch.arange(count) % classes
    features[:, size:] += signal * centres[y]
    task = Classification(list(range(classes)))
    return features - features.mean(0), TrainingSet(features, y, task, **extras)


def solved(features, train, prior=(0.5, 0.5)):
    link = train.link()
    kinds = [(features.shape[1] // 2, share) for share in prior]
    return link, _ridge.tune_ridge(features, link.problem, torch.arange(len(features)), kinds)


def head_of(link, solution):
    linear = torch.nn.Linear(*solution.weight.shape[::-1]).requires_grad_(False)
    linear.held_out = _load(linear, solution, link)
    return linear


def probabilities(features, train, new):
    link, solution = solved(features, train)
    head = head_of(link, solution)
    return (new @ head.weight.T + head.bias).softmax(1)


def reference(features, link, solution, rows):
    """The outputs for all series, of scikit-learn's ridge on `rows`."""
    targets, weights = (part.numpy() for part in link.problem[:2])
    design = (features * solution.metric.sqrt()).double().numpy()
    return Ridge(solution.penalty).fit(design[rows], targets[rows], weights[rows]).predict(design)


@pytest.mark.parametrize("groups", [torch.arange(300), torch.arange(300) ** 2 % 37])
def test_held_out_outputs_are_those_of_refitting_without_each_group(groups):
    weights = 0.2 + torch.arange(300) % 7 / 4  # 300 series are more than one block of the kernel
    features, train = problem(300, weights=weights, groups=groups)
    link, solution = solved(features, train)
    for left in (0, 100, 299):
        rest = (groups != groups[left]).numpy()
        expected = reference(features, link, solution, rest)[~rest]
        np.testing.assert_allclose(solution.held_out[~rest], expected, atol=1e-3)


def test_the_solution_is_the_weighted_ridge():
    features, train = problem(200, weights=0.01 + torch.arange(200) % 5 / 2)
    features += 0.1
    link, solution = solved(features, train)
    expected = reference(features, link, solution, slice(None))
    np.testing.assert_allclose(features @ solution.weight.T + solution.bias, expected, atol=5e-3)


def test_the_kind_that_knows_the_class_gains_weight():
    _, solution = solved(*problem(60, size=200), [0.99, 0.01])
    assert solution.metric[200:].sum() > 0.4


def test_noise_is_penalised_more_than_signal():
    noisy, clean = (solved(*problem(45, signal=s))[1].penalty for s in (0.0, 5.0))
    assert noisy >= 3 > clean


def test_probabilities_are_calibrated_on_new_series():
    features, series = problem(4400, signal=0.3)
    train = series.take(torch.arange(400))
    confidence, guess = probabilities(features[:400], train, features[400:]).max(1)
    accuracy = (guess == series.y[400:]).double().mean()
    assert 0.6 < accuracy < 0.9
    assert abs(confidence.mean() - accuracy) < 0.05


def test_balanced_weights_find_a_rare_class():
    features, series = problem(2400, size=300, signal=0.15, classes=2)
    rows = torch.cat([torch.arange(0, 380, 2), torch.arange(1, 20, 2)])
    train, recalls = series.take(rows), []
    for weights in (None, 100 / train.y.bincount()[train.y].float()):
        guess = probabilities(features[rows], train._replace(weights=weights), features[400:])
        recalls.append([(guess[k::2].argmax(1) == k).float().mean() for k in (0, 1)])
    assert recalls[0][1] < 0.2 and min(recalls[1]) > 0.65


def test_offsets_and_sharpness_are_those_of_a_general_optimiser():
    scores, train = problem(90, size=2, signal=1.0, classes=4)
    scores = scores + 1.5 * train.task.targets(train.y)
    weights, prior = 0.2 + train.y.float(), torch.tensor([0.0, -1.0, 0.5, 0.0])

    def loss(point):
        logits = point[0] * scores.double() + torch.tensor(point[1:])
        each = functional.cross_entropy(logits, train.y, reduction="none", label_smoothing=1 / 92)
        return float(each @ weights.double()) + np.square(point[1:] - prior.numpy()).sum() / 2

    factor, offsets = offsets_and_sharpness(scores, train.y, weights, prior)
    np.testing.assert_allclose([factor, *offsets], minimize(loss, np.ones(5)).x, atol=1e-3)


@pytest.mark.parametrize("extras", [{"count": 5}, {"count": 20, "groups": torch.arange(20) % 5}])
def test_one_series_or_group_for_each_class_gives_no_score(extras):
    features, train = problem(classes=5, **extras)
    link, solution = solved(features, train)
    assert head_of(link, solution).held_out is None
    confidence, guess = probabilities(features, train, features).max(1)
    assert torch.equal(guess, train.y)
    assert confidence.min() > 0.9


@pytest.mark.parametrize(("count", "classes", "size"), [(12, 3, 1), (20, 2, 1), (64, 2, 4)])
def test_labels_that_mean_nothing_score_near_chance(count, classes, size):
    """Also where each group of `size` series has its own features and label."""
    random, hits = torch.Generator().manual_seed(0), []
    groups = torch.arange(count) // size
    train = TrainingSet(
        groups, groups % classes, Classification(list(range(classes))), None, groups
    )
    for _ in range(40):
        features = torch.randn(count // size, 400, generator=random)[groups]
        features += 0.2 * torch.randn(count, 400, generator=random)
        link, solution = solved(features - features.mean(0), train)
        hits.append(head_of(link, solution).held_out.outputs.argmax(1) == train.y)
    assert torch.cat(hits).float().mean() == pytest.approx(1 / classes, abs=0.1)


def test_classes_that_lie_between_others_are_not_masked():
    features, series = problem(1200, classes=12, signal=0)
    features += 2 * (series.y[:, None] - 5.5) * torch.linspace(-1, 1, 60)
    train = series.take(torch.arange(240))
    link, solution = solved(features[:240], train)
    head = head_of(link, solution)
    plain, better = (
        ((features[240:] @ one.weight.T + one.bias).argmax(1) == series.y[240:]).float().mean()
        for one in (solution, head)
    )
    assert better > plain + 0.3
    assert (head.held_out.outputs.argmax(1) == train.y).float().mean() == pytest.approx(
        float(better), abs=0.1
    )


def test_settings_are_tried_on_a_sample_and_solved_for_all_rows(monkeypatch):
    sizes, solve = [], _ridge.solve_kernel

    def counting(kernel, *rest):
        sizes.append(len(kernel))
        return solve(kernel, *rest)

    monkeypatch.setattr(_ridge, "TRIED_ROWS", 60)
    monkeypatch.setattr(_ridge, "solve_kernel", counting)
    features, train = problem(150, size=200, signal=0.3)
    link, solution = solved(features, train, prior=(0.99, 0.01))
    assert sizes == [60] * (len(sizes) - 1) + [150]
    assert solution.metric[-1] > 0.9 * solution.metric[0]  # the telling kind has been promoted
    outputs = features @ solution.weight.T + solution.bias
    np.testing.assert_allclose(outputs, reference(features, link, solution, slice(None)), atol=1e-3)

    kernel = _ridge.lower_gram(features, solution.metric)
    trial = _ridge.walk_penalty(kernel, link.problem, *_ridge.PENALTIES, tried=60)
    assert sizes[-2:] == [60, 150]
    assert torch.equal(trial.dual, solve(kernel, link.problem, trial.penalty).dual)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_large_products_are_right_in_any_layout(dtype):
    a, b = torch.randn(2, 400, 400, dtype=dtype, generator=torch.Generator().manual_seed(0))
    for left, right in ((a, b), (a.T, b.T), (a[:70, ::2], b[:200, 5:]), (a[:1], b)):
        torch.testing.assert_close(product(left, right), left @ right, atol=1e-3, rtol=0)


@pytest.mark.parametrize("count", [5, 257, 601])
def test_the_inverse_root_inverts_a_lower_triangle(count):
    features = torch.randn(count, 40, generator=torch.Generator().manual_seed(0)).double()
    kernel, weights = features @ features.T, torch.linspace(0.5, 2, count).double()
    lower = kernel.tril() + 7 * torch.ones_like(kernel).triu(1)
    root, penalty = _ridge.inverse_root(lower, 0.3, weights)
    assert penalty == 0.3
    assert torch.equal(lower.tril(), kernel.tril())
    expected = np.linalg.inv(kernel + (0.3 / weights).diag())
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-9)


def test_a_penalty_below_the_rounding_is_raised_also_in_a_large_kernel():
    features = torch.randn(600, 3, generator=torch.Generator().manual_seed(0))
    root, penalty = _ridge.inverse_root(features @ features.T, 1e-12, 1.0)
    assert penalty > 1e-8
    assert root.isfinite().all()


@pytest.mark.parametrize("silent", [slice(0), slice(5), slice(8, 13), slice(15, None)])
def test_features_without_weight_leave_the_kernel_as_it_is(silent):
    features, metric = problem(300, size=10)[0], torch.linspace(0.1, 2, 20)
    metric[silent] = 0
    found = _ridge.lower_gram(features, metric).tril()
    torch.testing.assert_close(found, (features * metric @ features.T).tril(), atol=1e-4, rtol=0)


def test_a_kind_that_starts_without_weight_gains_it_only_on_evidence():
    for prior, has_weight in (((1.0, 0.0), [True, True]), ((0.0, 1.0), [False, True])):
        features, train = problem(90)
        kinds = [(30, share) for share in prior]
        solution = _ridge.tune_ridge(features, train.link().problem, torch.arange(90), kinds)
        assert (solution.metric[[0, -1]] > 0).tolist() == has_weight
