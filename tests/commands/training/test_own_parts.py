"""The user's own layer, network, optimiser and scheduler, and the budget of steps."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from otwnet import OTWNetModule, load
from otwnet._errors import InputError
from tests.commands import extensions
from tests.commands.support import metrics, rows, same_weights

pytestmark = pytest.mark.usefixtures("no_plots")

OWN = "tests.commands.extensions"
RATES = f"+callbacks.rates._target_={OWN}.Rates"


def rates():
    names, values = zip(*map(str.split, Path("rates").read_text().splitlines()), strict=True)
    return names[0], list(map(float, values))


def assert_predicts_as_tested(model, archive):
    table = np.loadtxt(archive / "Tiny/Tiny_TEST.tsv")
    assert (model.predict(table[:, 1:]) == table[:, 0]).mean() == metrics("run")["test_accuracy"]


@pytest.mark.slow
def test_a_layer_from_the_users_folder_resumes_exactly_and_loads_only_if_handed_over(
    train, archive
):
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/filters.yaml").write_text(
        f"name: filters\nlayer: {{_target_: {OWN}.Filters, width: 5}}"
    )
    own = ("--config-dir=mine", "model=filters", "checkpoint_seconds=0", "model.lr=0.01")
    assert not train(*own, "output_dir=whole").succeeded().err
    own += (f"+callbacks.a._target_={OWN}.Counter", "+callbacks.a.interrupt_at=1")
    assert train(*own).code == 130
    train(*own, "resume=true").succeeded()
    assert same_weights("run/model.ckpt", "whole/model.ckpt")

    with pytest.raises(InputError, match="hand it over"):
        load("run/model.ckpt")
    model = load("run/model.ckpt", custom=extensions.Filters)
    assert model.network.layer.convolution.weight.shape == (8, 1, 5)
    assert_predicts_as_tested(pickle.loads(pickle.dumps(model)), archive)


def test_a_whole_network_gets_the_keys_that_it_names_and_cross_validation(train, archive):
    own = (f"+model._target_={OWN}.Whole", "+model.width=5")
    outcome = train(*own, "+model.widht=1", "cv=2").succeeded()
    assert "Nothing reads the key model.widht" in outcome.err
    assert "the key model.width" not in outcome.err
    assert metrics("run")["cv_series"] == 18
    assert_predicts_as_tested(load("run/model.ckpt", custom=extensions.Whole), archive)
    train(*own, "task=regression", "output_dir=numbers").succeeded()
    assert metrics("numbers")["test_rmse"] > 0


def test_an_optimiser_and_a_schedule_that_ends_with_the_training(train):
    train(
        *("+model.optimizer._target_=torch.optim.SGD", "+model.optimizer.momentum=0.9", RATES),
        "+model.scheduler._target_=torch.optim.lr_scheduler.CosineAnnealingLR",
        *("+model.scheduler.interval=step", "model.lr=0.1", "data.batch_size=9"),
    ).succeeded()
    expected = [0.05 * (1 + math.cos(math.pi * step / 6)) for step in range(6)]
    assert rates() == ("SGD", pytest.approx(expected))


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ([f"+model._target_={OWN}.Whole"], "missing a required argument: 'width'"),
        (["+model._target_=torch.nn.Flatten"], "must give 3 outputs"),
        ([f"+model.layer._target_={OWN}.Filters", "+model.layer.typo=1"], "typo"),
        (["+model.optimizer._target_=torch.nn.ReLU"], "is no Optimizer"),
        (["+model.optimizer._target_=torch.optim.SGD", "+model.optimizer.typo=1"], "typo"),
        (["+model.scheduler._target_=torch.optim.lr_scheduler.StepLR"], "step_size"),
    ],
)
def test_a_part_that_cannot_be_made_is_explained(train, settings, phrase):
    train(*settings).refused(phrase)


@pytest.mark.parametrize("setting", ["accumulate_grad_batches=2", "limit_train_batches=2"])
def test_shorter_epochs_take_no_steps_from_the_budget(train, setting):
    budget = ("trainer.max_epochs=null", "model.steps=9", "data.batch_size=6")
    train(*budget, f"+trainer.{setting}", RATES).succeeded()
    history = rows("run/history.csv")
    assert [row["step"] for row in history] == ["2", "4", "6", "8", "9"]
    assert len({row["train_loss"] for row in history}) == 5
    assert rates()[1][-1] == pytest.approx(0.001 * (1 + math.cos(math.pi * 8 / 9)))


def test_mixed_precision_with_clipping(train):
    train("trainer.precision=bf16-mixed", "+trainer.gradient_clip_val=1").succeeded()
    assert metrics("run")["steps"] == 3


@pytest.mark.parametrize("model", ["mlp", "sliding_otwnet"])
def test_a_datamodule_that_knows_nothing_of_otwnet(train, model):
    Path("mine/data").mkdir(parents=True)
    Path("mine/data/bumps.yaml").write_text("_target_: tests.lightning.support.Foreign")
    keys = ("model.lr=0.01", "trainer.max_epochs=9", "cv=2")
    train("--config-dir=mine", "data=bumps", f"model={model}", *keys).succeeded()
    scores = metrics("run")
    assert (scores["dataset"], scores["steps"], scores["test_series"]) == ("Foreign", 27, 24)
    assert scores["test_accuracy"] == scores["val_accuracy"] == scores["cv_accuracy"] == 1


def test_test_series_that_such_a_datamodule_trains_on_are_counted(train):
    Path("mine/data").mkdir(parents=True)
    Path("mine/data/bumps.yaml").write_text("_target_: tests.lightning.support.Leaking")
    outcome = train("--config-dir=mine", "data=bumps", "task=regression").succeeded()
    assert metrics("run")["test_seen"] == 12 and "test_rmse" in metrics("run")
    assert "are too good" in outcome.err


def test_the_trainer_gets_the_datamodule_that_the_config_names(train):
    train(f"+callbacks.kind._target_={OWN}.DataKind").succeeded()
    assert f"_target_: {Path('kind').read_text()}\n" in Path("run/config.yaml").read_text()


@pytest.mark.parametrize("model", ["mlp", "sliding_otwnet"])
def test_each_checkpoint_of_a_run_opens_both_ways(train, archive, model):
    train(
        f"model={model}",
        "trainer.max_epochs=null",
        "model.hidden_sizes=[8]",
        f"model.steps={3 * (model == 'mlp')}",
    ).succeeded()
    x = torch.tensor(np.loadtxt(archive / "Tiny/Tiny_TEST.tsv")[:, 1:])
    for path in ("run/model.ckpt", "run/last.ckpt"):
        module, expected = OTWNetModule.load_from_checkpoint(path), load(path).predict_proba(x)
        np.testing.assert_allclose(module.predict_step(x, 0).detach(), expected, atol=1e-5)


def test_the_history_has_the_rate_at_the_start_of_each_epoch(train):
    train(RATES, "data.batch_size=9").succeeded()
    assert [float(row["lr"]) for row in rows("run/history.csv")] == rates()[1][::2]
