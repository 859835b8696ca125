"""One model on two CPU processes, over gloo on the loopback interface."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from otwnet import load
from tests.commands.support import CHECKOUT, QUICK, finished, metrics, rows, same_weights

pytestmark = pytest.mark.slow

WATCHED = "data._target_=tests.commands.spies.Watched"


def test_two_processes_stay_in_step_write_once_and_count_each_series_once(train, archive, no_plots):
    settings = ("model=otwnet", WATCHED, "data.batch_size=4", "data.val_fraction=0.3")
    settings += ("trainer.max_epochs=null", "model.steps=9")  # 3 steps an epoch, or 2 on two
    outcome = train("-m", *settings, "trainer.devices=1,2", "logger=wandb").succeeded()
    assert finished("run") == ["devices-1", "devices-2"]
    folder = Path("run/devices-2")

    # Each process saved its weights before DDP could copy rank 0's, and again after training.
    for moment in ("start", "end"):
        assert same_weights(f"{moment}-0.pt", f"{moment}-1.pt")
    assert not same_weights("start-0.pt", "end-0.pt")
    assert same_weights("end-1.pt", folder / "model.ckpt")

    assert Path("written-0.txt").read_text().split().count("metrics.json") == 1
    assert not Path("written-1.txt").exists()
    # A thread of gloo's that outlives the interpreter aborts the process now and then.
    assert not any("gloo" in Path(f"threads-{rank}.txt").read_text() for rank in (0, 1))
    assert outcome.out.count("Test error") == 2
    assert len(list(folder.glob("wandb/offline-run-*"))) == 1

    table = np.loadtxt(archive / "Tiny" / "Tiny_TEST.tsv")
    wrong = (load(folder / "model.ckpt").predict(table[:, 1:]) != table[:, 0]).sum()
    result = metrics(folder)
    assert (result["devices"], result["test_series"], result["test_error"]) == (2, 11, wrong / 11)
    assert result["steps"] == metrics("run/devices-1")["steps"] == 9
    assert len(rows(folder / "history.csv")) == 5


@pytest.mark.parametrize("epochs", [0, 2])
def test_sliding_otwnet_is_the_same_model_in_both_processes(train, no_plots, epochs):
    model = ("model=sliding_otwnet", "model.hidden_sizes=[64]", f"trainer.max_epochs={epochs}")
    train(*model, WATCHED, "trainer.devices=2", "data.batch_size=4").succeeded()
    assert same_weights("end-0.pt", "end-1.pt")
    assert same_weights("end-1.pt", "run/model.ckpt")
    assert metrics("run")["test_series"] == 11


def test_a_process_that_dies_ends_the_run_and_resuming_completes_it(train):
    settings = (WATCHED, "trainer.devices=2", "checkpoint_seconds=0", "data.batch_size=4")
    Path("die-in-epoch-2").touch()
    train(*settings).refused("device 1 died")
    Path("die-in-epoch-2").unlink()
    assert "Resuming from" in train(*settings, "resume=true").succeeded().out
    assert [row["epoch"] for row in rows("run/history.csv")] == ["1", "2", "3"]
    assert same_weights("end-0.pt", "end-1.pt")


@pytest.mark.skipif(sys.platform != "linux", reason="names the loopback interface")
def test_two_nodes_started_from_outside():
    """With torchrun's variables. The nodes meet through a file, as a TCP store would ask DNS."""
    program = (
        "import os, sys, torch.distributed as d; from otwnet.commands import main\n"
        "store = d.FileStore('meeting', 2)\n"
        "d.init_process_group('gloo', store=store, rank=int(os.environ['RANK']), world_size=2)\n"
        "sys.exit(main())"
    )
    shared = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": "0",
        "WORLD_SIZE": "2",
        "LOCAL_RANK": "0",
        "GLOO_SOCKET_IFNAME": "lo",
        "PYTHONPATH": str(CHECKOUT),
    }
    command = [sys.executable, "-c", program, "train", *QUICK, WATCHED, "trainer.num_nodes=2"]
    nodes = [
        subprocess.Popen(command, env={**os.environ, **shared, "RANK": rank, "GROUP_RANK": rank})
        for rank in "01"
    ]
    try:
        assert [node.wait(timeout=900) for node in nodes] == [0, 0]
    finally:
        for node in nodes:
            node.kill()
    assert (metrics("run")["devices"], metrics("run")["test_series"]) == (2, 11)
    assert same_weights("end-1.pt", "run/model.ckpt")
    assert not Path("written-1.txt").exists()


def test_fine_tuning_on_two_processes_scores_the_model_that_it_started_from(train, no_plots):
    train("output_dir=first").succeeded()
    train("init_from=first/model.ckpt", "trainer.devices=2").succeeded()
    assert metrics("run")["start_test_accuracy"] == metrics("first")["test_accuracy"]
