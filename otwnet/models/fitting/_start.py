"""A model between its start and its calibration, which is when optimiser steps may be taken."""

import math
import os
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data._fingerprints import Fingerprints
from otwnet.data._novelty import NoveltyScale
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._room import free_memory
from otwnet.data._series import SeriesSet
from otwnet.data.sets._dataset import NAMES, Dataset
from otwnet.data.sets._part import Part
from otwnet.distances._arguments import count, flag, number
from otwnet.models._checkpoint import Parts
from otwnet.models._config import Config, plain
from otwnet.models._predictor import Predictor, load
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.calibration._alarm import Alarm
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.calibration._succession import Succession
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting import _fine_tuning
from otwnet.models.heads._ridge import TUNED_SERIES
from otwnet.models.networks._custom import Custom
from otwnet.models.networks._network import hidden_sizes
from otwnet.models.networks._table import network_class
from otwnet.models.tasks._several import Several
from otwnet.models.tasks._table import task_of
from otwnet.models.tasks._task import Scored, Task, about_target

SURELY_FREE = 1e8  # bytes, for which the system is not asked
DERIVED_KEYS = ("length_channel", "members", "static")  # of a config; they follow from the data


class Answered(NamedTuple):
    """The `answers` for the series of a `part`, from a model that did not learn from them."""

    part: Part
    answers: np.ndarray

    def scored(self, task: Task) -> Scored:
        return Scored(encoded(self.part, task).numpy(), self.answers, self.part.groups)

    def loss(self, task: Task) -> float:
        outputs, weights = torch.from_numpy(task.outputs(self.answers)), self.part.weights
        losses = task.losses(outputs, encoded(self.part, task)).numpy()
        return float((losses if weights is None else losses * weights).mean())


class Result(NamedTuple):
    model: Predictor
    held_out: dict[str, Answered]  # by "cv", "loo" and "val", as far as there are any


@dataclass
class Started:
    parts: Parts
    dataset: Dataset
    train: TrainingSet  # the distinct series of `dataset.train`, preprocessed
    seed: int
    work: Work
    wanted: Wanted
    source: Predictor | None  # that is being fine-tuned

    @classmethod
    def of(
        cls,
        config: Config,
        dataset: Dataset,
        *,
        seed: int = 0,
        init_from: str | os.PathLike[str] | Predictor | None = None,
        custom: Custom | None = None,
        work: Work | None = None,
        wanted: Wanted | None = None,
    ) -> Self:
        """Preprocess, and start the network from the series or from the checkpoint `init_from`."""
        config, work = _checked(plain(config)), work or Work()
        wanted = Wanted() if wanted is None else wanted
        task, generator = task_of(dataset), torch.Generator().manual_seed(seed)
        source = None if init_from is None else _loaded(init_from, custom)
        if source is None:
            config = task.settings(config)
            fitted = dataset.preprocessor(robust=flag("robust", config.get("robust", False)))
        else:
            for one in (task, source.task):
                one.require("init_from")
            config = _fine_tuning.merged(config, source)
            fitted = _fine_tuning.preprocessor(source, dataset)
            task = _fine_tuning.task(source, config, task)
        goes_on = source is not None and source.task is task
        if isinstance(task, Several):  # its classes have weights for each target, not each series
            given = dataset.train
            task = task.weighted(
                dataset.options.class_weight, encoded(given, task).numpy(), given.weights
            )
            source = source.replacing(task=task) if source and goes_on else source
        check_wanted(wanted, task)
        for name, part in dataset.parts.items():
            values = part.at_hand(seed)[0]
            sampled = f"{len(values):,} sampled " * (len(values) < len(part))
            fitted.report_on(values, sampled + NAMES[name])
        config = {key: config[key] for key in config if key not in DERIVED_KEYS}
        config |= {"static": fitted.static.sizes} if fitted.static else {}
        config |= {"length_channel": True} if fitted.length_channel else {}

        distinct = dataset.train.distinct
        if "hidden_sizes" in config:
            _check_room(config, len(distinct), fitted)
        train = _training_set(distinct, fitted, task, dataset.options.seed)
        prints = Fingerprints.of(distinct.keys, distinct.at_hand(seed)[0])
        if source is None:
            network = network_class(config, custom).from_data(config, train, generator, work)
        else:
            network = _fine_tuning.network(source, config, train, generator, work)
            prints = prints.beside(source.parts.fingerprints)
        count("steps", network.config["steps"], least=0)
        groups = None if train.groups is None else train.groups.numpy()
        scale = NoveltyScale.fit(train.x.numpy(), groups, seed)
        calibration = source.calibration.only_sharpness() if source and goes_on else Calibration()
        parts = Parts(network.cpu(), fitted, task, calibration, scale, prints)
        return cls(parts, dataset, train, seed, work, wanted, source)

    @property
    def default_epochs(self) -> int:
        """The model's own budget of steps, in whole epochs on one device."""
        batches = math.ceil(len(self.dataset.train.distinct) / self.dataset.options.batch_size)
        return math.ceil(self.parts.network.config["steps"] / batches)

    def calibrated(self, folds: Answered | None = None, *, is_last: bool = False) -> Result:
        """A copy of the model as it is now, calibrated on the most held-out answers there are.

        Those are of the `folds`, else leave-one-out, else of the validation split. If this
        `is_last`, nothing will touch the network again, so it needs no copy.
        """
        parts, task, val = self.parts, self.parts.task, self.dataset.val
        network = parts.network if is_last else deepcopy(parts.network)
        bare = parts._replace(network=network, calibration=Calibration())
        model = Predictor(bare).to(self.work.device)
        found = {"cv": folds, "loo": self._left_out(), "val": val and self.answered(model, val)}
        held_out = {name: answered for name, answered in found.items() if answered}
        if not held_out and "false_alarm_rate" in task.offers:
            raise InputError(
                "Every segment overlaps those of other stretches, so none can be held out to set "
                "the threshold. Give a longer recording, or shorten data.segment_length."
            )
        if not held_out and self.wanted:
            raise InputError(
                "A threshold is chosen on held-out answers, and this model has none. Use "
                "sliding_otwnet or otw_ensemble, or train with cv=5 or data.val_fraction=0.2."
            )
        calibration = parts.calibration
        if held_out:
            best = next(iter(held_out.values()))
            scored = best.scored(task)
            calibration = task.calibration(scored, best.part.weights)
            if self.wanted:
                calibration = self._with_threshold(task, scored._replace(calibration=calibration))
            if "false_alarm_rate" in task.offers:
                alarm = Alarm.of(scored.answers[:, 0], self.wanted.false_alarm_rate)
                calibration = replace(calibration, alarm=alarm)
        if (train := self.dataset.train).series.spans is not None:
            calibration = _with_succession(calibration, task, train.series, encoded(train, task))
        return Result(model.replacing(calibration=calibration), held_out)

    def _with_threshold(self, task: Task, scored: Scored) -> Calibration:
        if not task.each:
            outputs = task.sharpened(
                torch.from_numpy(task.outputs(scored.answers)), scored.calibration
            )
            chosen = self.wanted.threshold(task.classes, scored.y, task.answers(outputs).numpy())
            return replace(scored.calibration, threshold=chosen)
        found, each = task.split(scored), []
        for name, own in task.each.items():
            with about_target(name):
                if name not in found:
                    raise InputError("It has no held-out answers to choose a threshold on.")
                each.append(self._with_threshold(own, found[name][1]))
        return Calibration(each=tuple(each))

    def answered(self, model: Predictor, part: Part, *, watch: bool = False) -> Answered:
        """The answers of `model` for `part`, of which each process makes a share."""
        shares = np.array_split(np.arange(len(part)), self.work.size)
        own = part.take(shares[self.work.rank]).series
        mine = model.answer(own, watch=watch, tell=False).values if len(own) else None
        return Answered(part, np.concatenate([a for a in self.work.each(mine) if a is not None]))

    def _left_out(self) -> Answered | None:
        if (held_out := self.parts.network.held_out) is None:
            return None
        rows = held_out.rows if self.train.places is None else self.train.places[held_out.rows]
        part = self.dataset.train.distinct.take(rows.numpy())
        answers = self.parts.task.answers(held_out.outputs.double()).numpy()
        # A segment that overlaps another group has not really been left out.
        if (inside := self.dataset.relations.inside()) is not None:
            kept = np.flatnonzero(inside[part.rows])
            part, answers = part.take(kept), answers[kept]
        return Answered(part, answers) if len(part) else None


def _with_succession(
    calibration: Calibration, task: Task, series: SeriesSet, y: torch.Tensor
) -> Calibration:
    if task.each:
        each = zip(calibration.of_each(len(task.each)), task.columns_of(y), strict=True)
        found = (
            _with_succession(one, own, series.take(rows.numpy()), labels)
            for one, (own, rows, labels) in each
        )
        return Calibration(each=tuple(found))
    if "bouts" not in task.offers:
        return calibration
    return replace(calibration, succession=Succession.of(series, y.numpy(), task.size))


def check_wanted(wanted: Wanted, task: Task) -> None:
    for name, own in task.each.items():
        with about_target(name):
            check_wanted(wanted, own)
    if task.each:
        return
    if wanted.false_alarm_rate is not None:
        task.require("false_alarm_rate")
    if wanted and task.classes:
        task.require("positive")
    wanted.check(task.classes)


def task_for(config: Config, dataset: Dataset, init_from: Any, custom: Custom | None) -> Task:
    """The task that a fit with these arguments will have."""
    task = task_of(dataset)
    if init_from is None:
        return task
    source = _loaded(init_from, custom)
    return _fine_tuning.task(source, _fine_tuning.merged(config, source), task)


def _loaded(init_from: Any, custom: Custom | None) -> Predictor:
    return init_from if isinstance(init_from, Predictor) else load(init_from, custom=custom)


def _checked(config: Config) -> Config:
    number("lr", config["lr"], positive=True)
    number("weight_decay", config["weight_decay"])
    if (smoothing := number("label_smoothing", config.get("label_smoothing", 0.0))) >= 1:
        raise InputError(f"label_smoothing must be below 1, not {smoothing:g}.")
    return config


def _check_room(config: Config, series: int, fitted: Preprocessor) -> None:
    """Refuse, before any of it is built, a network that is plainly too large."""
    sizes = hidden_sizes(config)
    # A sliding prototype has four features for each series; a weight, a gradient and two moments.
    first = min(series, TUNED_SERIES) if "taps" in config else fitted.channels * fitted.length
    needed = 16 * sum(a * b for a, b in pairwise([first, *sizes]))
    if needed > SURELY_FREE and needed > (free := free_memory()):
        raise InputError(
            f"model.hidden_sizes={sizes} needs at least {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Use smaller sizes."
        )


def encoded(part: Part, task: Task) -> torch.Tensor:
    """The labels as `task` encodes them, which after fine-tuning may know more classes."""
    assert part.series.labels is not None
    return torch.from_numpy(task.encode(part.series.labels.tolist()))


def _training_set(part: Part, fitted: Preprocessor, task: Task, seed: int) -> TrainingSet:
    """The series of `part` or, if they are streamed, their sample."""
    weights = None if part.weights is None else torch.tensor(part.weights, dtype=torch.float32)
    groups = None if part.groups is None else torch.from_numpy(part.groups)
    whole = TrainingSet(part.split(fitted).x, encoded(part, task), task, weights, groups)
    whole = whole._replace(static=part.static(fitted))
    if (sample := part.sample(seed)) is None:
        return whole
    places = torch.from_numpy(sample)
    return whole.take(places)._replace(x=whole.x[places], whole=whole, places=places)
