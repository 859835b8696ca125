"""`otwnet train`: fit a model, test it once, and write the run's files."""

import logging
from pathlib import Path

from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet.commands.config._data_section import build_data
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import RunLogger, run_logger
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training._run import Metrics, Run
from otwnet.commands.training._trainer import trainer_options
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.reporting._settings import as_typed

log = logging.getLogger(__name__)


def train(cfg: DictConfig) -> Metrics:
    """Train in `cfg.output_dir`, going on from its last.ckpt if there is one."""
    options = trainer_options(cfg)
    data = build_data(cfg)
    _check_splits(cfg, data)
    if is_follower(cfg):
        return Run(cfg, data, RunLogger()).fit_and_test(options)

    log.info("Training %s on %s.", cfg.model.name, data.name)
    with run_logger(cfg) as logger:
        run = Run(cfg, data, logger)
        metrics = run.fit_and_test(options)
        run.plot(metrics)
        save_metrics(cfg, metrics)
        _summarise(metrics, run.folder)
    return metrics


def _check_splits(cfg: DictConfig, data: SeriesDataModule) -> None:
    if cfg.early_stopping.patience and data.val is None:
        raise InputError(
            "Early stopping needs a validation split, as the test set must choose nothing. "
            "Add data.val_fraction=0.2."
        )
    if cfg.track_test and data.test is None:
        raise InputError("track_test=true needs a test set. Add data.test=..., or leave it out.")


def _summarise(metrics: Metrics, folder: Path) -> None:
    epochs = metrics["epochs"]
    fitted = (
        f"Trained for {epochs} epoch{'s' * (epochs > 1)}" if epochs else "Fitted with no epochs"
    )
    details = [f"{key}={as_typed(value)}" for key, value in metrics.get("chosen", {}).items()]
    if "best_epoch" in metrics:
        details.append(f"the weights of epoch {metrics['best_epoch']}")
    using = f", with {' and '.join(details)}" if details else ""
    log.info("%s in %.1f s%s.", fitted, metrics["fit_seconds"], using)
    if "val_accuracy" in metrics:
        log.info("Validation error: %.4f", 1 - metrics["val_accuracy"])
    if "test_error" in metrics:
        error, total = metrics["test_error"], metrics["test_series"]
        log.info("Test error: %.4f (%d of %d series)", error, round(error * total), total)
    else:
        log.info("There is no test set, so no test error.")
    log.info("The model is %s, with its metrics and plots beside it.", folder / "model.ckpt")
