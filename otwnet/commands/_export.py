"""`otwnet export`: a checkpoint as an ONNX model."""

import logging

from omegaconf import DictConfig

from otwnet.commands.config._paths import given_path, output_file
from otwnet.commands.config._targets import handed_over
from otwnet.models._onnx import export_onnx, signature
from otwnet.models._predictor import load

logger = logging.getLogger(__name__)


def export(cfg: DictConfig) -> None:
    """Write the model in `cfg.checkpoint` to `cfg.output`."""
    checkpoint = given_path(cfg, "checkpoint")
    output = output_file(cfg, ".onnx", checkpoint=checkpoint)
    model = load(checkpoint, custom=handed_over(cfg.custom))
    export_onnx(model, output)
    logger.info("Wrote %s: %s", output, signature(model))
    if not (fitted := model.preprocessor).fixed_length:
        logger.info("The graph takes one length: %s other series to it first.", fitted.unequal)
