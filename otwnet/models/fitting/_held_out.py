"""The second half of every fit: predictions for held-out series, and calibrating on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._part import Part
from otwnet.models._checkpoint import Parts
from otwnet.models._predictor import Predictor
from otwnet.models._training_set import encoded
from otwnet.models._work import Work
from otwnet.models.calibration._alarm import Alarm
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.calibration._succession import Succession
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.tasks._task import Scored, Task, about_target


class HeldOutPredictions(NamedTuple):
    """The `answers` for the series of a `part`, from a model that did not learn from them."""

    part: Part
    answers: np.ndarray

    def scored(self, task: Task) -> Scored:
        return Scored(encoded(self.part, task).numpy(), self.answers, self.part.groups)

    def loss(self, task: Task) -> float:
        outputs, weights = torch.from_numpy(task.outputs(self.answers)), self.part.weights
        losses = task.losses(outputs, encoded(self.part, task)).numpy()
        return float((losses if weights is None else losses * weights).mean())


class FitResult(NamedTuple):
    model: Predictor
    held_out: dict[str, HeldOutPredictions]  # by "cv", "loo" and "val", as far as there are any


def calibrate(
    parts: Parts,
    dataset: Dataset,
    wanted: Wanted,
    *,
    folds: HeldOutPredictions | None = None,
    work: Work | None = None,
) -> FitResult:
    """The finished model, calibrated on the `folds`, else leave-one-out, else the validation split.

    The network becomes the predictor's own, and must not be trained any further.
    """
    task, work = parts.task, work or Work()
    model = Predictor(parts._replace(calibration=Calibration())).to(work.device)
    val = dataset.val and predict_part(model, dataset.val, work)
    candidates = {"cv": folds, "loo": _leave_one_out(parts, dataset), "val": val}
    held_out = {name: predictions for name, predictions in candidates.items() if predictions}
    if not held_out and "false_alarm_rate" in task.offers:
        raise InputError(
            "Every segment overlaps those of other stretches, so none can be held out to set "
            "the threshold. Give a longer recording, or shorten data.segment_length."
        )
    if not held_out and wanted:
        raise InputError(
            "A threshold is chosen on held-out answers, and this model has none. Use "
            "sliding_otwnet or otw_ensemble, or train with cv=5 or data.val_fraction=0.2."
        )
    calibration = parts.calibration
    if held_out:
        best = next(iter(held_out.values()))
        scored = best.scored(task)
        calibration = task.calibration(scored, best.part.weights)
        if wanted:
            calibration = _with_threshold(task, scored._replace(calibration=calibration), wanted)
        if "false_alarm_rate" in task.offers:
            alarm = Alarm.of(scored.answers[:, 0], wanted.false_alarm_rate)
            calibration = replace(calibration, alarm=alarm)
    if (train := dataset.train).series.spans is not None:
        calibration = _with_succession(calibration, task, train.series, encoded(train, task))
    return FitResult(model.replacing(calibration=calibration), held_out)


def predict_part(
    model: Predictor, part: Part, work: Work, *, watch: bool = False
) -> HeldOutPredictions:
    """The predictions for `part`, of which each process makes a share."""
    series = part.take(np.array_split(np.arange(len(part)), work.size)[work.rank]).series
    share = model.answer(series, watch=watch, tell=False).values if len(series) else None
    return HeldOutPredictions(part, np.concatenate([a for a in work.each(share) if a is not None]))


def check_wanted(wanted: Wanted, task: Task) -> None:
    """Refuse a threshold that the task cannot have, before the training that it would waste."""
    for name, target in task.each.items():
        with about_target(name):
            check_wanted(wanted, target)
    if task.each:
        return
    if wanted.false_alarm_rate is not None:
        task.require("false_alarm_rate")
    if wanted and task.classes:
        task.require("positive")
    wanted.check(task.classes)


def _leave_one_out(parts: Parts, dataset: Dataset) -> HeldOutPredictions | None:
    if (held_out := parts.network.held_out) is None:
        return None
    part = dataset.train.distinct.take(held_out.rows.numpy())
    answers = parts.task.answers(held_out.outputs.double()).numpy()
    # A segment that overlaps another group has not really been left out.
    if (inside := dataset.relations.inside()) is not None:
        kept = np.flatnonzero(inside[part.rows])
        part, answers = part.take(kept), answers[kept]
    return HeldOutPredictions(part, answers) if len(part) else None


def _with_threshold(task: Task, scored: Scored, wanted: Wanted) -> Calibration:
    if not task.each:
        outputs = task.sharpened(torch.from_numpy(task.outputs(scored.answers)), scored.calibration)
        threshold = wanted.threshold(task.classes, scored.y, task.answers(outputs).numpy())
        return replace(scored.calibration, threshold=threshold)
    by_target, each = task.split(scored), []
    for name, target in task.each.items():
        with about_target(name):
            if name not in by_target:
                raise InputError("It has no held-out answers to choose a threshold on.")
            each.append(_with_threshold(target, by_target[name][1], wanted))
    return Calibration(each=tuple(each))


def _with_succession(
    calibration: Calibration, task: Task, series: SeriesSet, y: torch.Tensor
) -> Calibration:
    if task.each:
        targets = zip(calibration.of_each(len(task.each)), task.columns_of(y), strict=True)
        each = (
            _with_succession(before, target, series.take(rows.numpy()), labels)
            for before, (target, rows, labels) in targets
        )
        return Calibration(each=tuple(each))
    if "bouts" not in task.offers:
        return calibration
    return replace(calibration, succession=Succession.of(series, y.numpy(), task.size))
