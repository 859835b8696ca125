"""`otwnet train`: fit a model, test it once, and write the run's files."""

import logging
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._data_section import data_module
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import RunLogger, run_logger
from otwnet.commands.runs._ranks import cpu_group, is_follower
from otwnet.commands.training._assessment import SPLITS, Assessment
from otwnet.commands.training._cross_validation import cross_validate, remove_folds
from otwnet.commands.training._run import Run
from otwnet.commands.training._trainer import interruptible, trainer_options
from otwnet.data._labels import label_text
from otwnet.data._room import free_memory
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count
from otwnet.models.large._gathering import discard_saved
from otwnet.models.large._work import Work
from otwnet.models.training._fit import quiet_lightning
from otwnet.reporting._settings import as_typed
from otwnet.reporting._training_plots import plot_curves, plot_misses

log = logging.getLogger(__name__)

UNEVEN = 8  # the largest class over the smallest, from which class weights are suggested

Metrics = dict[str, Any]


def train(cfg: DictConfig) -> Metrics:
    """Train in `cfg.output_dir`, going on from its last.ckpt if there is one."""
    options, folder = trainer_options(cfg), Path(cfg.output_dir)
    if cfg.cv is not None:
        count("cv", cfg.cv, least=2)
    data = data_module(cfg, **_data_options(cfg))
    # Either all processes stream or none does, so all go by the one that has the least memory.
    data.streaming.memory = min(Work(cpu_group(cfg)).each(free_memory()))
    data.streaming.folder = folder
    data.setup()
    _check_splits(cfg, data)
    if is_follower(cfg):
        _fit_and_assess(Run(cfg, data, RunLogger(), folder), options)
        return {}

    log.info("Training %s on %s.", cfg.model.name, data.name)
    if cfg.cv and cfg.init_from:
        log.warning("The cv scores are too good if %s was trained on these series.", cfg.init_from)
    if cfg.class_weight is None:
        _suggest_weights(data)
    with run_logger(cfg) as logger:
        run = Run(cfg, data, logger, folder)
        assessments = _fit_and_assess(run, options)
        scores = {key: value for one in assessments for key, value in one.metrics.items()}
        metrics = {"dataset": data.name, "model": cfg.model.name, **scores, **run.facts()}
        _plot(run, assessments)
        save_metrics(cfg, metrics)
        discard_saved(folder)
        if cfg.cv:
            remove_folds(cfg)
        _summarise(metrics, assessments, folder)
    return metrics


def _fit_and_assess(run: Run, options: dict[str, Any]) -> list[Assessment]:
    """Write model.ckpt. Returns all the assessments there are, the most trustworthy first."""
    with quiet_lightning(), interruptible():
        found = {"cv": cross_validate(run.cfg, run.data, options) if run.cfg.cv else None}
        run.fit(options)
        found |= {split: run.assess(split) for split in ("val", "loo")}
        # The most series give the best calibration, and the test set must give none.
        if held_out := found["cv"] or found["loo"] or found["val"]:
            run.module.task = run.module.task.calibrated(held_out.y, held_out.answers)
        if run.trainer.is_global_zero:
            run.module.predictor().save(run.folder / "model.ckpt")
        found["test"] = run.assess("test")
    return [one for split in SPLITS if (one := found[split])]


def _data_options(cfg: DictConfig) -> dict[str, Any]:
    """Only those that are set, as a DataModule of the user's own need not take them."""
    config: Any = OmegaConf.to_container(OmegaConf.masked_copy(cfg, ["task", "class_weight"]))
    return {key: value for key, value in config.items() if value not in ("auto", None)}


def _check_splits(cfg: DictConfig, data: SeriesDataModule) -> None:
    if cfg.early_stopping.patience and data.val is None:
        raise InputError(
            "Early stopping needs a validation split, as the test set must choose nothing. "
            "Add data.val_fraction=0.2."
        )
    if cfg.track_test and data.test is None:
        raise InputError("track_test=true needs a test set. Add data.test=..., or leave it out.")


def _suggest_weights(data: SeriesDataModule) -> None:
    if data.train is None or not data.classes:
        return
    sizes = data.train.y.bincount()
    if sizes.max() >= UNEVEN * sizes.min():
        log.info(
            "The classes are uneven: %r has %d training series and %r has %d. If the rare ones "
            "matter as much, add class_weight=balanced.",
            *(label_text(data.classes[sizes.argmax()]), sizes.max()),
            *(label_text(data.classes[sizes.argmin()]), sizes.min()),
        )


def _plot(run: Run, assessments: list[Assessment]) -> None:
    title, path = f"{run.cfg.model.name} on {run.data.name}", run.folder / "curves.png"
    task = run.module.task
    if run.history.rows or not assessments:
        tested = next((one.scores for one in assessments if one.split == "test"), {})
        plot_curves(
            path, run.history.rows, title=title, score=task.cost, final=tested.get(task.cost)
        )
    else:
        misses = {SPLITS[one.split].lower(): task.misses(one.y, one.answers) for one in assessments}
        plot_misses(path, misses, title=title, meaning=task.miss)
    if assessments:
        assessments[0].plot(run.folder, title)


def _summarise(metrics: Metrics, assessments: list[Assessment], folder: Path) -> None:
    epochs = metrics["epochs"]
    fitted = f"Trained for {epochs} epoch{'s' * (epochs > 1)}" if epochs else "Fitted"
    chosen = metrics.get("chosen", {}).items()
    details = [f"{key}={as_typed(value)}" for key, value in chosen if epochs or key != "steps"]
    if "best_epoch" in metrics:
        details.append(f"the weights of epoch {metrics['best_epoch']}")
    using = f", with {' and '.join(details)}" if details else ""
    log.info("%s in %.1f s%s.", fitted, metrics["fit_seconds"], using)
    for one in reversed([one for one in assessments if one.split != "loo"] or assessments):
        one.announce()
    if not assessments:
        log.info("There is no test set, so no score. For one, add cv=5 or data.test=<file>.")
    elif assessments[0].split == "loo":
        log.info("There is no test set. For a score from separate fits, add cv=5.")
    log.info("The model is %s, with its metrics and plots beside it.", folder / "model.ckpt")
