import json
import os
import subprocess
import sys

import pytest

from otwnet.commands.cli._own_process import SHORT_WAITS
from tests.commands.support import CHECKOUT

PROGRAM = """
import json, os, sys
from otwnet.commands import main
main({})
assert not {{"numpy", "torch"}} & sys.modules.keys()  # they read the variables only once
print(json.dumps(dict(os.environ)))
"""
SPINNING = {"OMP_WAIT_POLICY": "ACTIVE"}


@pytest.mark.parametrize(
    ("arguments", "given", "expected"),
    [("", {}, SHORT_WAITS), ("", SPINNING, SPINNING), ("['--version']", {}, {})],
    ids=["the command line", "the user's own choice", "a call from a program"],
)
def test_how_idle_threads_wait(arguments, given, expected):
    others = {key: value for key, value in os.environ.items() if key not in SHORT_WAITS}
    command = [sys.executable, "-c", PROGRAM.format(arguments), "--version"]
    printed = subprocess.check_output(command, cwd=CHECKOUT, env=others | given)
    found = json.loads(printed.splitlines()[-1])
    assert {key: found[key] for key in SHORT_WAITS if key in found} == expected


def test_train_py_is_tuned_as_the_command_is():
    program = """if True:
        import atexit, os, runpy
        atexit.register(lambda: print(os.environ.get("OMP_WAIT_POLICY")))
        runpy.run_path("train.py", run_name="__main__")
    """
    others = {key: value for key, value in os.environ.items() if key not in SHORT_WAITS}
    command = [sys.executable, "-c", program, "--cfg", "job"]
    printed = subprocess.check_output(command, cwd=CHECKOUT, env=others, text=True)
    assert "trainer:" in printed
    assert printed.splitlines()[-1] == "PASSIVE"
