"""SIGTERM ends any command as Ctrl-C does, and no process outlives the one that started it."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from otwnet.commands import main
from tests.commands.support import CHECKOUT, QUICK

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM to catch")

# The signal comes when the first file is written but not in place, and again as that is removed.
WHILE_WRITING = """
import os, signal, sys
from otwnet.commands import main

def hook(event, details):
    if event in ("os.rename", "os.remove") and ".partial-" in str(details[0]):
        os.kill(os.getpid(), signal.SIGTERM)

sys.addaudithook(hook)
sys.exit(main())
"""
PATIENCE = 300  # seconds; only a test that fails waits so long


def start(*arguments):
    environment = {**os.environ, "PYTHONPATH": str(CHECKOUT)}
    with Path("stderr").open("w") as stderr:
        return subprocess.Popen([sys.executable, *arguments], env=environment, stderr=stderr)


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.1)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.slow
@pytest.mark.parametrize("command", [("inspect", "input=series.csv"), ("knn", "data=Tiny")])
def test_sigterm_leaves_no_partial_file(write, command):
    write("a,1,2,4\nb,3,1,2\na,2,2,5\nb,4,0,1\n")
    assert start("-c", WHILE_WRITING, *command, "output_dir=out").wait(PATIENCE) == 130
    assert "Interrupted." in Path("stderr").read_text()
    assert list(Path().rglob(".partial-*")) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "sign"),
    [
        (("trainer.devices=2",), signal.SIGTERM),
        (("trainer.devices=2",), signal.SIGKILL),
        (("-m", "seed=0,1", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"), signal.SIGTERM),
        (
            ("-m", "seed=0,1", "hydra/launcher=ray", "+hydra.launcher.ray.init.num_cpus=1"),
            signal.SIGTERM,
        ),
        (("-m", "seed=0,1", "hydra/launcher=submitit_local"), signal.SIGTERM),
    ],
    ids=["ranks", "ranks-killed", "joblib", "ray", "submitit"],
)
def test_child_processes_end_with_the_command(keys, sign):
    if "-m" in keys:
        pytest.importorskip(f"hydra_plugins.hydra_{re.findall('=([a-z]+)', keys[2])[0]}_launcher")
    endless = [key.replace("max_epochs=3", "max_epochs=1000000") for key in QUICK]
    process, children = start("-m", "otwnet", "train", *endless, "checkpoint_seconds=1", *keys), []
    try:
        wait_until(lambda: any(Path().rglob("last.ckpt")) or process.poll() is not None)
        children = psutil.Process(process.pid).children(recursive=True)
        assert children
        process.send_signal(sign)
        assert process.wait(PATIENCE) == (130 if sign == signal.SIGTERM else -sign)
        wait_until(lambda: all(map(has_ended, children)))
    finally:
        for one in (process, *children):
            with suppress(psutil.NoSuchProcess):
                one.kill()
    if sign == signal.SIGTERM:
        assert "Interrupted. To continue" in Path("stderr").read_text()


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN])
def test_a_caller_keeps_its_handler_and_may_use_another_thread(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        codes = [main(["--version"])]
        thread = threading.Thread(target=lambda: codes.append(main(["--version"])))
        thread.start()
        thread.join()
        assert (codes, signal.getsignal(signal.SIGTERM)) == ([0, 0], handler)
    finally:
        signal.signal(signal.SIGTERM, before)
