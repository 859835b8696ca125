"""The networks and the LightningModule, with a real Trainer."""

import numpy as np
import pytest
import torch
from lightning import Trainer

from otwnet.data import FileDataModule
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.models._training_set import TrainingSet
from otwnet.models.networks._auto_settings import choose_shift, choose_windows
from otwnet.models.tasks._classification import Classification
from otwnet.module import OTWNetModule
from tests.models.toy import bumps, fit

WHOLE_SERIES = ["otwnet", "mlp", "dtwnet", "softdtwnet"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def small(name="otwnet", **settings):
    return model_config(name, **{"hidden_sizes": [12, 16], "steps": 60, "lr": 0.01, **settings})


@pytest.mark.parametrize("name", WHOLE_SERIES)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e4, 1e7)])
def test_learns_in_any_units(name, scale, offset):
    (X, y), (X_test, y_test) = bumps(), bumps(seed=1)
    model = fit(small(name), Dataset.of_arrays(X * scale + offset, y))
    assert model.predict(X_test * scale + offset).tolist() == y_test.tolist()


def test_the_seed_alone_decides_and_nothing_is_printed_or_written(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    X, y = bumps()
    results = []
    for seed in (0, 0, 1):
        torch.rand(1)
        model = fit(small(steps=5), Dataset.of_arrays(X, y, batch_size=5), seed=seed)
        results.append(model.predict_proba(X))
    np.testing.assert_array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", WHOLE_SERIES)
@pytest.mark.parametrize(
    ("X", "y", "batch_size"),
    [
        (bumps(2)[0], [0, 1], 64),
        (bumps(3)[0], [0, 1, 0], 2),
        (bumps(3)[0], [0, 1, 0], 1),
        ([[0.0], [1.0], [0.1]], [0, 1, 0], 64),
        (np.stack([bumps(4)[0], np.ones((4, 24))], 1), [0, 1, 0, 1], 64),
    ],
    ids=["one per class", "last batch of one", "batches of one", "length one", "constant channel"],
)
def test_fits_the_smallest_training_sets(name, X, y, batch_size):
    assert fit(small(name), Dataset.of_arrays(X, y, batch_size=batch_size)).predict(X).tolist() == y


def test_identical_series_give_the_class_shares():
    model = fit(
        small(label_smoothing=0, steps=200), Dataset.of_arrays(np.ones((4, 9)), [0, 1, 1, 1])
    )
    assert model.predict_proba(np.ones(9))[0] == pytest.approx([0.25, 0.75], abs=0.02)


@pytest.mark.parametrize("name", ["otwnet", "dtwnet", "softdtwnet"])
def test_prototypes_start_from_data_and_are_learned(name):
    X, y = bumps()
    start, end = (
        fit(small(name), Dataset.of_arrays(X, y), max_epochs=epochs).network for epochs in (0, 3)
    )
    series = start.standardize(torch.tensor(X[:, None], dtype=torch.float32))
    assert (start.layer.prototypes[:, None] == series).all(3).any(1).all()
    assert (start.layer.prototypes != end.layer.prototypes).any(2).all()


def two_classes(x, y):
    return TrainingSet(x, y, Classification([0, 1]))


def test_auto_picks_the_window_that_the_task_needs():
    torch.manual_seed(0)
    y = torch.arange(60) % 2
    config = model_config("otwnet")
    # Classes that differ only in the phase of a fast wave, which any even window sums away.
    fine = 0.4 * torch.randn(60, 1, 100) + 0.2 * (-1) ** (torch.arange(100) + y[:, None, None])
    assert choose_windows(two_classes(fine, y), config, 1, torch.default_generator) == [1]
    # A spike that is somewhere in the first or in the second half.
    coarse = torch.eye(400)[torch.randperm(150)[:60] + 250 * y][:, None]
    assert choose_windows(two_classes(coarse, y), config, 1, torch.default_generator)[0] >= 20


def test_auto_shifts_only_series_without_a_common_phase():
    torch.manual_seed(0)
    y, config = torch.arange(24) % 2, model_config("otwnet")
    time = torch.arange(65)
    shapes = torch.stack([time < 5, (time < 3) | ((time > 7) & (time < 10))]).float()
    aligned = shapes[y, None] + 0.05 * torch.randn(24, 1, 65)
    assert choose_shift(two_classes(aligned, y), config, torch.default_generator) == 0
    anywhere = torch.stack([series.roll(5 * (i // 2), -1) for i, series in enumerate(aligned)])
    assert choose_shift(two_classes(anywhere, y), config, torch.default_generator) == 0.5


def test_shift_rotates_the_channels_of_a_series_together_and_within_reach():
    x = torch.arange(40.0).reshape(2, 20).expand(200, 2, 20)
    network = fit(small(shift=0.1), Dataset.of_arrays(x[:2], [0, 1]), max_epochs=0).network
    shifted = network.rotated(x, torch.Generator().manual_seed(0))
    rotations = torch.stack([x[0].roll(offset, -1) for offset in range(-2, 3)])
    matches = (shifted[:, None] == rotations).all((2, 3))
    assert matches.any(1).all()
    assert matches.any(0).all()


def test_a_nan_loss_stops_the_run():
    with pytest.raises(ValueError, match=r"loss became nan in epoch \d.*lower model.lr"):
        fit(small(lr=1e30), Dataset.of_arrays(*bumps()))


def test_metrics_equal_those_counted_by_hand(tmp_path):
    X, y = bumps(21)
    labels = np.unique(y, return_inverse=True)[1]
    np.savetxt(tmp_path / "train.tsv", np.c_[labels, X], delimiter="\t")
    labels[:3] = [1, 7, 7]  # one wrong, and two that training never saw
    np.savetxt(tmp_path / "test.tsv", np.c_[labels, X], delimiter="\t")
    data = FileDataModule(
        tmp_path / "train.tsv", tmp_path / "test.tsv", val_fraction=0.3, batch_size=4
    )
    module = OTWNetModule(small(), data)
    trainer = Trainer(max_epochs=module.default_epochs, accelerator="cpu", **QUIET)
    trainer.fit(module, data)
    assert trainer.global_step == 60
    loss = torch.nn.functional.cross_entropy(module(data.val.x), data.val.y)
    torch.testing.assert_close(trainer.callback_metrics["val_loss"], loss)
    assert trainer.callback_metrics["val_accuracy"] == 1
    assert trainer.test(module, data)[0]["test_accuracy"] == pytest.approx(18 / 21)
    predicted = torch.cat(trainer.predict(module, data.test_dataloader())).argmax(1).numpy()
    assert module.task.confusion(data.test.y.numpy(), predicted).tolist() == [
        [9, 0],
        [1, 9],
        [1, 1],
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hidden_sizes": []}, "hidden_sizes must be a list"),
        ({"hidden_sizes": 5}, "hidden_sizes must be a list"),
        ({"hidden_sizes": [4, 0]}, "each of hidden_sizes must"),
        ({"shift": 0.7}, "shift must"),
        ({"label_smoothing": 1}, "label_smoothing must"),
        ({"lr": 0}, "lr must"),
        ({"steps": -1}, "steps must"),
        ({"steps": None}, "steps must"),
        ({"window": "wide"}, "window must"),
        ({"layer": "Conv"}, "layer must be one of"),
        ({"windw": 3}, "Did you mean 'window'"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(small(**settings), Dataset.of_arrays(*bumps()))
