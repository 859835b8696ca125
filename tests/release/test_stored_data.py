"""What a release stored opens, whole, and gives the same answers. `make_fixtures` wrote it."""

import json
import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import otwnet
from otwnet.models._checkpoint import FORMAT_VERSION
from otwnet.models.networks._table import NETWORKS
from tests.commands.support import metrics, rows, snapshot
from tests.release.make_fixtures import FOLDER
from tests.release.public_interface import PACKAGES


def each(pattern):
    paths = sorted(FOLDER.glob(pattern))
    assert paths, pattern
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.stem}")


def expected_of(path):
    return json.loads(path.with_suffix(".json").read_text())


@each("checkpoints/*/*.ckpt")
def test_a_checkpoint_predicts_what_it_did(path):
    expected, model = expected_of(path), otwnet.load(path)
    X = list(map(np.array, expected.pop("X")))
    if "classes" in expected:
        assert model.classes_.tolist() == expected.pop("classes")
    methods = {"probabilities": "predict_proba", "predictions": "predict", "novelty": "novelty"}
    methods["scores"] = "anomaly_score"
    for key, values in expected.items():
        np.testing.assert_allclose(getattr(model, methods[key])(X), values, rtol=1e-5, atol=1e-5)


@each("checkpoints/*/*.ckpt")
def test_lightning_opens_it_too(path):
    X = list(map(np.array, expected_of(path)["X"]))
    model = otwnet.OTWNetModule.load_from_checkpoint(path).predictor()
    np.testing.assert_array_equal(model.answer(X).values, otwnet.load(path).answer(X).values)


def test_the_present_format_has_a_checkpoint_for_every_layer():
    paths = FOLDER.glob(f"checkpoints/v{FORMAT_VERSION}/*.ckpt")
    stored = [torch.load(path, weights_only=True)["otwnet"] for path in paths]
    assert {about["model"]["layer"] for about in stored} == set(NETWORKS)
    assert {about["format_version"] for about in stored} == {FORMAT_VERSION}


@each("layers/*/*.pt")
def test_a_layer_takes_its_state_dict_and_gives_what_it_did(path):
    expected = expected_of(path)
    layer = getattr(otwnet.nn, path.stem)(**expected["options"])
    layer.load_state_dict(torch.load(path, weights_only=True), strict=True)
    actual = layer(torch.tensor(expected["X"])).detach()
    np.testing.assert_allclose(actual, expected["output"], rtol=1e-4, atol=1e-4)


def assert_as_it_was(estimator, expected):
    for name, value in expected["attributes"].items():
        assert np.asarray(getattr(estimator, name)).tolist() == value
    for name, value in expected["methods"].items():
        actual = getattr(estimator, name)(np.array(expected["X"]))
        if actual.dtype.kind == "f":
            np.testing.assert_allclose(actual, value, rtol=1e-5, atol=1e-5)
        else:
            assert actual.tolist() == value


@each("estimators/*/*.pickle")
def test_a_pickled_estimator_predicts_what_it_did(path):
    estimator = pickle.loads(path.read_bytes())
    assert_as_it_was(estimator, expected_of(path))
    assert estimator.get_params().keys() == type(estimator)().get_params().keys()
    assert_as_it_was(pickle.loads(pickle.dumps(estimator)), expected_of(path))


def our_modules_in(content):
    """Protocol 2 writes each global as one "module name", which makes them easy to list."""
    words = [word for code, word, _ in pickletools.genops(content) if code.name == "GLOBAL"]
    return {word.split()[0] for word in words if word.startswith("otwnet")}


@each("estimators/*/*.pickle")
def test_a_new_pickle_names_public_paths_only(path):
    named = our_modules_in(pickle.dumps(pickle.loads(path.read_bytes()), protocol=2))
    assert "otwnet.estimators" in named
    assert named <= set(PACKAGES)


def test_so_does_that_of_a_loaded_model_and_of_aeons_distance():
    path = FOLDER / "checkpoints" / "v1" / "sliding_otwnet.ckpt"
    model, X = otwnet.load(path), np.array(expected_of(path)["X"])
    content = pickle.dumps([model, otwnet.estimators.aeon_distance], protocol=2)
    assert our_modules_in(content) == {"otwnet", "otwnet.estimators"}
    assert (pickle.loads(content)[0].predict_proba(X) == model.predict_proba(X)).all()


@pytest.fixture(params=sorted(FOLDER.glob("runs/*")), ids=lambda folder: folder.name)
def commands(request, tmp_path):
    """The commands that made the stored folders, which are copied to the working folder."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return expected_of(Path("commands"))


@pytest.mark.parametrize("name", ["run", "synthetic", "knn", "cluster"])
def test_a_finished_run_is_left_alone_and_can_be_repeated(otwnet, commands, no_plots, name):
    before = snapshot(name)
    resumed = otwnet(*commands[name], f"output_dir={name}", "resume=true").succeeded()
    assert "already finished" in resumed.out
    assert snapshot(name) == before

    stored_config = ("--config-dir", name, "--config-name", "config")
    otwnet(commands[name][0], *stored_config, "output_dir=again").succeeded()
    assert metrics("again").keys() >= metrics(name).keys()
    assert metrics("again")["dataset"] == metrics(name)["dataset"]


def test_a_stored_run_refuses_other_settings(otwnet, commands):
    outcome = otwnet(*commands["run"], "output_dir=run", "resume=true", "model.lr=0.5")
    outcome.refused("model.lr was 0.002 and is now 0.5")


def test_the_checkpoints_of_a_run_give_its_test_accuracy(commands):
    X, y = otwnet.data.read_series("series.csv")
    for folder in ("run", "sweep/seed-0", "sliding_sweep/seed-0"):
        for name in ("model.ckpt", "last.ckpt"):
            right = otwnet.load(f"{folder}/{name}").predict(X) == y
            assert right.mean() == metrics(folder)["test_accuracy"]


@pytest.mark.parametrize("name", ["sweep", "sliding_sweep"])
def test_a_sweep_that_was_cut_off_is_reported_and_resumes(otwnet, commands, no_plots, name):
    report = otwnet("report", f"runs={name}", "output_dir=report", "logger=none").succeeded()
    assert "1 of 2 runs have no result" in report.out
    finished, begun = snapshot(f"{name}/seed-0"), rows(f"{name}/seed-1/history.csv")

    otwnet(*commands[name], f"output_dir={name}", "resume=true").succeeded()
    history = rows(f"{name}/seed-1/history.csv")
    assert (len(begun), len(history)) == (2, 4)
    # With their seconds, so they were not run again.
    assert [{key: row[key] for key in begun[0]} for row in history[:2]] == begun
    assert snapshot(f"{name}/seed-0") == finished
    (summary,) = rows(f"{name}/summary.csv")
    assert (summary["seeds"], summary["failed"]) == ("2", "0")
