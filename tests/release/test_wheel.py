"""The wheel, built from the source archive, in an environment of its own and an empty folder."""

import csv
import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from tests.models.toy import bumps

ROOT = Path(__file__).resolve().parents[2]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name == "nt", reason="assumes the layout of a POSIX environment"),
]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder):
    """A new environment with the wheel. It borrows the dependencies, but not the checkout."""
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder / "dist", ROOT)
    venv.create(folder / "env", symlinks=True)
    (wheel,) = (folder / "dist").glob("*.whl")
    python = folder / "env" / "bin" / "python"
    call(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    (site,) = (folder / "env").glob("lib/*/site-packages")
    borrowed = [sysconfig.get_path("purelib"), *(p for p in sys.path if p.endswith("-packages"))]
    (site / "dependencies.pth").write_text("\n".join(borrowed))
    return folder / "env" / "bin", site / "otwnet"


def test_the_wheel_trains_sweeps_predicts_and_exports(tmp_path):
    bin_folder, package = install(tmp_path / "où installé")
    work, home = tmp_path / "mes séries", tmp_path / "home"
    work.mkdir()
    home.touch()  # a file, so that not even root can make a folder below it
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "PYTHONPATH"))}
    options = {"cwd": work, "env": {**inherited, "HOME": str(home)}}

    def otwnet(*arguments):
        return call(bin_folder / "otwnet", *arguments, **options)

    where = call(bin_folder / "python", "-c", "import otwnet; print(otwnet.__file__)", **options)
    assert Path(where.strip()).parent == package
    assert (package / "py.typed").exists()

    X, y = bumps()
    np.savetxt(work / "données 1.csv", np.c_[y, X], fmt="%s", delimiter=",")
    data = ["data=files", "data.train=données 1.csv", "data.test=données 1.csv", "model.steps=40"]
    assert "Compiling" in otwnet("train", *data, "output_dir=essai é")
    assert json.loads((work / "essai é" / "metrics.json").read_text())["test_accuracy"] == 1

    swept = otwnet("train", "-m", *data, "model=otwnet,mlp", "logger=csv", "output_dir=sweep")
    assert "Compiling" not in swept
    assert len((work / "sweep" / "summary.csv").read_text().splitlines()) == 3

    otwnet("export", "checkpoint=essai é/model.ckpt", "output=modèle.onnx")
    session = onnxruntime.InferenceSession(work / "modèle.onnx")
    exported = session.run(None, {session.get_inputs()[0].name: X[:, None].astype("float32")})[0]
    assert np.array(["early", "late"])[exported.argmax(1)].tolist() == y.tolist()

    # Now leave numba no folder for its cache.
    (package / "kernels" / "__pycache__").rename(tmp_path / "cache")
    (package / "kernels" / "__pycache__").touch()
    otwnet("predict", "checkpoint=essai é/model.ckpt", "input=données 1.csv", "output=résultat.csv")
    with (work / "résultat.csv").open() as file:
        assert [row["label"] for row in csv.DictReader(file)] == y.tolist()
