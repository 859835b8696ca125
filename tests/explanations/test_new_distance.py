"""The manual's recipe for a new distance, followed on a copy of the package."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.commands.support import CHECKOUT, metrics, rows

COMMANDS = [
    "train model=minkowskinet model.hidden_sizes=[4,8] model.steps=40 model.lr=0.02 data=files "
    "data.train=series.npz logger=none output_dir=run",
    "predict checkpoint=run/model.ckpt input=series.npz output=labels.csv",
    "explain checkpoint=run/model.ckpt input=series.npz series=0 output_dir=why",
]


def follow_the_recipe(copy):
    manual = (CHECKOUT / "docs/extending.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^   ```python\n(.*?)^   ```", manual, re.M | re.S)
    (code,) = (re.sub(r"(?m)^   ", "", block) for block in blocks if "MinkowskiLayer" in block)
    (copy / "otwnet/nn/_minkowski.py").write_text(code)

    table, line = re.search(r"`LAYERS` in `(.+?)`.*?`(\"MinkowskiLayer.+?)`", manual, re.S).groups()
    listed = f"from otwnet.nn._minkowski import MinkowskiLayer\n\\g<0>{line},"
    source = (copy / table).read_text(encoding="utf-8")
    (copy / table).write_text(re.sub(r"(?m)^LAYERS.*\{$", listed, source), encoding="utf-8")

    config = (copy / "conf/model/dtwnet.yaml").read_text(encoding="utf-8")
    config = config.replace("dtwnet", "minkowskinet").replace("DTWLayer", "MinkowskiLayer")
    (copy / "conf/model/minkowskinet.yaml").write_text(re.sub(r"(?m)^band:.*", "p: 2.0", config))


@pytest.mark.slow
def test_a_network_on_a_new_distance_trains_predicts_and_explains(tmp_path):
    for folder in ("otwnet", "conf"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    follow_the_recipe(tmp_path)
    y = np.arange(12) % 2
    X = np.random.default_rng(0).normal(size=(12, 2, 16)) + 4 * y[:, None, None]
    np.savez(tmp_path / "series.npz", X=X, y=y)

    program = "import sys; from otwnet.commands import main\n"
    program += "sys.exit(any(main(command.split()) for command in sys.argv[1:]))"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    arguments = [sys.executable, "-c", program, *COMMANDS]
    subprocess.run(arguments, cwd=tmp_path, env=environment, check=True)

    assert metrics(tmp_path / "run")["model"] == "minkowskinet"
    assert [int(row["label"]) for row in rows(tmp_path / "labels.csv")] == y.tolist()
    assert (tmp_path / "why/series_0.png").read_bytes().startswith(b"\x89PNG")
