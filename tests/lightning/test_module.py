"""What Lightning's guides do with a module, done with ours."""

import csv
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import lightning
import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch import callbacks
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from torch.nn import functional
from torch.utils.data import DataLoader

import otwnet
from otwnet import OTWNetModule
from otwnet.data import ArrayDataModule
from otwnet.estimators import OTWNetClassifier
from tests.commands.support import CHECKOUT
from tests.lightning.support import (
    Foreign,
    accuracy,
    data,
    fitted,
    loader,
    module,
    tensors,
    trainer,
    weights,
)
from tests.models.toy import SMALL, bumps


def test_a_plain_trainer_logs_checkpoints_tests_and_predicts(tmp_path):
    data = otwnet.data.SyntheticDataModule("synthetic1", val_fraction=0.2)
    module = otwnet.OTWNetModule("mlp", data, hidden_sizes=[4])
    trainer = lightning.Trainer(max_epochs=2, accelerator="cpu", logger=CSVLogger(tmp_path))
    trainer.fit(module, data)
    (scores,) = trainer.test(module, data)
    answers = torch.cat(trainer.predict(module, data.test_dataloader()))
    assert scores["test_accuracy"] == (answers.argmax(1) == data.test.y).float().mean()

    path = trainer.checkpoint_callback.best_model_path
    np.testing.assert_allclose(otwnet.load(path).predict_proba(data.test.x), answers, atol=1e-5)
    again = otwnet.OTWNetModule.load_from_checkpoint(path, model="mlp", data=data, hidden_sizes=[4])
    assert torch.equal(again(data.test.x), module(data.test.x))
    with (tmp_path / "lightning_logs/version_0/metrics.csv").open() as file:
        logged = list(csv.DictReader(file))
    for name in ("train_loss", "train_accuracy", "val_loss"):
        assert [row["epoch"] for row in logged if row[name]] == ["0", "1"]


def test_data_for_the_module_or_for_the_trainer_give_the_same_model():
    fitted(early := module(given := data(val_fraction=0.2)), given)
    run = fitted(late := module(), given)
    assert torch.equal(weights(early), weights(late))
    assert len(torch.cat(run.predict(late, given))) == 10


def test_without_the_logger_callbacks_get_the_same_scores():
    logged, unlogged = (
        fitted(
            module(use_logger=use), data(batch_size=7, val_fraction=0.2), logger=CSVLogger(str(use))
        )
        for use in (True, False)
    )
    torch.testing.assert_close(unlogged.callback_metrics, logged.callback_metrics)
    assert [path.parts[0] for path in Path().rglob("metrics.csv")] == ["True"]


def test_the_loaders_of_our_datamodule_bring_its_classes():
    given = data(val_fraction=0.25)
    run = fitted(model := module(), given.train_dataloader(), given.val_dataloader())
    assert model.predictor().classes_.tolist() == ["early", "late"]
    assert run.test(model, given, verbose=False)[0]["test_accuracy"] == 1

    fitted(by_index := module(), loader())
    with pytest.raises(ValueError, match="has the classes '0', '1', and the data 'early'"):
        run.test(by_index, given)


def test_seed_everything_decides_unless_there_is_a_seed():
    def trained(global_seed, **seed):
        lightning.seed_everything(global_seed, verbose=False)
        fitted(model := module(window=3, **seed), data(batch_size=8, **seed), max_epochs=2)
        return weights(model)

    assert not torch.equal(trained(1), trained(2))
    assert torch.equal(trained(1), trained(2, seed=1))


# Subclasses.


class WithHead(OTWNetModule):
    def __init__(self, *arguments, width=2, **options):
        super().__init__(*arguments, **options)
        self.head = torch.nn.Linear(2, width)


class Auxiliary(WithHead):
    def training_step(self, batch, batch_idx):
        return super().training_step(batch, batch_idx) + self.head(self(batch[0])).square().mean()


class Flipped(OTWNetModule):
    def forward(self, x):
        return -super().forward(x)


class OwnSteps(OTWNetModule):
    def training_step(self, batch, batch_idx):
        x, y = batch
        return functional.cross_entropy(self(x), y)

    def validation_step(self, batch, batch_idx):
        self.log("mine", 1.0, batch_size=1)

    test_step = validation_step

    def predict_step(self, batch, batch_idx):
        return self(batch[0]).argmax(1)


def test_a_subclasses_parameters_are_trained_and_its_checkpoint_opens_both_ways():
    model = module(kind=Auxiliary, width=3)
    before = model.head.weight.clone()
    fitted(model, data()).save_checkpoint("model.ckpt")
    assert not torch.equal(before, model.head.weight)
    assert torch.equal(Auxiliary.load_from_checkpoint("model.ckpt").head.weight, model.head.weight)
    x = tensors()[0]
    np.testing.assert_allclose(
        otwnet.load("model.ckpt").predict_proba(x), model(x).detach().softmax(1), atol=1e-5
    )


def test_every_step_calls_a_subclasses_forward_and_the_bare_network_is_not_passed_off_as_it():
    run = fitted(model := module(kind=Flipped), given := data(val_fraction=0.2), max_epochs=20)
    assert run.callback_metrics["val_accuracy"] == 1 == accuracy(model)
    assert run.test(model, given, verbose=False)[0]["test_accuracy"] == 1
    assert torch.equal(torch.cat(run.predict(model, given)).argmax(1), given.test.y)
    run.save_checkpoint("model.ckpt")
    assert accuracy(Flipped.load_from_checkpoint("model.ckpt")) == 1
    for alone in (model.predictor, partial(otwnet.load, "model.ckpt")):
        with pytest.raises(ValueError, match=r"Flipped\.load_from_checkpoint"):
            alone()


@pytest.mark.parametrize("offset", [0, 1e9])
def test_any_step_can_be_replaced_whatever_the_model_does_to_the_series(offset):
    (X, y), (new, truth) = bumps(24), bumps(10, seed=1)
    X, y = np.r_[X, X[:3]], np.r_[y, y[:3]]  # copies, which our own step would get as weights
    given = ArrayDataModule(X + offset, y, new + offset, truth, val_fraction=0.2)
    run = fitted(model := module(kind=OwnSteps), given, max_epochs=20)
    assert run.test(model, given, verbose=False) == [{"mine": 1.0}]
    assert torch.equal(torch.cat(run.predict(model, given)), given.test.y)
    assert model.predictor().predict(new + offset).tolist() == truth.tolist()


def test_batches_of_any_form_reach_a_step_of_ones_own():
    class ByName(OTWNetModule):
        def training_step(self, batch, batch_idx):
            return functional.cross_entropy(self(batch["series"]), batch["label"])

    batches = DataLoader([{"series": x, "label": y} for x, y in zip(*tensors(), strict=True)], 8)
    with pytest.raises(ValueError, match="ArrayDataModule"):
        fitted(module(kind=ByName), batches)
    fitted(model := module(data(), kind=ByName), batches)
    assert accuracy(model) == 1


def test_a_subclass_with_its_own_arguments_setup_and_loader():
    class Whole(OTWNetModule):
        def __init__(self, width=3, lr=None):
            super().__init__("mlp", hidden_sizes=[width], lr=lr)
            self.save_hyperparameters()

        def setup(self, stage):
            self.batches = loader()
            super().setup(stage)

        def train_dataloader(self):
            return self.batches

    fitted(model := Whole(32), max_epochs=20).save_checkpoint("model.ckpt")
    again = Whole.load_from_checkpoint("model.ckpt")
    assert accuracy(model) == 1 and again.hparams.width == 32
    assert torch.equal(weights(model), weights(again))


def test_manual_optimisation_with_an_optimiser_of_ones_own():
    class Manual(OTWNetModule):
        def __init__(self, series):
            super().__init__("mlp", series, hidden_sizes=[8])
            self.automatic_optimization = False

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), 0.01)

        def training_step(self, batch, batch_idx):
            self.optimizers().zero_grad()
            self.manual_backward(super().training_step(batch, batch_idx))
            self.optimizers().step()

    fitted(model := Manual(given := data()), given, max_epochs=20).save_checkpoint("model.ckpt")
    assert accuracy(model) == 1 == accuracy(Manual.load_from_checkpoint("model.ckpt", series=given))


@pytest.mark.parametrize("in_place", [False, True])
def test_what_a_datamodules_hook_does_to_a_batch_counts(in_place):
    class Swapping(ArrayDataModule):
        def on_before_batch_transfer(self, batch, dataloader_idx):
            if not in_place:
                return batch[0], 1 - batch[1]
            batch[1].copy_(1 - batch[1])
            return batch

    fitted(model := module(), Swapping(*bumps(24)), max_epochs=20)
    assert accuracy(model) == 0


# Hyperparameters, the Tuner and the command line.


def test_hyperparameters_reach_the_logger_and_rebuild_the_module():
    model = module(data(), window=np.int64(3), optimizer=torch.optim.SGD)
    fitted(model, data(), logger=CSVLogger("."), max_epochs=1).save_checkpoint("model.ckpt")
    logged = yaml.safe_load(Path("lightning_logs/version_0/hparams.yaml").read_text())
    assert logged.items() >= {"model": "otwnet", "lr": 0.01, "window": 3, "seed": 0}.items()
    assert OTWNetModule.load_from_checkpoint("model.ckpt").hparams == model.hparams
    faster = OTWNetModule.load_from_checkpoint("model.ckpt", lr=0.5)
    assert faster.configure_optimizers().param_groups[0]["lr"] == 0.5


@pytest.mark.parametrize("optimizer", [None, partial(torch.optim.SGD, lr=0.3)])
def test_the_tuners_rate_is_used_and_its_trial_leaves_no_trace(optimizer):
    model, run = module(given := data(batch_size=8), optimizer=optimizer), trainer()
    before = weights(model)
    rate = Tuner(run).lr_find(model, datamodule=given, num_training=30).suggestion()
    assert torch.equal(weights(model), before)
    run.fit(model, given)
    assert run.optimizers[0].param_groups[0]["initial_lr"] == rate == model.hparams.lr


def test_the_tuner_doubles_the_batch_until_it_holds_the_training_set():
    given = data(batch_size=2)
    assert Tuner(trainer()).scale_batch_size(module(), datamodule=given) == 32 == given.batch_size


@pytest.mark.parametrize(
    ("datamodule", "keys"),
    [
        (otwnet.data.UCRDataModule, ["--data.name=GunPoint", "--data.val_fraction=0.2"]),
        (otwnet.data.FileDataModule, ["--data.train=a.npz", "--data.batch_size=4"]),
        (Foreign, []),
    ],
)
def test_lightning_cli(datamodule, keys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["program"])
    np.savez("a.npz", X=bumps()[0], y=bumps()[1])
    keys = [*keys, "--model.model=mlp", "--model.hidden_sizes=[5]", "--model.lr=0.02"]
    cli = LightningCLI(OTWNetModule, datamodule, args=["fit", "--trainer.max_epochs=2", *keys])
    assert cli.trainer.optimizers[0].param_groups[0]["initial_lr"] == 0.02
    again = OTWNetModule.load_from_checkpoint(cli.trainer.checkpoint_callback.best_model_path)
    assert again.network.config["hidden_sizes"] == [5]
    assert torch.equal(weights(again), weights(cli.model))


def test_lightning_cli_builds_a_network_a_loss_and_the_keys_that_read_files(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["program"])
    np.savetxt("a.csv", np.c_[bumps()[0], np.arange(16) % 2], delimiter=",")
    files = {"class_path": "otwnet.data.FileDataModule", "init_args": {"train": "a.csv"}}
    network = {"class_path": "torch.nn.Linear", "init_args": {"in_features": 24, "out_features": 2}}
    model = {"model": network, "loss": "torch.nn.MultiMarginLoss"}
    config = {"model": model, "data": files | {"dict_kwargs": {"label_column": "last"}}}
    cli = LightningCLI(OTWNetModule, args=config, run=False)
    assert isinstance(cli.model.network.layer, torch.nn.Linear)
    assert cli.datamodule.classes == [0, 1]


# The Trainer's options.


@pytest.mark.slow
@pytest.mark.parametrize("name", ["otwnet", "sliding_otwnet"])
def test_a_compiled_module_trains_alike_and_is_not_compiled_at_every_step(name):
    graphs, given = [], data(batch_size=8, val_fraction=0.25)
    torch.compiler.reset()
    plain, model = (OTWNetModule(name, **SMALL[name]) for _ in range(2))
    compiled = torch.compile(model, backend=lambda graph, _: graphs.append(graph) or graph)
    counts = callbacks.LambdaCallback(on_train_epoch_end=lambda *_: seen.append(len(graphs)))
    seen = []
    run = fitted(compiled, given, callbacks=[counts])
    assert seen[1] == seen[-1] > 0
    fitted(plain, given)
    torch.testing.assert_close(weights(model), weights(plain), atol=1e-4, rtol=1e-3)
    assert run.test(compiled, given, verbose=False)[0]["test_accuracy"] == 1


@pytest.mark.parametrize(
    "options",
    [
        {"precision": "bf16-mixed", "gradient_clip_val": 1.0},
        {"precision": "64-true"},
        {"accumulate_grad_batches": 2, "val_check_interval": 1},
        {"inference_mode": False, "reload_dataloaders_every_n_epochs": 1},
        {"overfit_batches": 2},
        {"callbacks": [callbacks.EarlyStopping("train_accuracy", mode="max", patience=20)]},
    ],
    ids=lambda options: " ".join(options),
)
def test_options_of_the_trainer(options):
    given = data(batch_size=8, val_fraction=0.25)
    run = fitted(model := module(), given, **options)
    assert run.test(model, given, verbose=False)[0]["test_accuracy"] == 1
    run.save_checkpoint("model.ckpt")
    assert otwnet.load("model.ckpt").predict(bumps()[0]).tolist() == bumps()[1].tolist()


@pytest.mark.parametrize(
    "callback",
    [
        partial(callbacks.StochasticWeightAveraging, 0.05, swa_epoch_start=2),
        partial(
            callbacks.WeightAveraging, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.5)
        ),
    ],
    ids=["SWA", "EMA"],
)
def test_a_callback_that_copies_the_network_finds_one(callback):
    fitted(early := module(loader()), loader(), callbacks=[callback()])
    fitted(late := module(), loader(), callbacks=[callback()])
    fitted(plain := module(), loader())
    assert torch.equal(weights(early), weights(late))
    assert not torch.equal(weights(late), weights(plain))


def test_a_pruned_network_is_saved_and_predicts():
    pruning = callbacks.ModelPruning("l1_unstructured", amount=0.05)
    run = fitted(module(), data(val_fraction=0.25), callbacks=[pruning], enable_checkpointing=True)
    loaded = otwnet.load(run.checkpoint_callback.best_model_path)
    assert (loaded.network.head[1].weight == 0).float().mean() > 0.2
    assert loaded.predict(bumps()[0]).tolist() == bumps()[1].tolist()


def test_a_run_that_diverges_says_so_before_it_saves():
    with pytest.raises(ValueError, match=r"lower model\.lr"):
        fitted(module(lr=1e30), data(val_fraction=0.25), enable_checkpointing=True)


def test_validating_before_any_fit():
    for given in (data(val_fraction=0.25), Foreign()):
        model = OTWNetModule("sliding_otwnet", hidden_sizes=[32])
        assert trainer().validate(model, given, verbose=False)[0]["val_accuracy"] == 1


# Checkpoints.


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("scale", ["none", "standard", "series"])
def test_a_checkpoint_needs_nothing_more_to_give_the_same_function(name, scale):
    X, y = bumps(24)
    given = ArrayDataModule(9 + 5 * X, y, 9 + 5 * bumps(seed=1)[0], scale=scale, val_fraction=0.25)
    run = fitted(model := OTWNetModule(name, **SMALL[name]), given, max_epochs=2)
    run.save_checkpoint("memory://bucket/trainer.ckpt")
    again = OTWNetModule.load_from_checkpoint("memory://bucket/trainer.ckpt")
    torch.testing.assert_close(again(given.val.x), model(given.val.x))
    raw, predictor = 9 + 5 * bumps(seed=1)[0], otwnet.load("memory://bucket/trainer.ckpt")
    predictor.save("model.ckpt")  # as `otwnet train` and the estimators write it
    bare = OTWNetModule.load_from_checkpoint("model.ckpt")
    for loaded, series in (
        (model, given),
        (again, given),
        (bare, DataLoader(torch.tensor(raw), 5)),
    ):
        answers = torch.cat(trainer().predict(loaded, series))
        np.testing.assert_allclose(answers, predictor.predict_proba(raw), atol=1e-5)


@pytest.mark.parametrize("source", [partial(data, batch_size=8), loader])
def test_resuming_is_exact(source):
    saver = callbacks.ModelCheckpoint(".", "{epoch}", save_top_k=-1)
    fitted(whole := module(shift=0.1), source(), callbacks=[saver], enable_checkpointing=True)
    trainer().fit(resumed := module(shift=0.1), source(), ckpt_path="epoch=3.ckpt")
    assert torch.equal(weights(whole), weights(resumed))


def test_a_loaded_model_goes_on_training_and_then_drops_its_calibration():
    OTWNetClassifier("sliding_otwnet", hidden_sizes=[32], positive="late", sensitivity=0.8).fit(
        *bumps()
    ).save("model.ckpt")
    model = OTWNetModule.load_from_checkpoint("model.ckpt")
    assert model.predictor().calibration == otwnet.load("model.ckpt").calibration
    before = weights(model)
    fitted(model, loader())
    assert not torch.equal(before, weights(model))
    assert model.predictor().calibration.threshold is None
    assert model.predictor().predict(bumps()[0]).tolist() == bumps()[1].tolist()
    with pytest.raises(ValueError, match="fine-tune with init_from"):
        fitted(model, ArrayDataModule(bumps()[0], ["late", "other"] * 8))


def test_a_module_can_be_pickled_as_spawning_needs():
    model = module(data())
    assert torch.equal(pickle.loads(pickle.dumps(model))(tensors()[0]), model(tensors()[0]))


# Several processes.


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_an_estimator_inside_a_ddp_job_keeps_to_itself(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    store = torch.distributed.FileStore("meeting", 1)
    torch.distributed.init_process_group("gloo", store=store, rank=0, world_size=1)
    collectives = dict.fromkeys(["all_gather_object", "all_gather", "all_reduce", "barrier"])
    try:
        with patch.multiple(torch.distributed, **collectives):  # a call would fail
            estimator = OTWNetClassifier("mlp", model_params=SMALL["mlp"]).fit(*bumps())
    finally:
        torch.distributed.destroy_process_group()
    assert estimator.score(*bumps(seed=1)) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_ddp_on_a_foreign_datamodule_builds_one_network_in_all_processes(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT))
    Path("program.py").write_text("""if True:
        import os, torch
        from tests.lightning.support import *

        rank = int(os.environ["LOCAL_RANK"])
        store = torch.distributed.FileStore("meeting", 2)  # a TCP store would ask DNS
        torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2)
        torch.manual_seed(rank)
        run = fitted(model := module(), Foreign(), devices=2, strategy="ddp")
        run.save_checkpoint("model.ckpt")
        score = float(run.callback_metrics["val_accuracy"])
        torch.save([model(tensors()[0]), score], f"{rank}.pt")
        os._exit(0)
    """)
    ranks = []
    for rank in "01":
        monkeypatch.setenv("LOCAL_RANK", rank)
        ranks.append(subprocess.Popen([sys.executable, "program.py"]))
    try:
        assert [process.wait(timeout=600) for process in ranks] == [0, 0]
    finally:
        for process in ranks:
            process.kill()
    (first, score), (second, same) = (torch.load(f"{rank}.pt") for rank in (0, 1))
    assert torch.equal(first, second) and score == same == 1
    torch.testing.assert_close(OTWNetModule.load_from_checkpoint("model.ckpt")(tensors()[0]), first)


def test_a_strategy_that_trains_copies_needs_the_network_beforehand():
    model = module()
    model.trainer = trainer(devices=2, strategy="ddp_spawn")
    with pytest.raises(ValueError, match="Give the module data="):
        model.setup("fit")
