"""What a release answered, wrote and documented, seen through the public interface alone."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import otwnet as package
from tests.commands.support import metrics, snapshot
from tests.release import make_fixtures
from tests.release.make_fixtures import FOLDER, stored_models
from tests.release.observing import observe, opened, written

MODELS = {
    f"{folder.name}/{path.parents[1].name}-{series.stem}": (path, series)
    for folder in sorted(FOLDER.glob("answers/v*"))
    for path, series in stored_models(folder.name)
}


def read(path):
    return json.loads(path.read_text())


def assert_same(actual, expected, name):
    actual, expected = np.array(actual), np.array(expected)
    assert (actual.shape, actual.dtype.kind) == (expected.shape, expected.dtype.kind), name
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-5, err_msg=name)
    else:
        assert actual.tolist() == expected.tolist(), name


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_gives_all_that_it_did_and_so_does_a_new_copy(name):
    path, series = MODELS[name]
    model, given = opened(path), {k: v for k, v in read(series).items() if k in ("X", "static")}
    for copy in (model, pickle.loads(pickle.dumps(model))):
        for key, expected in read(FOLDER / "answers" / f"{name}.json").items():
            assert_same(observe(copy, key, **given), expected, key)


@pytest.mark.parametrize("name", [name for name in MODELS if name.endswith("zero_weight")])
def test_a_pickled_classifier_saves_the_labels_that_it_learnt(name):
    path, series = MODELS[name]
    opened(path).save("model.ckpt")
    model, expected = package.load("model.ckpt"), read(FOLDER / "answers" / f"{name}.json")
    assert model.classes_.tolist() == ["run", "walk"]
    assert observe(model, "predict", read(series)["X"]) == expected["predict"]


@pytest.mark.parametrize(
    "path",
    [*sorted(FOLDER.glob("checkpoints/*/*otw*.ckpt"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_stored_checkpoint_can_be_fine_tuned(otwnet, no_plots, path):
    is_numeric, random = "regression" in path.stem, np.random.default_rng(0)
    if is_numeric:
        X, y = 1e8 + random.normal(size=(12, 1, 24)), random.normal(8, 2, 12)
    else:
        X, y = random.normal(5, 2, (12, 2, 24)), ["a", "B", "é"] * 4
    np.savez("new.npz", X=X, y=y)
    shutil.copy(path, "first.ckpt")
    keys = ["data=files", "data.train=new.npz", "logger=none", "output_dir=run"]
    keys += ["task=regression"] if is_numeric else []
    otwnet("train", "init_from=first.ckpt", *keys, "trainer.max_epochs=1").succeeded()

    first, tuned = package.load(path), package.load("run/model.ckpt")
    assert metrics("run")["model"] == path.stem.removesuffix("_regression")
    if is_numeric:
        assert np.abs(tuned.predict(X) - y).mean() < 10
    else:
        assert tuned.classes_.tolist() == first.classes_.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.glob("commands/*/*.json")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_command_writes_the_files_columns_and_keys_that_it_did(otwnet, path):
    shutil.copytree(path.parent, Path.cwd(), dirs_exist_ok=True)
    expected = read(path)
    otwnet(*expected["command"]).succeeded()
    files = written("out")
    assert expected["files"].keys() - files.keys() == set()
    for name, keys in expected["files"].items():
        assert set(keys) - set(files[name]) == set(), name


def test_a_data_module_and_a_module_have_their_documented_attributes():
    x = np.arange(48.0).reshape(12, 4) ** 2
    np.savez("train.npz", X=x, y=["b", "a"] * 6)
    np.savez("test.npz", X=x[:3] + 0.5, y=["a", "b", "new"])
    data = package.data.FileDataModule("train.npz", "test.npz", name="mine", val_fraction=1 / 3)
    data.setup()
    assert (data.name, data.classes) == ("mine", ["a", "b"])
    for split, count in ((data.train, 8), (data.val, 4), (data.test, 3)):
        series, labels = split
        assert series is split.x
        assert labels is split.y
        assert (series.shape, series.dtype) == ((count, 1, 4), torch.float32)
    assert data.test.y.tolist() == [0, 1, -1]

    alone = package.data.FileDataModule("train.npz", batch_size=4)
    alone.setup()
    assert (alone.val, alone.test) == (None, None)
    assert package.OTWNetModule("mlp", alone, hidden_sizes=[2], steps=12).default_epochs == 4


def test_the_fixtures_of_a_format_are_never_written_again(monkeypatch, tmp_path):
    for folder in FOLDER.glob("*/v[0-9]*"):
        (tmp_path / folder.relative_to(FOLDER)).mkdir(parents=True)
    monkeypatch.setattr(make_fixtures, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match="never replaced"):
        make_fixtures.make_missing()
    assert snapshot(tmp_path) == {}
