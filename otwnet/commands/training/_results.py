"""What a trained run leaves: its model, scores, tables, pictures and summary in the terminal."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig

from otwnet._atomic import write_text
from otwnet.commands.predicting._assessment import SPLITS, Assessment
from otwnet.commands.predicting._each_target import models_of, prefixed
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training import _sections as sections
from otwnet.commands.training._cross_validation import PREDICTIONS, by_fold, remove_folds
from otwnet.commands.training._history import LAST, History
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._related import stated_groups
from otwnet.models._predictor import Predictor
from otwnet.models.fitting._held_out import FitResult, predict_part
from otwnet.models.fitting._scores import OwnScores
from otwnet.models.heads.large._gathering import discard_saved
from otwnet.models.networks._members import in_words
from otwnet.reporting._settings import as_typed
from otwnet.reporting._training_plots import plot_curves, plot_misses

log = logging.getLogger(__name__)

MOST_SUSPECTS = 200

Metrics = dict[str, Any]


def write_results(
    cfg: DictConfig,
    dataset: Dataset,
    result: FitResult,
    history: History,
    source: Predictor | None,
    fold_of: np.ndarray | None,
) -> None:
    """Save the model, test it, and write the rest. All processes share the predicting."""
    (model, held_out), folder, work = result, history.folder, sections.work(cfg)
    if not is_follower(cfg):
        if not history.rows:
            model.save(folder / LAST)
            history.publish()
        model.save(folder / "model.ckpt")

    task, own_scores, splits = model.task, OwnScores(sections.metrics(cfg), model.task), {}
    if dataset.test and cfg.trainer.get("limit_test_batches") != 0:
        held_out = held_out | {"test": predict_part(model, dataset.test, work, watch=True)}
    for split in filter(held_out.__contains__, SPLITS):
        series, scored = held_out[split].part.series, held_out[split].scored(task)
        trained, caveat = source, dataset.relations.caveat
        if split == "test":
            scored = scored._replace(groups=stated_groups(series), calibration=model.calibration)
            trained, caveat = model, dataset.test_caveat
        seen = trained.has_seen(series) if trained else None
        splits[split] = Assessment(split, task, scored, seen, own_scores, caveat)
    if fold_of is not None:
        splits["cv"] = by_fold(splits["cv"], fold_of)
    assessments, before = list(splits.values()), None  # the most trustworthy first
    if assessments and source and source.task is task:
        first = assessments[0]
        answers = predict_part(source, held_out[first.split].part, work).answers
        scored = first.scored._replace(answers=answers, calibration=source.calibration)
        before = replace(first, scored=scored, over_folds={})
    if is_follower(cfg):
        return

    if fold_of is not None:
        rows, series = np.arange(len(fold_of)), dataset.labelled.series
        table = splits["cv"].table(series, rows, series=dataset.places, fold=fold_of)
        write_text(folder / PREDICTIONS, table.as_csv())
    if best := splits.get("cv") or splits.get("loo") or splits.get("val"):
        part, doubted = held_out[best.split].part, task.mistakes(best.scored)[:MOST_SUSPECTS]
        table = best.table(part.series, doubted, series=dataset.places[part.rows])
        write_text(folder / "suspects.csv", table.as_csv())
    scores = {key: value for assessment in assessments for key, value in assessment.metrics.items()}
    metrics = {"dataset": dataset.name, "model": cfg.model.name, **scores}
    metrics |= _facts(cfg, result, history) | {"devices": work.size}
    if before:
        headline = f"{before.split}_{task.headline}"
        metrics[f"start_{headline}"] = before.metrics[headline]
    _plot(history, model, assessments, f"{cfg.model.name} on {dataset.name}")
    save_metrics(cfg, metrics)
    discard_saved(folder)
    if cfg.cv:
        remove_folds(cfg)
    _summarise(cfg, dataset, model, metrics, assessments, before)


def _facts(cfg: DictConfig, result: FitResult, history: History) -> Metrics:
    """What metrics.json says of the fit itself."""
    model, rows, val = result.model, history.rows, result.held_out.get("val")
    config, tracked = model.network.config, f"test_{model.task.cost}"
    chosen = {key: config.get(key, "auto") for key, value in cfg.model.items() if value == "auto"}
    facts: Metrics = {key: row[key] for row in rows[-1:] for key in row if "train_" in key}
    facts |= {
        "val_loss": val and val.loss(model.task),
        f"lowest_{tracked}": min((row[tracked] for row in rows if tracked in row), default=None),
        "epochs": len(rows),
        "best_epoch": history.best_epoch,
        "steps": history.steps,
        "fit_seconds": history.clock.seconds,
        "compile_seconds": history.clock.compile_seconds,
        "threads": torch.get_num_threads(),
        "chosen": {key: value for key, value in chosen.items() if value != "auto"} or None,
        "members": model.network.member_weights() or None,
        "static": model.preprocessor.static_names or None,
        "targets": list(model.task.each) or None,
    }
    for target, alone in models_of(model).items():
        if threshold := alone.calibration.threshold:
            facts |= prefixed(target, {"threshold": threshold.probability})
    if alarm := model.calibration.alarm:
        facts |= {"threshold": alarm.score, "false_alarm_rate": alarm.rate}
    return {key: value for key, value in facts.items() if value is not None}


def _plot(history: History, model: Predictor, assessments: list[Assessment], title: str) -> None:
    task, path = model.task, history.folder / "curves.png"
    if history.rows or not assessments:
        tested = next((one.scores for one in assessments if one.split == "test"), {})
        plot_curves(path, history.rows, title=title, score=task.cost, final=tested.get(task.cost))
    else:
        misses = {SPLITS[one.split].lower(): task.misses(one.scored) for one in assessments}
        plot_misses(path, misses, title=title, meaning=task.miss)
    if assessments:
        assessments[0].plot(history.folder, title)


def _summarise(
    cfg: DictConfig,
    dataset: Dataset,
    model: Predictor,
    metrics: Metrics,
    assessments: list[Assessment],
    before: Assessment | None,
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
    if alarm := model.calibration.alarm:
        caveat = dataset.relations.caveat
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
    log.info(
        "The model is %s, with its metrics and plots beside it.", Path(cfg.output_dir, "model.ckpt")
    )
