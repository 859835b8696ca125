"""Set up `.venv` if it is missing or out of date, then run a task in it. Needs only Python.

python scripts/run.py train [key=value ...]    train, by default OTW-Net on GunPoint
python scripts/run.py test [pytest options]    the whole suite
python scripts/run.py quick [pytest options]   the tests that are not marked slow
python scripts/run.py lint                     ruff, mypy and the direction of imports
python scripts/run.py docs                     the documentation site, into site/
python scripts/run.py benchmark [suite ...]    speed and memory beside the peers
"""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
STAMP = VENV / "otwnet-installed"
TESTED_TORCH = "torch==2.13.0+cpu"
CPU_BUILDS = "https://download.pytorch.org/whl/cpu"

PYTEST = [PYTHON, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]
SPHINX = [PYTHON, "-m", "sphinx", "--fail-on-warning", "--fresh-env", "--quiet"]
TASKS = {
    "train": [[PYTHON, str(ROOT / "train.py")]],
    "test": [PYTEST],
    "quick": [[*PYTEST, "-m", "not slow"]],
    "lint": [
        [PYTHON, "-m", "ruff", "check"],
        [PYTHON, "-m", "ruff", "format", "--check"],
        [str(BIN / "lint-imports")],
        [PYTHON, "-m", "mypy"],
    ],
    "docs": [[*SPHINX, "--conf-dir=scripts/docs", "docs", "site"]],
    "benchmark": [[PYTHON, str(ROOT / "scripts" / "benchmark.py")]],
}


def pip_install(*args: str, optional: bool = False) -> bool:
    done = subprocess.run([PYTHON, "-m", "pip", "install", *args], capture_output=True, cwd=ROOT)
    if done.returncode and not optional:
        sys.exit(f"Installing failed:\n{done.stderr.decode(errors='replace')[-3000:]}")
    return done.returncode == 0


def ask(expression: str) -> str:
    """The value of an expression in the environment's Python."""
    program = f"import importlib.util, sysconfig; print({expression})"
    return subprocess.check_output([PYTHON, "-c", program], text=True).strip()


def provide_torch() -> None:
    """Spare the user several gigabytes of CUDA that they have already or cannot use."""
    if ask("importlib.util.find_spec('torch') is not None") == "True":
        return
    present = importlib.util.find_spec("torch")
    if present and present.origin:
        link = Path(ask("sysconfig.get_path('purelib')")) / "outer-torch.pth"
        link.write_text(f"{Path(present.origin).parents[1]}\n")
    elif sys.platform == "linux" and not shutil.which("nvidia-smi"):
        # pip's own sources first, then PyTorch's. If both fail, the usual build comes later.
        _ = pip_install(TESTED_TORCH, optional=True) or pip_install(
            TESTED_TORCH, "--extra-index-url", CPU_BUILDS, "--retries", "1", optional=True
        )


def set_up(target: str) -> None:
    """Install `target`, unless that was done for the present pyproject.toml in this place."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if STAMP.exists() and STAMP.read_text() in (f"{digest} {target}", f"{digest} .[dev]"):
        return
    print("Setting up .venv. This happens once and takes a few minutes.", flush=True)
    if not shutil.which("pip", path=BIN):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    provide_torch()
    pip_install("--editable", target)
    STAMP.write_text(f"{digest} {target}")


def main() -> int:
    task, *args = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("otwnet needs Python 3.11 or newer.")
    set_up("." if task == "train" else ".[dev]")
    environment = dict(os.environ)
    if task in ("test", "quick"):
        environment.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    folder = None if task in ("train", "benchmark") else ROOT
    codes = [subprocess.call([*line, *args], cwd=folder, env=environment) for line in TASKS[task]]
    return next(filter(None, codes), 0)


if __name__ == "__main__":
    sys.exit(main())
