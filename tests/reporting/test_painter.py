import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from otwnet.reporting import _painter
from otwnet.reporting._painter import painted, painter
from otwnet.reporting._score_plots import plot_confusion
from tests.commands.support import CHECKOUT

PROGRAM = """
import sys
from otwnet.commands import main
assert main(["train", "model=sliding_otwnet", "data=synthetic1", "logger=none", sys.argv[1]]) == 0
assert "matplotlib" not in sys.modules
"""


@painted
def sign(path, *, warn=False):
    print("this must not pass for an answer")
    if warn:
        warnings.warn("odd", stacklevel=1)
    path.write_text(str(os.getpid()))


def test_a_picture_is_the_same_from_either_process(tmp_path):
    counts, paths = np.array([[3, 1], [0, 4], [0, 0]]), [tmp_path / "a.png", tmp_path / "b.png"]
    plot_confusion(paths[0], counts, ["x", "$y"], title="t")
    with painter():
        (process,) = _painter._painters
        sign(tmp_path / "pid")
        plot_confusion(paths[1], counts, ["x", "$y"], title="t")
    assert int((tmp_path / "pid").read_text()) != os.getpid()
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert process.poll() is not None


def test_errors_warnings_and_the_work_of_a_dead_painter_come_back_to_the_command(tmp_path):
    path = tmp_path / "pid"
    with painter():
        with pytest.raises(FileNotFoundError):
            sign(tmp_path / "absent" / "pid")
        with pytest.warns(UserWarning, match="odd"):
            sign(path, warn=True)
        sign(path)
        assert int(path.read_text()) != os.getpid()
        _painter._painters[0].kill()
        _painter._painters[0].wait()
        sign(path)
        assert int(path.read_text()) == os.getpid()


@pytest.mark.slow
@pytest.mark.skipif(os.cpu_count() == 1, reason="there is no spare core")
def test_a_training_command_never_imports_matplotlib(tmp_path):
    command = [sys.executable, "-c", PROGRAM, f"output_dir={tmp_path / 'run'}"]
    subprocess.run(command, cwd=CHECKOUT, check=True)
    assert {"curves.png", "confusion.png"} <= {path.name for path in (tmp_path / "run").iterdir()}
