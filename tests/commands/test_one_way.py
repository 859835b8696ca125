"""The command, the estimators and a user's own Trainer make the same model and the same answers."""

import subprocess
import sys

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn import metrics as reference

import otwnet as package
from otwnet._quiet import quiet_lightning
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor
from otwnet.models._config import model_names
from tests.commands.support import metrics

pytestmark = pytest.mark.usefixtures("no_plots")

FILES = ("data=files", "data.train=train.csv", "data.test=test.csv", "logger=none")
KINDS = ["plain", "copies", "weights", "groups", "numbers"]
# Every model has a quick case, and every kind of data has two.
QUICK = {(model, KINDS[index % 5]) for index, model in enumerate(model_names())}
QUICK |= {("sliding_otwnet", kind) for kind in KINDS} | {("otwnet", "copies")}


def settings(model):
    if model == "otw_ensemble":
        return {"hidden_sizes": [32], "trees": 5}
    return {"hidden_sizes": [32]} if "sliding" in model else {"hidden_sizes": [6, 6], "steps": 6}


def write(name, count, kind, seed, offset=0.0):
    random = np.random.default_rng(seed)
    y = random.uniform(0, 2, count).round(3) if kind == "numbers" else np.arange(count) % 5 % 3
    X = offset + (
        np.sin(np.arange(16) * (0.5 + 0.4 * y[:, None])) + random.normal(size=(count, 16))
    ).round(2)
    X[0, 5] += 60  # a wild sample, which only a model's own preprocessing removes
    rows = np.r_[:count, 2:9] if kind == "copies" and name == "train" else np.arange(count)
    table = pd.DataFrame(X[rows]).add_prefix("t").assign(label=y[rows])
    groups = [f"{name}{row // 4}" for row in rows] if kind == "groups" else None
    (table.assign(person=groups) if groups else table).to_csv(f"{name}.csv", index=False)
    return X[rows], y[rows], groups


def trainer_for(module):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(max_epochs=module.default_epochs, accelerator="cpu", **quiet)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        pytest.param(model, kind, marks=() if (model, kind) in QUICK else pytest.mark.slow)
        for model in model_names()
        for kind in KINDS
    ],
)
def test_all_three_give_the_same_answers_and_scores(otwnet, model, kind):
    (X, y, groups), (new, truth, _) = write("train", 40, kind, 0), write("test", 20, kind, 1)
    is_numeric, own = kind == "numbers", settings(model)
    weights = {"class_weight": "balanced"} if kind == "weights" else {}
    options = weights | ({"task": "regression"} if is_numeric else {})
    reading = {"group_column": "person"} if groups else {}

    keys = (
        options
        | {f"model.{k}": v for k, v in own.items()}
        | {f"data.{k}": v for k, v in reading.items()}
    )
    typed = [f"{key}={value}" for key, value in keys.items()]
    otwnet("train", *FILES, f"model={model}", "seed=3", "output_dir=run", *typed).succeeded()
    estimator = OTWNetRegressor if is_numeric else OTWNetClassifier
    estimator = estimator(model, model_params=own, random_state=3, **weights).fit(
        X, y, groups=groups
    )
    data = package.data.FileDataModule("train.csv", "test.csv", seed=3, **options, **reading)
    module = package.OTWNetModule(model, data, seed=3, **own)
    with quiet_lightning():
        trainer = trainer_for(module)
        trainer.fit(module, data)
        (tested,) = trainer.test(module, data, verbose=False)
        batches = trainer.predict(module, data.test_dataloader())
        trainer.save_checkpoint("own.ckpt")

    saved = package.load("run/model.ckpt")
    methods = ["predict"] if is_numeric else ["predict", "predict_proba"]
    has_intervals = is_numeric and not module.default_epochs
    for method in [*methods, "novelty", *(["predict_interval"] if has_intervals else [])]:
        for other in (estimator, module.predictor(), package.load("own.ckpt")):
            np.testing.assert_allclose(
                getattr(other, method)(new), getattr(saved, method)(new), atol=1e-6
            )
    answers = getattr(saved, methods[-1])(new)
    np.testing.assert_allclose(torch.cat(batches).squeeze(1), answers, atol=1e-6)
    assert tested == pytest.approx({name: metrics("run")[name] for name in tested}, abs=1e-5)
    if is_numeric:
        assert tested["test_rmse"] == pytest.approx(
            reference.root_mean_squared_error(truth, answers)
        )
    else:
        assert tested["test_log_loss"] == pytest.approx(reference.log_loss(truth, answers))


def test_mixed_precision_reports_the_scores_of_the_saved_model(otwnet):
    write("train", 40, "numbers", 0)
    new, truth, _ = write("test", 20, "numbers", 1)
    keys = ("model=mlp", "model.steps=5", "task=regression", "trainer.precision=bf16-mixed")
    otwnet("train", *FILES, *keys, "output_dir=run").succeeded()
    saved = reference.root_mean_squared_error(truth, package.load("run/model.ckpt").predict(new))
    assert metrics("run")["test_rmse"] == pytest.approx(saved, rel=1e-9)


def test_a_module_changes_neither_its_data_nor_itself_by_making_a_predictor():
    write("train", 40, "plain", 0, offset=1e5)
    data = package.data.FileDataModule("train.csv", "train.csv")
    data.setup()
    before = data.train.x.clone()
    plain, robust = (
        package.OTWNetModule("sliding_otwnet", data, hidden_sizes=[64], robust=robust)
        for robust in (False, True)
    )
    assert robust.preprocessor.offset and not plain.preprocessor.offset
    assert torch.equal(data.train.x, before)
    for module in (plain, robust):
        with quiet_lightning():
            assert trainer_for(module).test(module, data, verbose=False)[0]["test_accuracy"] > 0.9
        assert (module(data.train.x).argmax(1) == data.train.y).float().mean() > 0.9
        module.train().predictor()
        assert module.network.training


@pytest.mark.slow
def test_a_closed_form_model_needs_no_lightning():
    program = """if True:
        import sys, numpy as np
        from otwnet.commands import main
        from otwnet.estimators import OTWNetClassifier
        keys = "model=otw_ensemble model.hidden_sizes=[32] data=Tiny cv=2 output_dir=run"
        assert main(["train", *keys.split()]) == 0
        assert main(["knn", "data=Tiny", "output_dir=knn"]) == 0
        OTWNetClassifier("sliding_otwnet").fit(np.eye(8), np.arange(8) % 2).save("model.ckpt")
        assert not {"lightning", "torchmetrics"} & sys.modules.keys()
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
