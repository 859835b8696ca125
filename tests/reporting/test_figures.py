"""What all pictures share."""

import numpy as np
import pytest
from matplotlib.image import imread

from otwnet.commands import main
from otwnet.reporting._figures import channel_names, figure


def test_channels_without_names_are_numbered_from_one():
    assert channel_names(None, 2) == ["channel 1", "channel 2"]
    assert channel_names(("x", "y"), 2) == ["x", "y"]


@pytest.mark.parametrize("title", ["cost_$5_to_$10", "$x$", "a $ b", r"a\$b_$_$"])
def test_dollar_signs_look_the_same_in_a_text_that_may_wrap(tmp_path, title):
    for wrap in (False, True):
        with figure(tmp_path / f"{wrap}.png", size=(3, 0.5)) as drawing:
            drawing.text(0.1, 0.4, title, wrap=wrap)
    np.testing.assert_array_equal(imread(tmp_path / "True.png"), imread(tmp_path / "False.png"))


def test_dollar_signs_in_a_file_name_and_in_labels_are_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, X = "from_$1_to_$2.npz", np.random.default_rng(0).normal(size=(12, 16))
    np.savez(name, X=X, y=["$1_$2", "$3_$4"] * 6)
    keys = ["model=sliding_otwnet", "model.hidden_sizes=[32]", "data=files", f"data.train={name}"]
    assert main(["train", *keys, "logger=none", "output_dir=run"]) == 0
    for command in ("explain", "evaluate"):
        keys = ["checkpoint=run/model.ckpt", f"input={name}", f"output_dir={command}"]
        assert main([command, *keys]) == 0
    assert all(any(tmp_path.glob(f"{one}/*.png")) for one in ("run", "explain", "evaluate"))
