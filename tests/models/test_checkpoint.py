"""Checkpoints: whole, safe to open, and clear about what is wrong with them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import otwnet
from otwnet.data.sets._dataset import Dataset
from otwnet.models._checkpoint import FORMAT_VERSION
from otwnet.models._config import model_config, model_names
from tests.models.toy import bumps, fit


def trained(name="otwnet", **options):
    X, y = bumps()
    return fit(model_config(name), Dataset.of_arrays(X, y, **options), max_epochs=2)


@pytest.fixture
def path(tmp_path):
    trained().save(tmp_path / "model.ckpt")
    return tmp_path / "model.ckpt"


def rewrite(path, change):
    checkpoint = torch.load(path, weights_only=True)
    change(checkpoint)
    torch.save(checkpoint, path)


@pytest.mark.parametrize("name", model_names())
def test_a_loaded_model_predicts_as_the_trained_one(name, tmp_path):
    model, (X, _) = trained(name, scale="standard", unequal="resample"), bumps(length=31, seed=1)
    model.save(tmp_path / "model.ckpt")
    state = torch.get_rng_state()
    loaded = otwnet.load(tmp_path / "model.ckpt")
    assert torch.equal(state, torch.get_rng_state())
    assert loaded.classes_.tolist() == ["early", "late"]
    together = loaded.predict_proba(X)
    np.testing.assert_array_equal(together, model.predict_proba(X))
    alone = np.concatenate([loaded.predict_proba(series) for series in X])
    np.testing.assert_allclose(alone, together, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kept", [0, 2, 100, -30])
def test_a_cut_off_file(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match="cut off or damaged"):
        otwnet.load(path)


def test_a_flipped_bit_among_the_weights(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="cut off or damaged"):
        otwnet.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: torch.save({"state_dict": {}, "epoch": 3}, path),
        lambda path: torch.save(torch.ones(3), path),
        lambda path: torch.save(torch.nn.Linear(2, 2), path),
        lambda path: path.write_text("1,2,3\n"),
        lambda path: (
            np.savez(path.with_suffix(".npz"), x=1) or path.with_suffix(".npz").rename(path)
        ),
    ],
)
def test_someone_elses_file(write, tmp_path):
    write(tmp_path / "model.ckpt")
    with pytest.raises(ValueError, match="is not an otwnet checkpoint"):
        otwnet.load(tmp_path / "model.ckpt")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(ValueError, match="There is no checkpoint"):
        otwnet.load(tmp_path / "model.ckpt")
    with pytest.raises(ValueError, match="is a folder"):
        otwnet.load(tmp_path)


def test_a_newer_format(path):
    rewrite(path, lambda c: c["otwnet"].update(format_version=FORMAT_VERSION + 1))
    with pytest.raises(ValueError, match=f"format {FORMAT_VERSION + 1}.*Upgrade otwnet"):
        otwnet.load(path)


def test_nothing_that_the_file_names_is_called(path, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "called",)

    rewrite(path, lambda c: c["otwnet"]["model"].update(layer="this", _target_="this"))
    with pytest.raises(ValueError, match="imports nothing that a file names"):
        otwnet.load(path)
    rewrite(path, lambda c: c.update(extra=Touch()))
    with pytest.raises(ValueError, match="is not an otwnet checkpoint"):
        otwnet.load(path)
    assert not (tmp_path / "called").exists()
    assert "this" not in sys.modules


def test_a_missing_weight_is_not_left_random(path):
    rewrite(path, lambda c: c["state_dict"].popitem())
    with pytest.raises(ValueError, match="Missing key"):
        otwnet.load(path)


def test_one_saved_on_a_gpu_loads_on_the_cpu(path, monkeypatch):
    X, _ = bumps()
    expected = otwnet.load(path).predict_proba(X)
    with monkeypatch.context() as patch:
        patch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:0")
        rewrite(path, lambda c: None)
    assert b"cuda:0" in path.read_bytes()
    np.testing.assert_array_equal(otwnet.load(path).predict_proba(X), expected)


@pytest.mark.slow
def test_distances_layers_and_prediction_import_nothing_heavy(path):
    program = f"""
import sys, otwnet
assert "torch" not in sys.modules
import torch
otwnet.nn.OTWLayer(4, 2)(torch.ones(3, 4)).sum().backward()
otwnet.load({str(path)!r}).predict(torch.tensor({bumps(2)[0].tolist()}))
print(sorted({{"lightning", "aeon", "matplotlib", "pandas", "torch._dynamo"}} & set(sys.modules)))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n", "")
