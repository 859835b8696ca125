"""`otwnet train`: fit a model, test it once, and write the run's files."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import data_origin
from otwnet.commands.predicting._assessment import SPLITS, Assessment
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import RunLogger, run_logger
from otwnet.commands.runs._ranks import cpu_group, is_follower
from otwnet.commands.training._cross_validation import (
    PREDICTIONS,
    by_fold,
    cross_validate,
    remove_folds,
)
from otwnet.commands.training._run import Run
from otwnet.commands.training._setup import Setup
from otwnet.data._labels import label_text
from otwnet.data._room import free_memory
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._origins import BY_MODULE, dataset_of
from otwnet.distances._arguments import count
from otwnet.models._work import Work
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._start import check_wanted, task_for
from otwnet.models.heads.large._gathering import discard_saved
from otwnet.models.networks._members import in_words
from otwnet.reporting._settings import as_typed
from otwnet.reporting._training_plots import plot_curves, plot_misses

log = logging.getLogger(__name__)

MOST_SUSPECTS = 200
UNEVEN = 8  # the largest class over the smallest, from which class weights are suggested

Metrics = dict[str, Any]


def train(cfg: DictConfig) -> Metrics:
    """Train in `cfg.output_dir`, going on from its last.ckpt if there is one."""
    setup, folder = Setup(cfg), Path(cfg.output_dir)
    if cfg.cv is not None:
        count("cv", cfg.cv, least=2)
    data = _read(setup)
    if is_follower(cfg):
        _fit_and_assess(Run(setup, data, RunLogger(), folder))
        return {}

    log.info("Training %s on %s.", cfg.model.name, data.name)
    if cfg.class_weight is None and data.task == "classification":
        _suggest_weights(data)
    with run_logger(cfg) as logger:
        run = Run(setup, data, logger, folder)
        assessments = _fit_and_assess(run)
        scores = {key: value for one in assessments for key, value in one.metrics.items()}
        metrics = {"dataset": data.name, "model": cfg.model.name, **scores, **run.facts()}
        before = run.before(assessments[0]) if assessments else None
        if before:
            headline = f"{before.split}_{before.task.headline}"
            metrics[f"start_{headline}"] = before.metrics[headline]
        _plot(run, assessments)
        save_metrics(cfg, metrics)
        discard_saved(folder)
        if cfg.cv:
            remove_folds(cfg)
        _summarise(run, metrics, assessments, before)
    return metrics


def _fit_and_assess(run: Run) -> list[Assessment]:
    """Write model.ckpt. Returns all the assessments there are, the most trustworthy first."""
    cfg, data, writes = run.cfg, run.dataset, not is_follower(run.cfg)
    wanted = Wanted(cfg.positive, cfg.sensitivity, cfg.specificity, cfg.false_alarm_rate)
    folds = None
    if cfg.cv:
        task = task_for(run.setup.model, data, run.setup.init_from, run.setup.custom)
        check_wanted(wanted, task)
        folds, fold_of = cross_validate(run.setup, data, task)
    run.fit(folds=folds, wanted=wanted)
    if writes:
        run.model.save(run.folder / "model.ckpt")
    found = {split: run.test() if split == "test" else run.assess(split) for split in SPLITS}
    if found["cv"]:
        found["cv"] = by_fold(found["cv"], fold_of)
        if writes:
            table = found["cv"].table(
                data.labelled.series, np.arange(len(fold_of)), series=data.places, fold=fold_of
            )
            write_text(run.folder / PREDICTIONS, table.as_csv())
    held_out = found["cv"] or found["loo"] or found["val"]
    if held_out and writes:
        part, doubted = run.held_out[held_out.split].part, run.model.task.mistakes(held_out.scored)
        table = held_out.table(part.series, doubted[:MOST_SUSPECTS], series=data.places[part.rows])
        write_text(run.folder / "suspects.csv", table.as_csv())
    return list(filter(None, found.values()))


def _read(setup: Setup) -> Dataset:
    cfg = setup.cfg
    # Only the keys that are set, as a DataModule of the user's own need not take them.
    keys: Any = OmegaConf.to_container(
        OmegaConf.masked_copy(cfg, ["task", "class_weight", "usual"])
    )
    origin = data_origin(cfg, **{k: v for k, v in keys.items() if v not in ("auto", None)})
    # Either all processes stream or none does, so all go by the one that has the least memory.
    origin.streaming.memory = min(Work(group=cpu_group(cfg)).each(free_memory()))
    origin.streaming.folder = Path(cfg.output_dir)
    if start := setup.init_from:
        origin.read_like, origin.known_classes = start.preprocessor, start.task.classes
        origin.known_targets = list(start.task.each)
    setup.data_module = None if type(origin) in BY_MODULE.values() else origin
    data = dataset_of(origin)
    if cfg.early_stopping.patience and data.val is None:
        raise InputError(
            "Early stopping needs a validation split, as the test set must choose nothing. "
            "Add data.val_fraction=0.2."
        )
    if cfg.track_test and data.test is None:
        raise InputError("track_test=true needs a test set. Add data.test=..., or leave it out.")
    return data


def _suggest_weights(data: Dataset) -> None:
    """Of several targets, the first that is uneven is named."""
    columns = data.train.y.reshape(len(data.train), -1).T
    targets = data.target_classes or {"": data.classes}
    for (name, classes), y in zip(targets.items(), columns, strict=True):
        sizes = np.bincount(y[~np.isnan(y)].astype(int), minlength=1)
        if sizes.max() >= UNEVEN * max(1, sizes.min()):
            log.info(
                "The classes%s are uneven: %r has %d training series and %r has %d. If the rare "
                "ones matter as much, add class_weight=balanced.",
                f" of {name}" if name else "",
                *(label_text(classes[sizes.argmax()]), sizes.max()),
                *(label_text(classes[sizes.argmin()]), sizes.min()),
            )
            return


def _plot(run: Run, assessments: list[Assessment]) -> None:
    title, path = f"{run.cfg.model.name} on {run.dataset.name}", run.folder / "curves.png"
    task = run.model.task
    if run.history.rows or not assessments:
        tested = next((one.scores for one in assessments if one.split == "test"), {})
        plot_curves(
            path, run.history.rows, title=title, score=task.cost, final=tested.get(task.cost)
        )
    else:
        misses = {SPLITS[one.split].lower(): task.misses(one.scored) for one in assessments}
        plot_misses(path, misses, title=title, meaning=task.miss)
    if assessments:
        assessments[0].plot(run.folder, title)


def _summarise(
    run: Run, metrics: Metrics, assessments: list[Assessment], before: Assessment | None
) -> None:
    epochs = metrics["epochs"]
    fitted = f"Trained for {epochs} epoch{'s' * (epochs > 1)}" if epochs else "Fitted"
    chosen = metrics.get("chosen", {}).items()
    details = [f"{key}={as_typed(value)}" for key, value in chosen if epochs or key != "steps"]
    if "best_epoch" in metrics:
        details.append(f"the weights of epoch {metrics['best_epoch']}")
    using = f", with {' and '.join(details)}" if details else ""
    log.info("%s in %.1f s%s.", fitted, metrics["fit_seconds"], using)
    if "members" in metrics:
        log.info("The ensemble goes by %s.", in_words(metrics["members"]))
    if alarm := run.model.calibration.alarm:
        caveat = run.dataset.relations.caveat
        log.info(
            "A score above %.3g is an anomaly. Held-out series put the false alarms at %.2g%% or "
            "less, for series like theirs.%s",
            *(alarm.score, 100 * alarm.rate, f" {caveat}" if caveat else ""),
        )
    for one in reversed([one for one in assessments if one.split != "loo"] or assessments):
        one.announce()
    if before:
        name, cost = before.task.headline, before.task.cost
        old, new = before.scores, assessments[0].scores
        log.info("On the same series, the model that it started from has %s %.3g.", name, old[name])
        if old[cost] < new[cost]:
            log.warning(
                "Fine-tuning made the model worse: %s %.3g, from %.3g.", name, new[name], old[name]
            )
    if not assessments:
        log.info("There is no test set, so no score. For one, add cv=5 or data.test=<file>.")
    elif assessments[0].split == "loo":
        log.info("There is no test set. For a score from separate fits, add cv=5.")
    if all(one.split == "test" for one in assessments) and "test_log_loss" in metrics:
        log.info("With no held-out answers, the probabilities are not calibrated. cv=5 gives some.")
    log.info("The model is %s, with its metrics and plots beside it.", run.folder / "model.ckpt")
