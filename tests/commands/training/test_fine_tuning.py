"""`init_from`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from otwnet import load
from tests.commands.support import CHECKOUT, metrics

pytestmark = pytest.mark.usefixtures("no_plots")

FROM = "init_from=first/model.ckpt"


@pytest.fixture
def tune(otwnet):
    """Without naming the model or its sizes, which come from the checkpoint."""
    return lambda *settings: otwnet("train", FROM, "logger=none", "output_dir=run", *settings)


def write(labels, length=12):
    series = np.random.default_rng(5).normal(size=(len(labels), length))
    rows = (",".join([label, *map(str, row)]) for label, row in zip(labels, series, strict=True))
    Path("new.csv").write_text("\n".join(rows))
    return "data=files", "data.train=new.csv", "data.label_column=first"


@pytest.mark.slow
def test_on_the_same_classes_it_starts_as_the_checkpoint_predicts(train, tune):
    train("model=dtwnet", "data.scale=standard", "output_dir=first").succeeded()
    assert "all the weights" in tune("data=Other", "trainer.max_epochs=0").succeeded().out
    X = np.random.default_rng(0).normal(size=(5, 12))
    before = load("first/model.ckpt").predict_proba(X)
    np.testing.assert_array_equal(load("run/model.ckpt").predict_proba(X), before)

    tune("data=Other", "trainer.max_epochs=1", "model.lr=1e-4", "output_dir=on").succeeded()
    assert 0 < abs(load("on/model.ckpt").predict_proba(X) - before).max() < 0.02


@pytest.mark.parametrize(("model", "sizes"), [("otwnet", "[8,8]"), ("sliding_otwnet", "[32]")])
def test_on_other_classes_it_keeps_the_prototypes(train, tune, model, sizes):
    train(f"model={model}", f"model.hidden_sizes={sizes}", "output_dir=first").succeeded()
    outcome = tune(*write("ab" * 4), "data.test=new.csv", "model.prototype_lr=0", "model.steps=40")
    assert "Keeping the prototypes" in outcome.succeeded().out
    old, new = load("first/model.ckpt"), load("run/model.ckpt")
    assert new.classes_.tolist() == ["a", "b"]
    assert torch.equal(new.network.layer.prototypes, old.network.layer.prototypes)
    assert metrics("run")["test_accuracy"] >= 0.75


def test_regression_keeps_the_scale_of_its_targets(train, tune):
    train("task=regression", "output_dir=first").succeeded()
    tune("task=regression", *write(["1.5", "2", "3.5"] * 2), "trainer.max_epochs=0").succeeded()
    X = np.zeros((1, 12))
    assert load("run/model.ckpt").predict(X) == load("first/model.ckpt").predict(X)


@pytest.mark.slow
def test_what_cannot_fit_is_refused(train, tune):
    train("output_dir=first").succeeded()
    tune("data=Tiny", "model=otwnet").refused("model.layer=Linear, not OTWLayer")
    tune("data=Tiny", "model.hidden_sizes=[9,8]").refused("hidden_sizes=[8, 8], not [9, 8]")
    tune("data=Tiny", "data.scale=series").refused("data.scale=none")
    tune(*write("abab", length=20)).refused("length 12", "data.unequal=resample")
    tune("init_from=nowhere.ckpt").refused("There is no checkpoint")
    assert not Path("run").exists()
    tune(*write("abab", length=20), "data.unequal=resample", "model.steps=1").succeeded()


def test_a_checkpoint_of_the_release_goes_on(tune):
    shutil.copytree(CHECKOUT / "tests/release/runs/v1/sliding_sweep/seed-0", "first")
    data = ("data=files", f"data.train={CHECKOUT}/tests/release/runs/v1/series.csv")
    assert "all the weights" in tune(*data, "model.steps=2").succeeded().out
    assert metrics("run")["steps"] == 2
