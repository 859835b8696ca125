"""What can be shown of the Triton kernels without a GPU: they compile, and they run interpreted."""

import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("triton"), reason="needs Triton")]
ROOT = Path(__file__).parents[2]


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-m", *arguments],
        cwd=ROOT,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def enclosing_loops(ttir, operation):
    """For each use of an operation in Triton's IR, the number of loops around it."""
    loops, depths = [], []
    for line in ttir.splitlines():
        indent = len(line) - len(line.lstrip())
        loops = [outer for outer in loops if outer < indent]
        if "scf.for" in line:
            loops.append(indent)
        elif operation in line:
            depths.append(len(loops))
    return depths


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_every_kernel_compiles_with_its_barriers(architecture, tmp_path):
    # Triton may specialise on sizes of 1, in a step that is the same for every architecture.
    shapes = [(3, 2, 300), (1, 1, 1)] if architecture == 80 else [(3, 2, 300)]
    request = json.dumps([architecture, shapes])
    output = python(
        "tests.kernels.compile_kernels",
        request,
        TRITON_INTERPRET="0",
        TRITON_CACHE_DIR=str(tmp_path),
    )
    kernels = json.loads(output)

    assert len(kernels) == (3 * 2 + 3) * 2 * len(shapes)  # of three distances and sliding; dtypes
    for kernel in kernels:
        assert kernel["cubin"] > 0
        assert re.search(rf"\.target sm_{architecture}", kernel["ptx"])
        if kernel["module"].endswith("dtw_triton"):
            assert "bar.sync" in kernel["ptx"]
            # After each diagonal: inside the loop over diagonals, outside that over blocks.
            assert enclosing_loops(kernel["ttir"], "barrier") == [1]


def test_the_hardware_tests_pass_in_the_interpreter():
    tests = "tests/kernels/test_kernels.py"
    report = python("pytest", "-q", "-p", "no:cacheprovider", tests, TRITON_INTERPRET="1")
    assert re.search(r"\d+ passed", report)
