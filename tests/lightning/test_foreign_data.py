"""Plain tensors, DataLoaders and DataModules that know nothing of otwnet, and any network."""

import itertools
import pickle

import numpy as np
import pytest
import torch
from lightning.pytorch.utilities import CombinedLoader
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, IterableDataset

import otwnet
from otwnet import OTWNetModule
from tests.lightning.support import (
    Foreign,
    accuracy,
    data,
    fitted,
    linear,
    loader,
    module,
    tensors,
    trainer,
    weights,
)
from tests.models.toy import SMALL


@pytest.mark.parametrize("name", SMALL)
def test_every_model_learns_from_a_foreign_datamodule(name):
    model = OTWNetModule(name, **SMALL[name])
    run = fitted(model, Foreign())
    assert run.callback_metrics["val_accuracy"] == 1
    assert run.test(model, Foreign(), verbose=False)[0]["test_accuracy"] == 1
    run.save_checkpoint("model.ckpt")
    x, y = tensors(seed=3)
    assert otwnet.load("model.ckpt").predict(x).tolist() == y.tolist()


@pytest.mark.parametrize("shape", [(-1, 1, 24), (-1, 24)])
def test_a_loader_of_bare_series_gets_an_answer_for_each_as_the_predictor_gives_it(shape):
    run = fitted(model := module(), data())
    x = tensors(10)[0].reshape(shape)
    x[0, ..., 3], x[1, ..., 5] = 900.0, torch.nan  # an outlier and a gap
    for batches in (DataLoader(x, 4), loader(x, batch_size=4)):
        answers = torch.cat(run.predict(model, batches))
        np.testing.assert_allclose(answers, model.predictor().predict_proba(x), atol=1e-5)


def test_labels_are_class_indices_even_where_one_is_unused():
    x, y = tensors()
    for model in (module(), OTWNetModule("sliding_otwnet", hidden_sizes=[32])):
        fitted(model, loader(x, (2 * y).to(torch.int32)))
        assert model(x).argmax(1).tolist() == (2 * y).tolist()


def test_soft_labels_give_the_cross_entropy_of_pytorch():
    x, y = tensors()
    soft = 0.1 + 0.8 * functional.one_hot(y).float()
    run = fitted(model := module(), loader(x, soft), loader(x, soft))
    expected = functional.cross_entropy(model(x), soft)
    torch.testing.assert_close(run.callback_metrics["val_loss"], expected)
    assert run.callback_metrics["val_accuracy"] == 1


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_forward_gives_targets_in_their_own_units(shape):
    x, y = tensors()
    targets = (500.5 + 10 * y).reshape(shape)
    run = fitted(model := module(), loader(x, targets), loader(x, targets), max_epochs=20)
    errors = model(x).detach()[:, 0] - targets.flatten()
    assert errors.abs().max() < 2
    assert run.callback_metrics["val_mae"] == pytest.approx(float(errors.abs().mean()), rel=1e-4)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (lambda y: y.float(), "task='classification' or task='regression'"),
        (lambda y: 2 * y - 1, "class indices"),
        (lambda y: y[:, None, None].expand(-1, 2, 3), "a loss of your own"),
    ],
)
def test_labels_that_could_mean_several_things_are_refused(labels, message):
    x, y = tensors()
    with pytest.raises(ValueError, match=message):
        fitted(module(), loader(x, labels(y)))


def test_a_stated_task_settles_float_labels():
    x, y = tensors()
    fitted(model := module(task="classification"), loader(x, y.float()))
    assert accuracy(model) == 1


@pytest.mark.parametrize("join", [list, lambda two: dict(enumerate(two)), CombinedLoader])
def test_several_training_loaders(join):
    x, y = tensors()
    fitted(model := module(), join([loader(x[y == k], y[y == k]) for k in (0, 1)]))
    assert accuracy(model) == 1  # which neither loader could teach alone


def test_several_loaders_are_scored_apart():
    x, y = tensors(seed=1)
    both = [loader(x, y), loader(x, 1 - y)]
    run = fitted(model := module(), loader(), both)
    scores = run.callback_metrics
    assert [scores[f"val_accuracy/dataloader_idx_{k}"] for k in (0, 1)] == [1, 0]
    assert scores["val_loss/dataloader_idx_0"] < scores["val_loss/dataloader_idx_1"]
    assert run.test(model, both, verbose=False)[1]["test_accuracy/dataloader_idx_1"] == 0
    assert [len(torch.cat(each)) for each in run.predict(model, both)] == [24, 24]


def test_an_endless_loader():
    class Endless(IterableDataset):
        def __iter__(self):
            return itertools.cycle(zip(*tensors(), strict=True))

    fitted(model := module(), DataLoader(Endless(), 64), max_steps=30)
    assert accuracy(model) == 1


def test_an_iterator_is_not_used_up():
    with pytest.raises(ValueError, match="used up"):
        fitted(module(), batches := iter(loader()))
    assert len(list(batches)) == 3


def test_indices_in_a_batch_are_no_weights():
    x, y = tensors()
    fitted(plain := module(), loader(x, y))
    fitted(indexed := module(), loader(x, y, torch.arange(len(y))))
    assert torch.equal(weights(plain), weights(indexed))


def test_a_network_is_trained_in_place_as_a_plain_loop_would():
    (x, y), network, twin = tensors(), linear(), linear()
    steady = {"optimizer": torch.optim.SGD, "lr": 0.1, "weight_decay": 0}
    steady["scheduler"] = lambda optimizer: torch.optim.lr_scheduler.StepLR(optimizer, 99)
    model = OTWNetModule(network, loss=nn.MultiMarginLoss(), **steady)
    run = fitted(model, loader(x, y), max_epochs=2)
    optimizer = torch.optim.SGD(twin.parameters(), lr=0.1)
    for series, labels in [*loader(x, y)] * 2:
        optimizer.zero_grad()
        functional.multi_margin_loss(twin(series), labels).backward()
        optimizer.step()
    torch.testing.assert_close(weights(network), weights(twin))

    assert len(model.state_dict()) == len(network.state_dict())
    run.save_checkpoint("model.ckpt")
    with pytest.raises(ValueError, match="model=network"):
        OTWNetModule.load_from_checkpoint("model.ckpt")
    torch.testing.assert_close(
        OTWNetModule.load_from_checkpoint("model.ckpt", model=linear())(x), twin(x)
    )
    loaded = otwnet.load("model.ckpt", custom=(blank := linear()))
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        np.testing.assert_allclose(copy.predict_proba(x), twin(x).detach().softmax(1), atol=1e-5)
    assert torch.equal(weights(blank), weights(linear()))


def test_a_network_forecasts_under_an_otw_loss():
    def forecaster():
        return nn.Sequential(linear(6), nn.Unflatten(1, (1, 6)))

    x, loss = tensors()[0], otwnet.nn.OTWLoss(window=3)
    future, network = x[..., 5:11], forecaster()
    before = loss(network(x), future)
    run = fitted(
        model := OTWNetModule(network, loss=loss, lr=0.05), loader(x, future), max_epochs=30
    )
    assert run.test(model, loader(x, future), verbose=False)[0]["test_loss"] < before / 5
    torch.testing.assert_close(torch.cat(run.predict(model, DataLoader(x, 9))), network(x))
    run.save_checkpoint("model.ckpt")
    loaded = otwnet.load("model.ckpt", custom=forecaster())
    np.testing.assert_allclose(loaded.predict(x), network(x).detach(), atol=1e-5)


def test_an_autoencoder_needs_no_labels():
    class Autoencoder(OTWNetModule):
        def training_step(self, x, batch_idx):
            return otwnet.nn.OTWLoss(window=3)(self(x), x)

    x, network = tensors()[0], nn.Linear(24, 24)
    before = functional.mse_loss(network(x), x)
    fitted(Autoencoder(network, lr=0.02), DataLoader(x, 8), max_epochs=30)
    assert functional.mse_loss(network(x), x) < before / 5


def test_the_weights_of_a_loss_are_trained_and_stored():
    class Tempered(nn.Module):
        def __init__(self):
            super().__init__()
            self.factor = nn.Parameter(torch.ones(()))

        def forward(self, logits, y):
            return functional.cross_entropy(self.factor * logits, y)

    fitted(module(loss=(loss := Tempered())), data()).save_checkpoint("model.ckpt")
    OTWNetModule.load_from_checkpoint("model.ckpt", loss=(again := Tempered()))
    assert again.factor == loss.factor != 1
    assert accuracy(OTWNetModule.load_from_checkpoint("model.ckpt")) == 1


def test_a_network_regresses_on_our_datamodule_without_any_scaling():
    x, y = tensors()
    targets, network = 0.5 + 2 * y.double(), linear(1)
    fitted(OTWNetModule(network, lr=0.05), otwnet.data.ArrayDataModule(x, targets), max_epochs=80)
    assert (network(x)[:, 0] - targets).abs().max() < 0.3


def test_a_network_with_too_few_outputs_is_refused():
    with pytest.raises(ValueError, match="must give 2 outputs"):
        fitted(OTWNetModule(linear(1)), data())


def test_a_loss_gets_the_weights_of_classes_or_refuses_them():
    weighted = {"class_weight": {"early": 1, "late": 3}}
    with pytest.raises(ValueError, match="reduction='none'"):
        fitted(module(loss=nn.CrossEntropyLoss()), data(**weighted))
    fitted(ours := module(label_smoothing=0), data(**weighted))
    fitted(theirs := module(loss=nn.CrossEntropyLoss(reduction="none")), data(**weighted))
    torch.testing.assert_close(weights(ours), weights(theirs))


def test_a_module_without_data_says_what_it_needs():
    with pytest.raises(ValueError, match="no network yet"):
        trainer().predict(module(), loader())
    with pytest.raises(ValueError, match="default_epochs depends"):
        _ = module().default_epochs
    assert module(loader(), steps=30).default_epochs == 10
