"""`cv=5`: a fit for each fold of the training set, scored on the series that it did without."""

import logging
import shutil
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from otwnet._atomic import atomic_path, write_text
from otwnet.commands.runs._loggers import RunLogger
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training._assessment import Assessment
from otwnet.commands.training._run import Run
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models.large._gathering import discard_saved
from otwnet.models.tasks._task_table import task_of

log = logging.getLogger(__name__)

FOLDS = "folds"  # holds what resuming needs, until the run has finished
PREDICTIONS = "cv_predictions.csv"


def cross_validate(cfg: DictConfig, data: SeriesDataModule, options: dict[str, Any]) -> Assessment:
    """The out-of-fold answers, with the mean and the deviation of each score over the folds."""
    task, series, folder = task_of(data), data.labelled, Path(cfg.output_dir)
    assert series.labels is not None
    y = task.encode(series.labels.tolist())
    answers, fold_of = np.empty((len(y), task.size)), np.empty(len(y), int)
    by_fold = []
    for number, (rows, fold) in enumerate(data._folds(cfg.cv), start=1):
        answers[rows] = _answers(cfg, fold, options, folder / FOLDS / str(number))
        fold_of[rows] = number
        by_fold.append(Assessment("cv", task, y[rows], answers[rows]).scores)
        score = by_fold[-1][task.cost]
        log.info("Fold %d of %d: %s %.4g", number, cfg.cv, task.cost, score)

    over_folds: dict[str, float] = {}
    for name in by_fold[0]:
        # A score that some fold does not define is taken over all the series at once.
        if all(isinstance(scores.get(name), float) for scores in by_fold):
            values = [scores[name] for scores in by_fold]
            over_folds |= {name: statistics.fmean(values), f"{name}_std": statistics.stdev(values)}
    result = Assessment("cv", task, y, answers, over_folds)
    if not is_follower(cfg):
        table = result.table(series, np.arange(len(y)), fold=fold_of)
        write_text(folder / PREDICTIONS, table.as_csv())
    return result


def remove_folds(cfg: DictConfig) -> None:
    for number in range(1, cfg.cv + 1):
        shutil.rmtree(Path(cfg.output_dir, FOLDS, str(number)), ignore_errors=True)
    if not any((folds := Path(cfg.output_dir, FOLDS)).iterdir()):
        folds.rmdir()


def _answers(
    cfg: DictConfig, fold: SeriesDataModule, options: dict[str, Any], folder: Path
) -> np.ndarray:
    """The answers for a fold's test set: those of an earlier attempt, if the data are the same."""
    assert fold.train is not None and fold.test is not None
    stored = folder / f"{fold.train.digest()[:12]}{fold.test.digest()[:12]}.npy"
    if stored.exists():
        return np.load(stored)
    run = Run(cfg, fold, RunLogger(), folder)
    run.fit({**options, "limit_test_batches": None})
    tested = run.assess("test")
    assert tested is not None
    if not is_follower(cfg):
        with atomic_path(stored) as partial:
            np.save(partial, tested.answers)
        discard_saved(folder)
    return tested.answers
