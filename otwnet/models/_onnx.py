"""A trained model as an ONNX graph, which runs without this package."""

import json
import logging
import os
import warnings
from importlib.util import find_spec

import torch
from torch import Tensor, nn

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet._quiet import quiet
from otwnet._version import __version__
from otwnet.data._preprocessing import CONSTANT
from otwnet.models._predictor import Predictor

logger = logging.getLogger(__name__)

INPUT = "series"
OPSET = 18
RECURRENT_LAYERS = ("DTWLayer", "SoftDTWLayer")


class _Graph(nn.Module):
    """The scaling of the `Preprocessor`, the network, and the task's answers."""

    mean: Tensor
    std: Tensor

    def __init__(self, model: Predictor) -> None:
        super().__init__()
        self.network, self.task, self.scale = model.network, model.task, model.preprocessor.scale
        if self.scale == "standard":
            for name in ("mean", "std"):
                moment = getattr(model.preprocessor, name)
                self.register_buffer(name, torch.tensor(moment, dtype=torch.float64)[:, None])

    def forward(self, series: Tensor) -> Tensor:
        if self.scale == "standard":
            series = ((series.double() - self.mean) / self.std).float()
        elif self.scale == "series":
            mean = series.double().mean(-1, keepdim=True)
            centred = series.double() - mean
            std = (centred * centred).mean(-1, keepdim=True).sqrt()
            series = (centred / torch.where(std > CONSTANT * mean.abs(), std, 1.0)).float()
        return self.task.answers(self.network(series))


def export_onnx(model: Predictor, path: str | os.PathLike[str]) -> None:
    """Write a graph from float32 `(batch, C, T)` to the task's answers."""
    config, shape = model.network.config, model.preprocessor
    if config["layer"] in RECURRENT_LAYERS:
        raise InputError(
            f"A {config['name']} model cannot be exported: ONNX has no operator for the recurrence "
            "of DTW. Use otwnet.load, or train model=otwnet, sliding_otwnet or mlp."
        )
    if not (find_spec("onnx") and find_spec("onnxscript")):
        raise InputError("Exporting needs the onnx extra: pip install 'otwnet[onnx]'")

    logger.info("Exporting the %s model...", config["name"])
    with quiet("torch.onnx", "onnxscript", "onnx_ir", below=logging.ERROR), torch.no_grad():
        warnings.simplefilter("ignore")  # the exporter's, about its own deprecations
        program = torch.onnx.export(
            _Graph(model).eval(),
            (torch.zeros(2, shape.channels, shape.length),),  # a batch of 1 would be made fixed
            input_names=[INPUT],
            output_names=[model.task.answer],
            dynamic_shapes=({0: torch.export.Dim("batch")},),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    proto.producer_name, proto.producer_version = "otwnet", __version__
    for node in proto.graph.node:  # stack traces, with the paths of this machine
        del node.metadata_props[:]
    for key, value in {**model.task.state(), "preprocessing": shape.state()}.items():
        proto.metadata_props.add(key=key, value=json.dumps(value, ensure_ascii=False))
    with atomic_path(path) as partial:
        partial.write_bytes(proto.SerializeToString())
