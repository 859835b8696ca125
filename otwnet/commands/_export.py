"""`otwnet export`: a checkpoint as an ONNX model."""

import logging

from omegaconf import DictConfig

from otwnet.commands.config._paths import given_path, output_file
from otwnet.models._onnx import INPUT, export_onnx
from otwnet.models._predictor import load

logger = logging.getLogger(__name__)


def export(cfg: DictConfig) -> None:
    """Write the model in `cfg.checkpoint` to `cfg.output`."""
    checkpoint = given_path(cfg, "checkpoint")
    output = output_file(cfg, ".onnx", checkpoint=checkpoint)
    model = load(checkpoint)
    export_onnx(model, output)
    shape = model.preprocessor
    logger.info(
        "Wrote %s: %s (batch, %d, %d) float32, without NaN -> %s (batch, %d)",
        *(output, INPUT, shape.channels, shape.length, model.task.answer, model.task.size),
    )
    if not shape.fixed_length:
        logger.info("The graph takes one length: %s other series to it first.", shape.unequal)
