import lzma
from pathlib import Path

import numpy as np
import pytest
import torch

import otwnet
from otwnet.data.sets._dataset import Dataset
from otwnet.models import _onnx
from otwnet.models._config import model_config
from otwnet.models.heads import _vote
from otwnet.models.networks._members import MEMBERS
from otwnet.nn import SlidingOTWLayer
from tests.models.toy import fit
from tests.release import custom
from tests.release.custom import CUSTOM

onnx = pytest.importorskip("onnx")
runtime = pytest.importorskip("onnxruntime")

from otwnet.models.exporting import _sliding  # noqa: E402
from otwnet.models.exporting._blocks import blockwise_graph  # noqa: E402
from otwnet.models.exporting._operators import UntranslatableError  # noqa: E402


def walks(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).cumsum(-1).astype(np.float32)


def exported(function, shape, most=4):
    graph = blockwise_graph(
        lambda x: [function(x)], {"x": torch.from_numpy(walks(5, *shape))}, ["y"], most
    )
    opsets = [onnx.helper.make_opsetid("", _onnx.OPSET)]
    model = onnx.helper.make_model_gen_version(graph, opset_imports=opsets)
    onnx.checker.check_model(model, full_check=True)
    session = runtime.InferenceSession(model.SerializeToString())
    return lambda x: session.run(None, {"x": x})[0]


@pytest.mark.parametrize("count", [0, 1, 4, 5, 11])
def test_any_batch_goes_through_the_blocks(count):
    def function(x):
        rows = torch.arange(len(x))[:, None].repeat(1, 2).flatten()
        return x.index_select(0, rows).view(len(x), 12).cumsum(1)

    x = walks(count, 2, 3, seed=1)
    expected = function(torch.from_numpy(x))
    np.testing.assert_allclose(exported(function, (2, 3))(x), expected, atol=1e-5)


@pytest.mark.parametrize(("channels", "length", "taps"), [(1, 1, 7), (1, 50, 1), (3, 90, 5)])
def test_the_sliding_loops_agree_with_the_plain_path(monkeypatch, channels, length, taps):
    monkeypatch.setattr(_sliding, "TILE", 50)  # so that most groups take several
    layer = SlidingOTWLayer(length, 384, channels=channels, taps=taps, backend="torch")
    layer.initialize(torch.from_numpy(walks(9, channels, length)))
    x = walks(7, channels, length, seed=1)
    expected = layer(torch.from_numpy(x)).detach()
    np.testing.assert_allclose(exported(layer, (channels, length))(x), expected, atol=2e-3)


def test_a_flat_series_on_a_far_level_is_not_taken_for_a_shape():
    layer = SlidingOTWLayer(20, 384, backend="torch")
    layer.initialize(torch.from_numpy(walks(9, 1, 20)))
    x = np.full((1, 1, 20), -9999, np.float32)
    nearest = exported(layer, (1, 20))(x)[:, :384]
    expected = layer.double()(torch.from_numpy(x)).detach()[:, :384]
    np.testing.assert_allclose(nearest, expected, atol=1e-4, rtol=1e-5)


def changed_through_a_view(x):
    y = x + 1
    y[:, 0].abs_()
    return y


@pytest.mark.parametrize(
    "function",
    [
        changed_through_a_view,
        lambda x: x + float(x.numpy().sum()),
        lambda x: x * x.sum().item(),
        lambda x: torch.add(x, x, alpha=2),
        lambda x: torch.cat([row[None] for row in x]),
        lambda x: torch.view_as_real(torch.fft.rfft(x) * 2),
        torch.sin,
    ],
)
def test_what_cannot_be_written_exactly_is_refused(function):
    with pytest.raises(UntranslatableError):
        exported(function, (4,))


@pytest.mark.parametrize("name", ["mlp", "otwnet", "sliding_otwnet_compact"])
def test_our_models_need_no_tracing(tmp_path, monkeypatch, name):
    monkeypatch.delattr(_onnx, "_traced")
    data = Dataset.of_arrays(walks(12, 2, 20), np.arange(12) % 2, scale="series")
    agrees_with_its_graph(fit(model_config(name, steps=0), data), tmp_path)


@pytest.mark.slow
def test_nor_does_any_member_of_the_ensemble(tmp_path, monkeypatch):
    def keeping_all(*arguments, weigh=_vote.weigh):
        weights, joint = weigh(*arguments)
        return weights + 0.02, joint

    monkeypatch.delattr(_onnx, "_traced")
    monkeypatch.setattr(_vote, "weigh", keeping_all)
    x = walks(12, 2, 1030)
    data = Dataset.of_arrays(x, x[:, 0, 0].astype(float), static=x[:, 1, 0], task="regression")
    model = fit(model_config("otw_ensemble", hidden_sizes=[64], trees=5), data)
    assert model.network.config["members"].keys() == MEMBERS.keys()
    agrees_with_its_graph(model, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", CUSTOM)
def test_a_network_of_the_user_is_traced_for_any_batch(tmp_path, name):
    stored = Path(custom.__file__).with_name("variants") / "v2" / f"{name}.ckpt.xz"
    (tmp_path / "model.ckpt").write_bytes(lzma.decompress(stored.read_bytes()))
    agrees_with_its_graph(otwnet.load(tmp_path / "model.ckpt", custom=CUSTOM[name]), tmp_path)


def agrees_with_its_graph(model, folder):
    _onnx.export_onnx(model, folder / "model.onnx")
    x = walks(6, model.preprocessor.channels, model.preprocessor.length, seed=1)
    more = {"static": x[:, 0, :1]} if model.preprocessor.static else {}
    (answers,) = runtime.InferenceSession(folder / "model.onnx").run(None, {"series": x, **more})
    np.testing.assert_allclose(answers, model.answer(x, **more).values, atol=1e-4)
    assert answers.std(0).max() > 1e-3
