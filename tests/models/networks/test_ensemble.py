import numpy as np
import pytest
import torch

import otwnet
from otwnet._errors import InputError
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor
from otwnet.models._config import model_config
from otwnet.models._onnx import export_onnx
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.heads import _ridge
from otwnet.models.heads._block import Block
from otwnet.models.heads._linear_ridges import LinearRidges
from otwnet.models.heads._problem import HeldOut
from otwnet.models.heads._scaling import Scaling
from otwnet.models.heads._sliding import Head
from otwnet.models.heads._vote import Vote
from otwnet.models.networks._ensemble import EnsembleNetwork
from otwnet.models.tasks._classification import Classification

SMALL = {"hidden_sizes": [64], "trees": 10}


def levels(count, *, classes=2, shape=(1, 40), gap=1.5, seed=0):
    """Noise, in which a few samples at a fixed place are raised by the class."""
    y = np.arange(count) % classes
    x = np.random.default_rng(seed).standard_normal((count, *shape))
    x[:, -1, : -(-shape[1] // 8)] += gap * y[:, None]
    return x.astype(np.float32), y


def estimator(kind=OTWNetClassifier, model_params=SMALL, **options):
    return kind("otw_ensemble", model_params=model_params, random_state=0, **options)


def network(x, y, **more):
    task = Classification(list(range(max(y) + 1)))
    train = TrainingSet(torch.from_numpy(x), torch.from_numpy(y), task, **more)
    config = model_config("otw_ensemble", **SMALL)
    return EnsembleNetwork.from_data(config, train, torch.Generator().manual_seed(0), Work())


def accuracy(outputs, y):
    return (outputs.argmax(1).numpy() == y).mean()


def test_it_sees_what_the_sliding_member_misses_and_knows_its_own_accuracy():
    (x, y), (new, truth) = levels(200, gap=1), levels(600, gap=1, seed=1)
    model, new = network(x, y), torch.from_numpy(new)
    score = accuracy(model(new), truth)
    assert score > accuracy(model.sliding(new), truth) + 0.03
    assert accuracy(model.held_out.outputs, y) == pytest.approx(score, abs=0.06)


def test_noise_scores_about_chance_even_on_few_series():
    y = np.arange(15) % 3
    models = [network(levels(15, gap=0, seed=seed)[0], y) for seed in range(6)]
    assert np.mean([accuracy(model.held_out.outputs, y) for model in models]) < 0.5


def test_a_discriminant_over_many_classes_does_not_flatter_the_held_out_score():
    """Classes in a row, whose inner ones a linear voter masks, beside a sliding head of no use."""
    random, y = torch.Generator().manual_seed(0), torch.arange(1200) % 12
    x, rows = y[:, None] + torch.randn(1200, 4, generator=random), torch.arange(240)
    link = TrainingSet(x, y, Classification(list(range(12)))).take(rows).link()
    block, silent = Block(Scaling("range"), {"linear": LinearRidges(1)}), Head([4, 12])
    torch.nn.init.zeros_(silent.linear.weight)
    vote, scores = (
        Vote(silent, {"one": block}, {"one"}, None),
        block.fit(x[rows], 1.0, link.problem, random),
    )
    held_out = vote.fit(
        HeldOut(rows, torch.zeros(240, 12)), [scores], torch.tensor([0.0, 1.0]), link, random
    )
    score = accuracy(vote(x[240:]), y[240:].numpy())
    assert score > accuracy(block(x[240:])[..., 0], y[240:].numpy()) + 0.3
    assert accuracy(held_out.outputs, y[rows].numpy()) == pytest.approx(score, abs=0.08)


@pytest.mark.filterwarnings("error")
def test_with_one_series_of_each_class_the_sliding_head_answers_alone():
    x, y = levels(24, classes=24)
    model, new = network(x, y), torch.from_numpy(levels(4, seed=1)[0])
    assert model.held_out is None
    torch.testing.assert_close(model(new), model.sliding(new))


def test_groups_with_arbitrary_labels_score_about_chance():
    groups = np.arange(200) // 5
    x, y = levels(40, gap=0)[0][groups] + 0.05 * levels(200, gap=0, seed=1)[0], groups % 2
    assert accuracy(network(x, y).held_out.outputs, y) > 0.95
    assert accuracy(network(x, y, groups=torch.from_numpy(groups)).held_out.outputs, y) < 0.7


def test_series_of_no_weight_are_as_if_absent():
    x, y = levels(30)
    weights = np.r_[np.zeros(6), 1 + np.arange(24) % 2]
    model, other = estimator().fit(x, y, weights), estimator().fit(x[6:], y[6:], weights[6:])
    np.testing.assert_array_equal(model.predict_proba(x), other.predict_proba(x))


def test_class_weights_favour_a_rare_class():
    (new, truth), recalls = levels(300, gap=0.8, seed=9), []
    for x, y in (levels(400, gap=0.8, seed=seed) for seed in range(4)):
        kept = (y == 0) | (np.arange(400) < 24)
        models = (
            estimator(class_weight=weight).fit(x[kept], y[kept]) for weight in (None, "balanced")
        )
        recalls.append([model.predict(new[truth == 1]).mean() for model in models])
    plain, balanced = np.mean(recalls, 0)
    assert balanced > max(0.5, plain + 0.2)


def test_beyond_the_sample_every_series_is_learnt_from(monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", 40)
    (x, y), (new, truth) = levels(600, gap=1), levels(600, gap=1, seed=1)
    model, sample = network(x, y), network(x[:40], y[:40])
    assert len(model.held_out.rows) == 40
    new = torch.from_numpy(new)
    assert accuracy(model(new), truth) > accuracy(sample(new), truth) + 0.03


@pytest.mark.parametrize(
    ("count", "classes", "shape"),
    [(3, 3, (1, 30)), (20, 2, (1, 1)), (20, 2, (2, 2)), (20, 2, (1, 5)), (12, 2, (200, 9))],
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # that such shapes are suspect
def test_odd_sizes(count, classes, shape):
    x, y = levels(count, classes=classes, shape=shape, gap=20)
    assert estimator().fit(x, y).score(x, y) == 1


@pytest.mark.parametrize("kind", [OTWNetClassifier, OTWNetRegressor])
def test_series_that_are_all_the_same_get_the_mean_answer(kind):
    x, y = np.ones((12, 2, 20)), np.arange(12) % 2
    model = estimator(kind).fit(x, y)
    answers = model.predict_proba(x) if kind is OTWNetClassifier else model.predict(x)
    np.testing.assert_allclose(answers, 0.5, atol=0.1)


def test_a_dirty_series_is_left_to_the_sliding_head():
    x = np.sin(np.arange(60) / 5 + np.random.default_rng(0).random((30, 1, 1))).astype(np.float32)
    model = network(x, np.arange(30) % 2)
    dirty = torch.from_numpy(x + 0.2 * levels(30, shape=(1, 60))[0])
    torch.testing.assert_close(model(dirty), model.sliding(dirty))


def test_a_number_far_outside_the_training_range_is_not_left_to_one_member():
    level = np.random.default_rng(0).uniform(0, 3, 80)
    x, y = level[:, None, None] + 0.1 * levels(80, gap=0)[0], np.tanh(level)
    model, far = estimator(OTWNetRegressor).fit(x, y), x[level.argmax(), None] + 300
    alone = model.network_.sliding(torch.from_numpy(far).float()).item() * y.std() + y.mean()
    assert abs(model.predict(far)[0] - 1) < abs(alone - 1) / 2


def test_regression_finds_the_wettest_stretch():
    x = np.random.default_rng(0).exponential(size=(300, 48))
    y = 1000 + np.lib.stride_tricks.sliding_window_view(x, 12, 1).sum(2).max(1)
    assert estimator(OTWNetRegressor).fit(x[:200], y[:200]).score(x[200:], y[200:]) > 0.97


def test_steps_leave_the_other_members_as_they_were():
    x, y = levels(20)
    before, after = (estimator(max_epochs=n).fit(x, y).network_.state_dict() for n in (0, 2))
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    assert changed
    assert all(".linear." in name for name in changed)


def test_a_new_head_serves_other_classes_with_the_same_prototypes():
    source, (x, y) = network(*levels(20)), levels(45, classes=3, gap=4)
    train = TrainingSet(torch.from_numpy(x), torch.from_numpy(y), Classification([0, 1, 2]))
    model = EnsembleNetwork(source.config, channels=1, length=40, task=train.task)
    model.sliding.layer.load_state_dict(source.sliding.layer.state_dict())
    model.start_head(train, torch.Generator().manual_seed(0), Work())
    assert torch.equal(model.sliding.layer.prototypes, source.sliding.layer.prototypes)
    assert accuracy(model.held_out.outputs, y) > 0.9


def test_too_few_trees_are_refused():
    with pytest.raises(InputError, match="trees"):
        estimator(model_params={"trees": 2}).fit(*levels(8))


@pytest.mark.slow
def test_a_checkpoint_and_onnx_answer_as_the_model_does(tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    model = estimator().fit(*levels(30, classes=3, shape=(2, 10)))
    model.save(tmp_path / "model.ckpt")
    loaded, new = otwnet.load(tmp_path / "model.ckpt"), levels(9, shape=(2, 10), seed=1)[0]
    np.testing.assert_array_equal(loaded.predict_proba(new), model.predict_proba(new))
    export_onnx(loaded, tmp_path / "model.onnx")
    (answers,) = runtime.InferenceSession(tmp_path / "model.onnx").run(None, {"series": new})
    np.testing.assert_allclose(answers, model.predict_proba(new), atol=1e-3)
