import gc
from datetime import datetime
from pathlib import Path

import pytest
from lightning import LightningDataModule, LightningModule, Trainer

from otwnet.commands.runs import _folder
from tests.commands.support import finished, metrics, rows, same_weights, snapshot

pytestmark = pytest.mark.usefixtures("no_plots")

FAULTY = "data._target_=tests.commands.spies.Faulty"


def test_a_sweep_has_a_folder_for_each_job_and_ends_in_a_report(train):
    outcome = train("-m", "model.hidden_sizes=[4],[8,8]", "seed=0,1").succeeded()
    names = [f"hidden_sizes-{sizes}_seed-{seed}" for sizes in ("4", "8-8") for seed in (0, 1)]
    assert finished("run") == names
    summary = rows("run/summary.csv")
    assert [row["model.hidden_sizes"] for row in summary] == ["[4]", "[8,8]"]
    mean = sum(metrics(f"run/{name}")["test_accuracy"] for name in names[2:]) / 2
    assert float(summary[1]["test_accuracy_mean"]) == pytest.approx(mean)
    assert f"{mean:.4f} (" in outcome.out

    train("output_dir=alone", "seed=1").succeeded()
    assert same_weights("alone/model.ckpt", f"run/{names[3]}/model.ckpt")


def test_failures_stop_nothing_are_listed_and_are_tried_again_on_resuming(train):
    sweep = ("-m", FAULTY, "seed=13,-1,0")
    outcome = train(*sweep).refused("2 of 3 jobs failed")
    listed = outcome.err.partition("jobs failed")[2]
    assert "seed=13: ZeroDivisionError: unlucky" in listed
    assert "seed=-1: seed must be" in listed
    assert finished("run") == ["seed-0"]
    assert "Traceback" in Path("run/seed-13/failure.txt").read_text()
    assert "ZeroDivisionError: unlucky" in Path("run/report.md").read_text(encoding="utf-8")

    before = snapshot("run/seed-0")
    Path("mended").touch()
    train(*sweep, "resume=true").refused("1 of 3 jobs failed")
    assert finished("run") == ["seed-0", "seed-13"]
    assert not Path("run/seed-13/failure.txt").exists()
    assert snapshot("run/seed-0") == before


def test_a_sweep_is_never_overwritten_and_notices_a_changed_config(train):
    train("-m", "seed=0,1").succeeded()
    before = snapshot("run")
    train("-m", "seed=0,1").refused("already holds results")
    train("-m", "seed=5,6").refused("already holds results")
    train().refused("already holds results")
    train("-m", "seed=2,1", "resume=true", "trainer.max_epochs=4").refused("max_epochs was 3")
    assert snapshot("run") == before


def test_a_sweep_can_grow_without_repeating_jobs(train):
    train("-m", "seed=0,1").succeeded()
    outcome = train("-m", "seed=1,0", "trainer.max_epochs=3,1", "resume=true").succeeded()
    assert "4 jobs in run, of which 2 already finished" in outcome.out
    assert [row["seeds"] for row in rows("run/summary.csv")] == ["2", "2"]
    assert len(finished("run")) == 4


def test_an_experiment_sweeps_without_the_flag(train):
    train("experiment=seeds", "seed=0,1", "trainer.max_epochs=0").succeeded()
    assert finished("run") == ["seed-0", "seed-1"]


def test_two_sweeps_in_the_same_second_do_not_collide(train, monkeypatch):
    class Stopped(datetime):
        @classmethod
        def now(cls):
            return datetime(2030, 1, 1)

    monkeypatch.setattr(_folder, "datetime", Stopped)
    for _ in range(2):
        train("-m", "output_dir=null").succeeded()
    assert [finished(folder) for folder in Path("outputs").iterdir()] == [["job"], ["job"]]


def test_a_folder_in_use_is_refused(train):
    with _folder.locked(Path("run")):
        train("-m", "seed=0,1").refused("Another command is writing")
        train().refused("Another command is writing")


def test_a_failing_report_hides_no_result(train, monkeypatch):
    monkeypatch.setattr("otwnet.reporting._report.plot_comparisons", lambda *_: 1 / 0)
    train("-m", "seed=0,-1").refused("the report failed", "1 of 2 jobs failed")
    assert finished("run") == ["seed-0"]


def test_no_job_outlives_its_turn(train):
    def alive():
        gc.collect()
        kinds = (Trainer, LightningModule, LightningDataModule)
        return sum(issubclass(type(thing), kinds) for thing in gc.get_objects())

    before = alive()
    train("-m", FAULTY, "seed=0,13,1").refused("1 of 3")
    assert alive() <= before
