"""A run that is cut short and resumed ends exactly as one left alone."""

import shutil
import signal
from pathlib import Path

import pytest

from otwnet import load
from tests.commands.support import QUICK, finished, same_weights, snapshot, without_times

pytest.importorskip("resource", reason="needs POSIX signals")
from tests.commands import interrupted

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_plots")]

# Three steps an epoch, so that the order of the batches matters.
PLAIN = ("trainer.max_epochs=6", "data.batch_size=6", "checkpoint_seconds=0")
VALIDATED = (*PLAIN, "data.batch_size=4", "data.val_fraction=0.3", "track_test=true")
STOPPING = (*VALIDATED, "trainer.max_epochs=50", "model.lr=0.5", "early_stopping.patience=3")
OTW = ("model=otwnet", *PLAIN)


def cut_short(settings, **how):
    by_key = {argument.partition("=")[0]: argument for argument in (*QUICK, *settings)}
    return interrupted.run(list(by_key.values()), **how)


def kill_in_third_epoch(settings):
    code, stderr = cut_short(settings, moment=("step", 8))
    assert code == -signal.SIGKILL, stderr


def assert_resumes_exactly(train, settings):
    train(*settings, "output_dir=whole").succeeded()
    outcome = train(*settings, "resume=true").succeeded()
    assert same_weights("run/model.ckpt", "whole/model.ckpt")
    assert [row | {"threads": 0} for row in without_times("run")] == [
        row | {"threads": 0} for row in without_times("whole")
    ]
    assert not list(Path("run").glob(".partial*"))
    return outcome


@pytest.mark.parametrize(
    ("settings", "moment"),
    [
        (PLAIN, ("config.yaml", 1)),
        (PLAIN, ("last.ckpt", 1)),
        (PLAIN, ("step", 8)),
        (PLAIN, ("last.ckpt", 4)),
        (PLAIN, ("history.csv", 6)),
        (PLAIN, ("model.ckpt", 1)),
        (PLAIN, ("metrics.json", 1)),
        (VALIDATED, ("step", 8)),
        (VALIDATED, ("history.csv", 6)),
        (STOPPING, ("step", 8)),
        (STOPPING, ("model.ckpt", 1)),
        (OTW, ("step", 11)),
    ],
)
def test_sigkill(train, settings, moment):
    assert cut_short(settings, moment=moment)[0] == -signal.SIGKILL
    assert not Path("run/metrics.json").exists()
    for checkpoint in Path("run").glob("[!.]*.ckpt"):
        assert list(load(checkpoint).classes_) == [1, 2, 3]
    had_checkpoint = Path("run/last.ckpt").exists()
    assert had_checkpoint == (moment not in [("config.yaml", 1), ("last.ckpt", 1)])
    assert ("Resuming from" in assert_resumes_exactly(train, settings).out) == had_checkpoint


def test_resuming_repeats_no_finished_epoch():
    kill_in_third_epoch(PLAIN)  # two epochs of three steps are saved; twelve are left
    shutil.copytree("run", "copy")
    assert cut_short((*PLAIN, "resume=true"), moment=("step", 13))[0] == 0
    assert cut_short((*PLAIN, "resume=true", "output_dir=copy"), moment=("step", 12))[0] != 0


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_sigterm(train, sign):
    code, stderr = cut_short(PLAIN, moment=("step", 8), sign=sign)
    assert code == 130
    assert stderr.strip() == "Interrupted. To continue, repeat the command with resume=true."
    train(*PLAIN).refused("already holds results")
    assert_resumes_exactly(train, PLAIN)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_sweep_cut_short_in_its_second_job(train, sign):
    sweep = (*PLAIN, "-m", "seed=0,1,2")
    assert cut_short(sweep, moment=("step", 18 + 8), sign=sign)[0] in (130, -signal.SIGKILL)
    assert finished("run") == ["seed-0"]
    before = snapshot("run/seed-0")
    assert train(*sweep, "resume=true").succeeded().out.count("Resuming from") == 1
    assert snapshot("run/seed-0") == before
    train(*PLAIN, "seed=1", "output_dir=whole").succeeded()
    assert same_weights("run/seed-1/model.ckpt", "whole/model.ckpt")


def test_a_write_that_fails_leaves_the_last_checkpoint_whole(train):
    kill_in_third_epoch(PLAIN)
    before = Path("run/last.ckpt").read_bytes()
    code, stderr = cut_short((*PLAIN, "resume=true"), largest_file=len(before) // 2)
    assert code == 1
    assert stderr.startswith("Error: File too large")
    assert Path("run/last.ckpt").read_bytes() == before
    assert_resumes_exactly(train, PLAIN)


def test_changed_data_and_a_damaged_checkpoint_are_noticed(train, archive):
    shutil.copy(archive / "Tiny" / "Tiny_TRAIN.tsv", "own.tsv")
    settings = (*PLAIN, "data=files", "data.train=own.tsv")
    kill_in_third_epoch(settings)
    shutil.copy(archive / "Other" / "Other_TRAIN.tsv", "own.tsv")
    train(*settings, "resume=true").refused("training data have changed")
    Path("run/last.ckpt").write_bytes(Path("run/last.ckpt").read_bytes()[:2000])
    train(*settings, "resume=true").refused("damaged", "Delete it")
