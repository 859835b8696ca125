import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning import LightningModule, Trainer
from sklearn.svm import SVC

from otwnet._errors import InputError
from otwnet._quiet import quiet_lightning
from otwnet.data import ArrayDataModule, FileDataModule, SyntheticDataModule, UCRDataModule
from otwnet.data.datasets._names import SYNTHETIC_NAMES
from otwnet.data.sets._batches import Batches
from otwnet.data.sets._part import Split
from otwnet.models._config import model_config
from tests.data.reading.samples import NUMBERS, X, rows, text
from tests.models.toy import fit


def of_arrays(X, y, **options):
    return ArrayDataModule(X, y, **options)


def ready(data):
    data.setup()
    return data


def test_classes_sort_as_numbers_and_are_plain():
    for labels, classes in (
        ([10, 2, -1, 2], [-1, 2, 10]),
        (["10", "2", "b", "A"], ["2", "10", "A", "b"]),
        ([0.5, 10, 2, 2], [0.5, 2.0, 10.0]),
    ):
        data = ready(of_arrays(X[:4], labels, task="classification"))
        assert data.classes == classes
        assert list(map(type, data.classes)) == list(map(type, classes))
        assert [data.classes[index] for index in data.train.y] == labels


def test_validation_is_stratified_seeded_and_kept_from_the_scaling():
    labels = [0] * 20 + [1] * 5 + [2]
    values = np.arange(26.0)[:, None].repeat(3, axis=1)
    data, again, other = (
        ready(of_arrays(values, labels, val_fraction=0.2, seed=seed)) for seed in (0, 0, 1)
    )
    assert data.val.y.bincount().tolist() == [4, 1]
    assert sorted(torch.cat([data.train.x, data.val.x])[:, 0, 0].tolist()) == list(range(26))
    assert torch.equal(data.val.x, again.val.x)
    assert not torch.equal(data.val.x, other.val.x)
    scaled = ready(of_arrays(values, labels, val_fraction=0.2, scale="standard"))
    assert scaled.preprocessor.mean == pytest.approx([data.train.x.mean().item()])


@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 0},
        {"val_fraction": 1},
        {"val_fraction": 0.5},
        {"scale": "z"},
        {"unequal": "x"},
    ],
    ids=str,
)
def test_wrong_options_are_named(options):
    with pytest.raises(InputError, match=rf"data\.{next(iter(options))}"):
        ready(of_arrays(X[:2], [0, 1], **options))


@given(count=st.integers(1, 40), batch_size=st.integers(1, 9), world_size=st.integers(1, 4))
def test_processes_share_a_split(count, batch_size, world_size):
    split = Split(torch.arange(count), torch.arange(count))
    shards = [{"rank": rank, "world_size": world_size} for rank in range(world_size)]
    testing = [list(Batches(split, batch_size, **shard)) for shard in shards]
    training = [
        list(Batches(split, batch_size, shuffle_seed=lambda: [0, 3], **shard)) for shard in shards
    ]
    assert sorted(int(i) for share in testing for _, y in share for i in y) == list(range(count))
    assert {int(i) for share in training for _, y in share for i in y} == set(range(count))
    assert len({len(share) for share in training + testing}) == 1
    assert all(1 <= len(y) <= batch_size and torch.equal(x, y) for s in training for x, y in s)


class Recorder(LightningModule):
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))
        self.seen = []

    def training_step(self, batch):
        self.seen.append(batch[0][:, 0, 0].tolist())
        return self.weight**2

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.1)


def test_a_resumed_run_sees_the_batches_of_an_unbroken_one(tmp_path):
    def train(epochs, **options):
        with quiet_lightning():
            trainer = Trainer(max_epochs=epochs, accelerator="cpu", barebones=True)
            trainer.fit(model := Recorder(), of_arrays(X, NUMBERS, batch_size=4), **options)
            trainer.save_checkpoint(tmp_path / "last.ckpt")
        return model.seen

    unbroken = train(3)
    assert train(1) + train(3, ckpt_path=tmp_path / "last.ckpt", weights_only=True) == unbroken
    assert unbroken[0] != unbroken[2]
    loader = of_arrays(X, NUMBERS, batch_size=4).train_dataloader()
    assert [x[:, 0, 0].tolist() for _ in range(3) for x, _ in loader] == unbroken


def test_files_with_an_unseen_test_label(write, caplog):
    train = write(text(rows(before=[NUMBERS])), "gait_TRAIN.csv")
    test = write(text(rows(after=[["2.0", "1e0", "3", "other"] * 2]), ";"), "test.txt")
    data = ready(FileDataModule(train, test))
    assert (data.name, data.classes) == ("gait", [1, 2])
    assert data.test.y.tolist() == [1, 0, -1, -1] * 2
    assert torch.equal(data.test.x, data.train.x)
    assert "4 test series have a label not seen in training ('3', 'other')" in caplog.text
    assert ready(FileDataModule(train)).test is None


@pytest.mark.parametrize(
    ("train", "test", "message"),
    [
        (rows(before=[[1] * 8]), rows(), r"train\.csv: .* only one class"),
        (rows(), rows(), r"train\.csv: no labels"),
        (rows(before=[NUMBERS]), rows(), r"test\.csv: no labels"),
        (rows(before=[NUMBERS]), rows(before=[NUMBERS], values=X[:, :4]), r"line 1: .* length 4"),
    ],
)
def test_files_that_cannot_be_trained_on(write, train, test, message):
    with pytest.raises(InputError, match=message):
        ready(FileDataModule(write(text(train), "train.csv"), write(text(test), "test.csv")))


def test_synthetic_sets_are_fixed_separable_and_of_rising_difficulty():
    scatter = []
    for name in SYNTHETIC_NAMES:
        data = ready(SyntheticDataModule(name))
        assert torch.equal(data.test.x, ready(SyntheticDataModule(name, seed=5)).test.x)
        assert data.train.y.bincount().tolist() == [100] * 4
        assert not torch.equal(data.train.x, data.test.x)
        predicted = SVC().fit(data.train.x[:, 0], data.train.y).predict(data.test.x[:, 0])
        assert predicted.tolist() == data.test.y.tolist()
        scatter.append(sum(data.train.x[data.train.y == c].var(0).sum() for c in range(4)))
    assert scatter == sorted(scatter)


IRREGULAR = [
    *(f"AllGestureWiimote{axis}" for axis in "XYZ"),
    *(f"DodgerLoop{kind}" for kind in ("Day", "Game", "Weekend")),
    *("GesturePebbleZ1", "GesturePebbleZ2", "PLAID", "ShakeGestureWiimoteZ"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["BasicMotions", "JapaneseVowels", "PickupGestureWiimoteZ", *IRREGULAR]
)
def test_irregular_datasets_train_far_above_chance(request, name):
    root = request.getfixturevalue("shared") / "ucr" if name in IRREGULAR else None
    data = ready(UCRDataModule(name, root=root))
    chosen = fit(model_config("otwnet"), data.dataset).answer(data.dataset.test.series).chosen
    commonest = data.test.y.bincount().max().item() / len(chosen)
    assert (chosen == data.test.y.numpy()).mean() > commonest + 0.15


@pytest.mark.parametrize(("files", "key"), [((None,), "train"), (("a.csv", ["b", 3]), "test")])
def test_files_are_given_as_paths(files, key):
    with pytest.raises(InputError, match=rf"data\.{key} must be a file, a folder"):
        FileDataModule(*files)


def test_arrays_with_groups_static_values_and_a_test_set_without_labels():
    random, groups = np.random.default_rng(0), np.arange(40) // 5
    series, age = random.normal(size=(40, 2, 9)), random.normal(size=40)
    more = {"groups": groups, "static": {"age": age}, "static_test": {"age": age[:7]}}
    data = ready(ArrayDataModule(series, 0.5 + age, series[:7] + 1, val_fraction=0.25, **more))
    assert (data.classes, data.test, data.train.y.dtype) == ([], None, torch.float64)
    held_out = np.isin(0.5 + age, data.val.y)
    assert held_out.any() and not set(groups[held_out]) & set(groups[~held_out])
    ((x, _, static),) = data.predict_dataloader()
    np.testing.assert_allclose(x, series[:7] + 1, rtol=1e-6)
    assert np.corrcoef(static[:, 0], age[:7])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, None), "y is None"),
        ((X, NUMBERS[:3]), "y must have shape"),
        ((X, NUMBERS, None, NUMBERS), "no X_test"),
        ((X, NUMBERS), "no test set to predict"),
    ],
)
def test_arrays_that_do_not_fit_together(arguments, message):
    with pytest.raises(InputError, match=message):
        ArrayDataModule(*arguments).predict_dataloader()
