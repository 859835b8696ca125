"""Runs of the release, under a conf/ that has gained keys and changed defaults since."""

import shutil
from pathlib import Path

import pytest
import yaml

from otwnet import _legacy
from otwnet._conf import CONF_DIR
from otwnet.commands.config import _compose, _stored
from tests.commands.support import CHECKOUT, finished, rows, snapshot

RELEASED = CHECKOUT / "tests/release/runs/v1"
COMMANDS = yaml.safe_load((RELEASED / "commands.json").read_text())


def config_of(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


@pytest.fixture(autouse=True)
def later_version(tmp_path, monkeypatch, no_plots):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    conf = shutil.copytree(CONF_DIR, tmp_path / "conf")
    with (conf / "train.yaml").open("a") as file:
        file.write("added: ${seed}\n")
    for name in ("mlp", "otwnet"):
        path = conf / f"model/{name}.yaml"
        path.write_text(yaml.dump(yaml.safe_load(path.read_text()) | {"lr": 0.07, "novel": True}))
    for module in (_compose, _stored):
        monkeypatch.setattr(module, "CONF_DIR", conf)
    monkeypatch.setitem(_legacy.WHEN_ABSENT, "model.novel", False)
    _stored._read.cache_clear()
    yield
    _stored._read.cache_clear()


def test_a_sweep_goes_on_with_its_own_defaults_even_under_new_job_names(otwnet):
    before = snapshot("sweep/seed-0")
    again = (*COMMANDS["sweep"], "output_dir=sweep", "resume=true")
    outcome = otwnet(*again, "data.batch_size=64,32", "seed=1").succeeded()
    assert "model.lr=0.002" in outcome.out
    assert finished("sweep") == ["batch_size-32", "seed-0", "seed-1"]
    assert snapshot("sweep/seed-0") == before
    old, new = config_of("sweep/seed-1"), config_of("sweep/batch_size-32")
    assert (old["added"], old["model"]["lr"], old["model"]["novel"]) == (1, 0.002, False)
    assert (new["added"], new["model"]["lr"], new["model"]["novel"]) == (1, 0.07, True)


def test_only_a_former_default_is_taken_from_the_stored_run(otwnet):
    again = (*COMMANDS["run"], "output_dir=run", "resume=true")
    assert "already finished" in otwnet(*again).succeeded().out
    otwnet(*again, "model.lr=0.07").refused("model.lr was 0.002 and is now 0.07")
    otwnet(*again, "model.novel=true").refused("model.novel was false and is now true")
    without_sizes = [word for word in again if "hidden_sizes" not in word]
    otwnet(*without_sizes).refused("model.hidden_sizes was [4]")


def test_a_stored_config_takes_new_keys_and_is_reported_with_its_repeat(otwnet):
    stored = ("train", "--config-dir", "run", "--config-name", "config")
    shown = yaml.safe_load(otwnet(*stored, "added=5", "--cfg", "job").succeeded().out)
    assert (shown["added"], shown["model"]["lr"], shown["model"]["novel"]) == (5, 0.002, False)
    otwnet(*stored, "addled=5").refused("Did you mean added")

    otwnet(*stored, "seed=1", "added=0", "output_dir=both/new").succeeded()
    shutil.move("run", "both/old")
    otwnet("report", "runs=both", "logger=none").succeeded()
    assert [row["seeds"] for row in rows("both/summary.csv")] == ["2"]


def test_the_released_defaults_are_those_that_the_release_stored():
    for folder in ("run", "sweep/seed-0", "sliding_sweep/seed-0"):
        model = config_of(folder)["model"]
        released = _legacy.FORMER_DEFAULTS[f"model/{model.pop('name')}"]
        assert model == released | {key: model[key] for key in ("layer", "hidden_sizes")}
