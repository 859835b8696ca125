"""Scores of the user's own, from TorchMetrics."""

import lightning
import pytest
import torchmetrics
from sklearn.metrics import cohen_kappa_score, f1_score, mean_absolute_percentage_error

import otwnet as package
from otwnet._quiet import quiet_lightning
from tests.commands.support import metrics, rows

pytestmark = pytest.mark.usefixtures("no_plots")

KAPPA = (
    "+metrics.kappa._target_=torchmetrics.CohenKappa",
    "+metrics.kappa.task=multiclass",
    "+metrics.kappa.num_classes=3",
)


def kappa_on(split, **options):
    data = package.data.UCRDataModule("Tiny", **options)
    data.setup()
    x, y = getattr(data, split)
    return cohen_kappa_score(y + 1, package.load("run/model.ckpt").predict(x))


@pytest.mark.parametrize("devices", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_metric_is_recorded_and_stops_training_in_its_own_direction(train, devices):
    stopping = ("early_stopping.patience=3", "early_stopping.monitor=val_kappa")
    keys = ("data.val_fraction=0.5", "trainer.max_epochs=12", "model.lr=0.05")
    outcome = train(*KAPPA, *stopping, *keys, f"trainer.devices={devices}").succeeded()
    history, found = rows("run/history.csv"), metrics("run")
    kappas = [float(row["val_kappa"]) for row in history]
    assert len(set(kappas)) > 1 and all(row["train_kappa"] for row in history)
    assert found["best_epoch"] == 1 + kappas.index(max(kappas))
    assert max(kappas) == pytest.approx(kappa_on("val", val_fraction=0.5), abs=1e-6)
    assert found["test_kappa"] == pytest.approx(kappa_on("test"), abs=1e-6)
    assert "kappa" in outcome.out


def test_a_model_without_epochs_has_it_among_its_final_scores(otwnet):
    keys = ("model=sliding_otwnet", "model.hidden_sizes=[32]", "data=Tiny", "cv=2", "logger=none")
    otwnet("train", *keys, *KAPPA, "output_dir=run").succeeded()
    assert metrics("run")["test_kappa"] == pytest.approx(kappa_on("test"), abs=1e-6)
    assert {"loo_kappa", "cv_kappa", "cv_kappa_std"} <= metrics("run").keys()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["+metrics._target_=torchmetrics.R2Score"], "Each metric needs a name"),
        (["+metrics.a._target_=torch.nn.ReLU"], "must be a torchmetrics.Metric"),
        (["+metrics.accuracy._target_=torchmetrics.R2Score"], "already is a score called accuracy"),
        ([*KAPPA[:2], "+metrics.kappa.num_classes=5"], "Check its task and num_classes"),
    ],
)
def test_a_metric_that_cannot_serve_is_refused_before_training(train, keys, message):
    train(*keys).refused(message)


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_in_python_a_metric_of_one_number_gets_one(task):
    data = package.data.UCRDataModule("GunPoint", val_fraction=0.4, task=task)
    metric, expected = torchmetrics.F1Score(task="binary"), f1_score
    if task == "regression":
        metric, expected = (
            torchmetrics.MeanAbsolutePercentageError(),
            mean_absolute_percentage_error,
        )
    module = package.OTWNetModule("mlp", data, hidden_sizes=[4], metrics={"own": metric})
    with quiet_lightning():
        trainer = lightning.Trainer(max_epochs=9, accelerator="cpu", logger=False)
        trainer.fit(module, data)
    predicted = module.predictor().answer(data.val.x).chosen
    assert float(trainer.callback_metrics["val_own"]) == pytest.approx(
        expected(data.val.y, predicted), abs=1e-5
    )
    assert "train_own" in trainer.callback_metrics
