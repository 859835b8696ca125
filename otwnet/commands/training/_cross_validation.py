"""`cv=5`: a fit for each fold of the training set, scored on the series that it did without."""

import logging
import shutil
import statistics
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from otwnet._atomic import atomic_path
from otwnet.commands.predicting._assessment import Assessment
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training import _sections as sections
from otwnet.commands.training._history import History
from otwnet.data.sets._dataset import Dataset
from otwnet.models._checkpoint import Parts
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._held_out import HeldOutPredictions, calibrate, predict_part
from otwnet.models.heads.large._gathering import discard_saved
from otwnet.models.tasks._task import Scored, Task

log = logging.getLogger(__name__)

FOLDS = "folds"  # holds what resuming needs, until the run has finished
CLASS_MEANS = ("balanced_accuracy", "macro_f1")
PREDICTIONS = "cv_predictions.csv"


def cross_validate(
    cfg: DictConfig, dataset: Dataset, task: Task, fit: Callable[[Dataset, History], Parts]
) -> tuple[HeldOutPredictions, np.ndarray]:
    """The out-of-fold predictions for all labelled series, and the fold of each, from 1."""
    labelled, work = dataset.labelled, sections.work(cfg)
    answers, fold_of = np.empty((len(labelled), task.size)), np.empty(len(labelled), int)
    for number, fold in enumerate(dataset.folds(cfg.cv), start=1):
        assert fold.test is not None
        folder = Path(cfg.output_dir, FOLDS, str(number))
        # An earlier attempt's answers count if the data are the same.
        stored = folder / f"{fold.train.digest()[:12]}{fold.test.digest()[:12]}.npy"
        if stored.exists():
            held_out = HeldOutPredictions(fold.test, np.load(stored))
        else:
            model = calibrate(fit(fold, History(folder)), fold, Wanted(), work=work).model
            held_out = predict_part(model, fold.test, work)
            if not is_follower(cfg):
                with atomic_path(stored) as partial:
                    np.save(partial, held_out.answers)
                discard_saved(folder)
        answers[fold.test.rows], fold_of[fold.test.rows] = held_out.answers, number
        score = Assessment("cv", task, held_out.scored(task)).scores[task.cost]
        log.info("Fold %d of %d: %s %.3g", number, cfg.cv, task.cost, score)
    return HeldOutPredictions(replace(labelled, weights=dataset.weights()), answers), fold_of


def by_fold(pooled: Assessment, fold_of: np.ndarray) -> Assessment:
    """`pooled`, with the mean and the deviation of each score over the folds."""
    y, answers, *_ = pooled.scored
    over_folds: dict[str, Any] = {}
    parts = (Scored(y[fold_of == fold], answers[fold_of == fold]) for fold in np.unique(fold_of))
    each = [replace(pooled, scored=scored, seen=None).scores for scored in parts]

    def is_complete(name: str) -> bool:
        """A mean over the classes that a fold happens to have would leave out the rare ones."""
        recalls = [name.removesuffix(x) + "recall" for x in CLASS_MEANS if name.endswith(x)]
        counts = {len(scores.get(x, ())) for scores in [pooled.scores, *each] for x in recalls}
        return len(counts) < 2

    for name in filter(is_complete, each[0]):
        # A score that some fold does not define is taken over all the series at once.
        if all(isinstance(scores.get(name), float) for scores in each):
            values = [scores[name] for scores in each]
            over_folds |= {name: statistics.fmean(values), f"{name}_std": statistics.stdev(values)}
            if ends := pooled.scores.get(f"{name}_ci95"):  # folds of unequal size move the mean
                over_folds[f"{name}_ci95"] = sorted([*ends, over_folds[name]])[::2]
    return replace(pooled, over_folds=over_folds)


def remove_folds(cfg: DictConfig) -> None:
    for number in range(1, cfg.cv + 1):
        shutil.rmtree(Path(cfg.output_dir, FOLDS, str(number)), ignore_errors=True)
    if not any((folds := Path(cfg.output_dir, FOLDS)).iterdir()):
        folds.rmdir()
