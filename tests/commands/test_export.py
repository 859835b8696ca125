import json

import numpy as np
import pytest

import otwnet
from otwnet.commands import main
from otwnet.data.sets._dataset import Dataset
from otwnet.models import _onnx
from otwnet.models._config import model_config
from tests.models.toy import fit

pytest.importorskip("onnxscript")
onnxruntime = pytest.importorskip("onnxruntime")

LABELS = ["=1+1", "é", "${a}"] * 8


def series(count, channels, seed):
    random = np.random.default_rng(seed)
    return (50 + 7 * random.normal(size=(count, channels, 40)).cumsum(-1)).astype(np.float32)


def export(folder, config, channels=1, **options):
    data = Dataset.of_arrays(series(24, channels, 0), LABELS, **options)
    fit(config, data, max_epochs=5).save(folder / "model.ckpt")
    return main(["export", f"checkpoint={folder}/model.ckpt", f"output={folder}/model.onnx"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "channels", "scale"),
    [
        ("mlp", {}, 2, "standard"),
        ("otwnet", {}, 1, "none"),
        (
            "otwnet",
            {"window": [1, 7], "beta": 0.5, "split_sign": True, "waste_cost": 2},
            3,
            "series",
        ),
        ("sliding_otwnet", {}, 1, "none"),
        ("sliding_otwnet", {}, 2, "standard"),
    ],
)
def test_onnxruntime_agrees_with_predict_proba(tmp_path, name, settings, channels, scale):
    assert export(tmp_path, model_config(name, **settings), channels, scale=scale) == 0
    model = otwnet.load(tmp_path / "model.ckpt")
    content = (tmp_path / "model.onnx").read_bytes()
    session = onnxruntime.InferenceSession(content)
    assert json.loads(session.get_modelmeta().custom_metadata_map["classes"]) == model.task.classes
    assert b"site-packages" not in content
    for count in (1, 2, 33):
        X = series(count, channels, count)
        X[1:2] = 50
        (probabilities,) = session.run(["probabilities"], {"series": X})
        np.testing.assert_allclose(probabilities, model.predict_proba(X), atol=1e-4)
    assert probabilities.std(axis=0).max() > 1e-3  # a model that ignores its input proves nothing


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dtwnet", "softdtwnet"])
def test_dtw_models_are_refused(tmp_path, capsys, name):
    assert export(tmp_path, model_config(name, hidden_sizes=[2])) != 0
    assert f"A {name} model cannot be exported" in capsys.readouterr().err
    assert not (tmp_path / "model.onnx").exists()


def test_a_missing_extra_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_onnx, "find_spec", lambda name: None)
    assert export(tmp_path, model_config("mlp")) != 0
    assert "pip install 'otwnet[onnx]'" in capsys.readouterr().err
