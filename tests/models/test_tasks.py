"""The scores against scikit-learn's, and what each task makes of its targets."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.models.calibration._intervals import Intervals
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Scored
from tests.models.toy import fit

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(2, 6), st.integers(0, 2), st.booleans())
def test_class_scores_are_scikit_learns(seed, size, missing, tied):
    random = np.random.default_rng(seed)
    present = random.permutation(size)[: max(2, size - missing)]
    y = np.r_[present, random.choice(present, 20)]
    weights = random.integers(0, 3, (len(y), size)) if tied else random.random((len(y), size))
    weights[:, 0] += 1
    p = weights / weights.sum(1, keepdims=True)
    predicted = p.argmax(1)
    if size == 2:
        area = metrics.roc_auc_score(y, p[:, 1])
    elif len(present) == size:
        area = metrics.roc_auc_score(y, p, multi_class="ovr")
    else:
        area = np.mean([metrics.roc_auc_score(y == k, p[:, k]) for k in present])
    with warnings.catch_warnings(action="ignore"):
        expected = {
            "accuracy": metrics.accuracy_score(y, predicted),
            "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted),
            "macro_f1": metrics.f1_score(y, predicted, average="macro"),
            "auroc": area,
            "log_loss": metrics.log_loss(y, p, labels=range(size)),
        }
    assert Classification(list(range(size))).scores(Scored(y, p)) == pytest.approx(expected)


def test_each_unseen_label_is_a_class_that_is_never_found():
    task, labels = Classification(["a", "b"]), ["a", "a", "b", "new", "other", "new"]
    p = np.eye(2)[[0, 1, 1, 0, 0, 1]] * 0.8 + 0.1
    y, predicted = task.encode(labels), task.decode(p.argmax(1))
    scores = task.scores(Scored(y, p)) | task.context(Scored(y, p))
    assert scores["balanced_accuracy"] == metrics.balanced_accuracy_score(labels, predicted)
    assert scores["macro_f1"] == pytest.approx(metrics.f1_score(labels, predicted, average="macro"))
    assert (scores["recall"], scores["majority_share"]) == ({"a": 0.5, "b": 1}, 2 / 6)


def test_a_score_that_one_class_does_not_define_is_left_out():
    assert "auroc" not in Classification([0, 1]).scores(
        Scored(np.zeros(3, int), np.full((3, 2), 0.5))
    )
    assert "r2" not in Regression(0, 1).scores(Scored(np.ones(3), np.zeros((3, 1))))


@given(seeds)
def test_regression_scores_are_scikit_learns(seed):
    y, predicted = np.random.default_rng(seed).lognormal(size=(2, 30))
    task = Regression(2.0, 1.0)
    for prefix, given_ in (("", predicted), ("baseline_", np.full(30, 2.0))):
        scores = task.scores(Scored(y, predicted[:, None])) | task.context(
            Scored(y, predicted[:, None])
        )
        assert [scores[prefix + name] for name in ("rmse", "mae", "r2")] == pytest.approx(
            [
                metrics.root_mean_squared_error(y, given_),
                metrics.mean_absolute_error(y, given_),
                metrics.r2_score(y, given_),
            ]
        )


@pytest.mark.parametrize("held_out", [19, 100, 5000])
def test_intervals_cover_skewed_errors_as_often_as_they_say(held_out):
    random, inside = np.random.default_rng(0), []
    for _ in range(300):
        intervals = Intervals.of(random.lognormal(size=held_out))
        (lower, upper), new = intervals.around(np.zeros(1), 0.9)[0], random.lognormal(size=100)
        inside.append(((lower <= new) & (new <= upper)).mean())
    assert np.mean(inside) == pytest.approx(0.9, abs=0.012)


def test_an_interval_that_the_errors_cannot_support_is_refused():
    answers = np.zeros(1)
    with pytest.raises(ValueError, match="cv=5"):
        Intervals().around(answers, 0.9)
    with pytest.raises(ValueError, match=r"9 held-out errors support a coverage of at most 0\.8,"):
        Intervals(list(range(9))).around(answers, 0.9)
    with pytest.raises(ValueError, match="is a share"):
        Intervals(list(range(99))).around(answers, 90)


def heights(count, seed):
    """A bump whose height is the target."""
    random = np.random.default_rng(seed)
    height = random.uniform(1, 3, count)
    bump = np.exp(-(((np.arange(24) - 12) / 3) ** 2))
    return height[:, None] * bump + 0.03 * random.normal(size=(count, 24)), height


@pytest.mark.parametrize(
    ("name", "scale", "offset"),
    [
        ("mlp", 1e-9, 0),
        ("otwnet", 1, 1e9),
        ("sliding_otwnet", -1e12, 0),
        *(pytest.param(name, 1, 0, marks=pytest.mark.slow) for name in ("dtwnet", "softdtwnet")),
    ],
)
def test_every_model_learns_targets_of_any_scale_and_offset(name, scale, offset):
    (x, y), (new, truth) = heights(60, 0), heights(40, 1)
    small = {"hidden_sizes": [64]} if "sliding" in name else {"hidden_sizes": [8, 16], "steps": 80}
    config = model_config(name, **small, lr=0.02)
    model = fit(config, Dataset.of_arrays(x, y * scale + offset, task="regression"))
    assert metrics.r2_score(truth, (model.predict(new) - offset) / scale) > 0.95
    assert not hasattr(model, "classes_")
    with pytest.raises(ValueError, match="predict_proba is for classification"):
        model.predict_proba(new)


def test_the_loss_follows_the_weights():
    """With series that are all alike, the best answer is each class's share of the weight."""
    config = model_config("mlp", hidden_sizes=[4], label_smoothing=0, lr=0.05, steps=100)
    x, y = torch.ones(10, 5), [0] * 9 + [1]
    for class_weight, share in ((None, 0.1), ("balanced", 0.5), ({"1": 27}, 0.75)):
        model = fit(config, Dataset.of_arrays(x, y, class_weight=class_weight))
        assert model.predict_proba(x[0])[0, 1] == pytest.approx(share, abs=0.02)
