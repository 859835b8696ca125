"""A trained model as an ONNX graph, which runs without this package."""

import json
import logging
import os
import warnings
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor, nn

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet._quiet import quiet
from otwnet._version import __version__
from otwnet.data._labels import name_some
from otwnet.data._offsets import CONSTANT
from otwnet.data._spikes import despiked
from otwnet.models._predictor import Predictor

logger = logging.getLogger(__name__)

INPUT, STATIC, LENGTHS, LABEL = "series", "static", "lengths", "label"
OPSET = 18
EXAMPLES = 5  # series that a model is run on while it is exported
BLOCK_SERIES, BLOCK_VALUES = 64, 1 << 16  # that the graph works on at once
FAR_LEVEL = 1e3  # times its range, at which float32 would blur a static value
RECURRENT_LAYERS = ("DTWLayer", "SoftDTWLayer")


class _Graph(nn.Module):
    """What the `Preprocessor` does to series of its length, the network, and the task's answers."""

    offset: Tensor | None
    spike_limits: Tensor | None
    mean: Tensor | None
    std: Tensor | None

    def __init__(self, model: Predictor) -> None:
        super().__init__()
        self.network, self.task, self.scale = model.network, model.task, model.preprocessor.scale
        self.calibration, self.fitted = model.calibration, model.preprocessor
        self.outputs = model.outputs
        for name in ("offset", "spike_limits", "mean", "std"):
            values = getattr(model.preprocessor, name)
            column = values and torch.tensor(values, dtype=torch.float64)[..., None]
            self.register_buffer(name, column)

    def forward(self, series: Tensor, *more: Tensor) -> tuple[Tensor, ...]:
        """`more` are the static values and the lengths, as far as the model takes them."""
        x = series.double() if self.offset is None else series - self.offset
        if self.spike_limits is not None:
            x = despiked(x, self.spike_limits, self.scale == "series", torch)
        if self.mean is not None and self.std is not None:
            x = (x - self.mean) / self.std
        elif self.scale == "series":
            mean = x.mean(-1, keepdim=True)
            centred = x - mean
            std = (centred * centred).mean(-1, keepdim=True).sqrt()
            x = centred / torch.where(std > CONSTANT * mean.abs(), std, 1.0)
        x, static = x.float(), None
        if coding := self.fitted.static:
            # Lengths may come as one for all.
            lengths = (
                more[-1].double() + torch.zeros_like(x[:, 0, 0]) if coding.has_length else None
            )
            static = coding.features(more[0].double(), lengths, torch).float()
        if self.fitted.length_channel:
            share = (more[-1].float() / x.shape[2]).log()[:, None, None]
            x = torch.cat([x, share + torch.zeros_like(x[:, :1])], 1)
        answers = self.network(x, static)
        answers = answers if self.outputs is None else answers[:, self.outputs]
        answers = self.task.answers(self.task.sharpened(answers, self.calibration))
        if threshold := self.calibration.threshold:
            return answers, threshold.choose(answers, torch)
        pairs = zip(self.task.places(), self.calibration.each, strict=False)
        labels = [
            t.choose(answers[:, at], torch) for (*_, at), one in pairs if (t := one.threshold)
        ]
        return (answers, torch.stack(labels, 1)) if labels else (answers,)


def input_dtype(model: Predictor) -> torch.dtype:
    """float32, unless the training series lie on an offset too large for it."""
    return torch.float64 if model.preprocessor.offset else torch.float32


def _static_dtype(model: Predictor) -> torch.dtype:
    """The same for static values, such as times in seconds since 1970."""
    columns = model.preprocessor.static.given if model.preprocessor.static else []
    extents = [column.extent for column in columns if column.extent]
    is_wide = any(max(-low, high) > FAR_LEVEL * (high - low) for low, high in extents)
    return torch.float64 if is_wide else torch.float32


def signature(model: Predictor) -> str:
    """What the graph takes and gives, for a message."""
    inputs = [
        f"{name} (batch, {', '.join(map(str, one.shape[1:]))}) "
        + str(one.dtype).removeprefix("torch.")
        for name, one in _examples(model).items()
        if name != LENGTHS
    ]
    inputs[0] += ", without NaN"
    if names := model.preprocessor.static_names:
        kinds = "; a category as its index in the metadata" * bool(
            model.preprocessor.static_categories
        )
        inputs[1] += f" ({name_some(names, 12)}{kinds})"
    targets = f" of {name_some(model.targets, 12)}" if model.targets else ""
    return f"{' and '.join(inputs)} -> {model.task.answer} (batch, {model.task.size}){targets}"


def export_onnx(model: Predictor, path: str | os.PathLike[str]) -> None:
    """Write a graph from series `(batch, C, T)` and any static values to the task's answers."""
    config, fitted, calibration = model.network.config, model.preprocessor, model.calibration
    has_threshold = any(one.threshold for one in (calibration, *calibration.each))
    if config.get("layer") in RECURRENT_LAYERS:
        raise InputError(
            f"A {config['name']} model cannot be exported: ONNX has no operator for the recurrence "
            "of DTW. Use otwnet.load, or train model=otwnet, sliding_otwnet or mlp."
        )
    if not (find_spec("onnx") and find_spec("onnxscript")):
        raise InputError("Exporting needs the onnx extra: pip install 'otwnet[onnx]'")

    logger.info("Exporting the %s model...", config["name"])
    module, inputs = _Graph(model).eval(), _examples(model)
    outputs = [model.task.answer, LABEL] if has_threshold else [model.task.answer]
    # A network of the user's own may do anything, also mix the series of a batch.
    proto = None if hasattr(model.network, "custom") else _recorded(module, inputs, outputs)
    proto = proto or _traced(module, inputs, outputs)
    proto.producer_name, proto.producer_version = "otwnet", __version__
    if fitted.takes_lengths:
        _make_lengths_optional(proto.graph, fitted.length)
    about = _about(model) | {"preprocessing": fitted.state()}
    if fitted.static_names:  # each with its categories, or null for a number
        about[STATIC] = {name: fitted.static_categories.get(name) for name in fitted.static_names}
    for key, value in about.items():
        proto.metadata_props.add(key=key, value=json.dumps(value, ensure_ascii=False))
    with atomic_path(path) as partial:
        partial.write_bytes(proto.SerializeToString())


def _about(model: Predictor) -> dict[str, Any]:
    """What it takes to read the answers. Several targets have them side by side, in this order."""
    if model.targets:
        return {"targets": {name: _about(one) for name, one in model.targets.items()}}
    about, threshold, alarm = (
        model.task.state(),
        model.calibration.threshold,
        model.calibration.alarm,
    )
    about |= {"threshold": vars(threshold)} if threshold else {}
    about |= {"alarm": vars(alarm)} if alarm else {}
    if "interval" in model.task.offers:
        about["residuals"] = model.calibration.intervals.residuals or None
    return about


def _examples(model: Predictor) -> dict[str, Tensor]:
    fitted, random = model.preprocessor, torch.Generator().manual_seed(0)
    shape = EXAMPLES, fitted.channels, fitted.length
    inputs = {INPUT: torch.randn(shape, dtype=input_dtype(model), generator=random)}
    if names := fitted.static_names:
        dtype = _static_dtype(model)
        inputs[STATIC] = torch.randn(EXAMPLES, len(names), dtype=dtype, generator=random)
    return inputs | ({LENGTHS: 1 + torch.arange(EXAMPLES)} if fitted.takes_lengths else {})


def _recorded(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> Any:
    """The model as our own exporter writes it, or None if that cannot."""
    from onnx import helper

    from otwnet.models.exporting._blocks import blockwise_graph
    from otwnet.models.exporting._operators import UntranslatableError

    most = max(1, min(BLOCK_SERIES, BLOCK_VALUES // inputs[INPUT][0].numel()))
    try:
        graph = blockwise_graph(module, inputs, outputs, most)
    except UntranslatableError as error:
        logger.debug("The direct exporter cannot write %s.", error)
        return None
    return helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", OPSET)])


def _traced(module: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> Any:
    """The model as torch's exporter writes it."""
    logger.info("PyTorch's exporter is tracing it, which can take a minute.")
    batch = {0: torch.export.Dim("batch")}
    with quiet("torch.onnx", "onnxscript", "onnx_ir", below=logging.ERROR), torch.no_grad():
        warnings.simplefilter("ignore")  # the exporter's, about its own deprecations
        program = torch.onnx.export(
            module,
            tuple(inputs.values()),
            input_names=list(inputs),
            output_names=outputs,
            dynamic_shapes=(batch, (batch,) * (len(inputs) - 1))[: len(inputs)],
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    for node in proto.graph.node:  # stack traces, with the paths of this machine
        del node.metadata_props[:]
    return proto


def _make_lengths_optional(graph: Any, length: int) -> None:
    """Without them, series are as long as they look, as they are for `Predictor`."""
    from onnx import TensorProto, helper

    graph.initializer.append(helper.make_tensor(LENGTHS, TensorProto.INT64, [1], [length]))
    graph.input[-1].type.tensor_type.shape.dim[0].dim_param = "batch_or_1"
    del graph.value_info[:]  # the shapes inferred with one length for each series
    logger.warning(
        "This model also goes by the length of a series. With series that you have resampled or "
        "padded, give their former lengths as the input %s, (batch,) int64.",
        LENGTHS,
    )
