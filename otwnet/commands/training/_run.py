"""One fit of one model in a folder, from the start or from last.ckpt."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig

from otwnet.commands.predicting._assessment import Assessment
from otwnet.commands.predicting._each_target import models_of, prefixed
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.commands.runs._ranks import cpu_group, is_follower
from otwnet.commands.training._history import LAST, Clock, History
from otwnet.commands.training._setup import Setup
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._related import stated_groups
from otwnet.models._predictor import Predictor
from otwnet.models._work import Work
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._fit import fit
from otwnet.models.fitting._own_scores import OwnScores
from otwnet.models.fitting._start import Answered, Started

log = logging.getLogger(__name__)


class Run:
    """All processes of a run make the same calls to it."""

    def __init__(self, setup: Setup, dataset: Dataset, logger: RunLogger, folder: Path) -> None:
        self.setup, self.dataset, self.folder = setup, dataset, folder
        self.cfg: DictConfig = setup.cfg
        self.history = History(Clock(), logger, folder)
        self._facts: dict[str, Any] = {"steps": 0}
        self._stepper: Any = None

    def fit(self, *, folds: Answered | None = None, wanted: Wanted | None = None) -> None:
        cfg, setup, clock = self.cfg, self.setup, self.history.clock
        saving = self.folder, cfg.checkpoint_seconds, self.dataset.train.digest()
        work = Work(setup.device, cpu_group(cfg), cfg.trainer.enable_progress_bar, *saving)
        options = {"seed": cfg.seed, "init_from": setup.init_from, "custom": setup.custom}
        with clock.running():
            self.model, self.held_out = fit(
                setup.model,
                self.dataset,
                steps=self._steps,
                folds=folds,
                work=work,
                wanted=wanted,
                **options,
            )
        if not self.history.rows and not is_follower(cfg):
            self.model.save(self.folder / LAST)
            self.history.publish()

    def _steps(self, started: Started) -> None:
        self.started, self.own = started, OwnScores(self.setup.metrics, started.parts.task)
        self.history.follow(started, list(self.own.metrics), tracks_test=self.cfg.track_test)
        budget = self.setup.budget(started)
        if not budget["max_epochs"] and (unused := list(self.setup.factories)):
            log.warning("No step is taken, so model.%s is unused. Set model.steps.", unused[0])
        if budget["max_epochs"] or self.setup.wants_lightning:
            from otwnet.commands.training._stepper import Stepper

            self._stepper = Stepper(self.setup, budget, started, self.own, self.history)
            self._facts = self._stepper.train()
        self._facts["fit_seconds"] = self.history.clock.seconds

    def test(self) -> Assessment | None:
        """The saved model on the test set."""
        part = self.dataset.test
        if part is None or self.setup.trainer.get("limit_test_batches") == 0:
            return None
        if self._stepper and self.setup.wants_lightning:
            self._stepper.test()
        answered = self.started.answered(self.model, part, watch=True)
        scored = answered.scored(self.model.task)._replace(
            groups=stated_groups(part.series), calibration=self.model.calibration
        )
        seen, caveat = self.model.has_seen(part.series), self.dataset.test_caveat
        return Assessment("test", self.model.task, scored, seen, self.own, caveat)

    def assess(self, split: str) -> Assessment | None:
        """The held-out answers of "cv", "val" or "loo"; None where there are no such."""
        if (answered := self.held_out.get(split)) is None:
            return None
        task, source = self.model.task, self.started.source
        seen = source.has_seen(answered.part.series) if source else None
        return Assessment(
            split, task, answered.scored(task), seen, self.own, self.dataset.relations.caveat
        )

    def before(self, assessment: Assessment) -> Assessment | None:
        """The same assessment of the model that was fine-tuned, if that had the same task."""
        source: Predictor | None = self.started.source
        if source is None or source.task is not self.model.task:
            return None
        part = (
            self.dataset.test
            if assessment.split == "test"
            else self.held_out[assessment.split].part
        )
        assert part is not None
        answers = self.started.answered(source, part).answers
        scored = assessment.scored._replace(answers=answers, calibration=source.calibration)
        return replace(assessment, scored=scored, over_folds={})

    def facts(self) -> dict[str, Any]:
        """What metrics.json says of the fit itself."""
        rows, network, tracked = self.history.rows, self.model.network, self.history.tracked
        left_open = [key for key, value in self.cfg.model.items() if value == "auto"]
        chosen = {key: network.config.get(key, "auto") for key in left_open}
        val = self.held_out.get("val")
        facts: dict[str, Any] = {k: v for row in rows[-1:] for k, v in row.items() if "train_" in k}
        facts |= {
            "val_loss": val and val.loss(self.model.task),
            f"lowest_{tracked}": min(
                (row[tracked] for row in rows if tracked in row), default=None
            ),
            "epochs": len(rows),
            **self._facts,
            "compile_seconds": self.history.clock.compile_seconds,
            "threads": torch.get_num_threads(),
            "devices": self.started.work.size,
            "chosen": {key: value for key, value in chosen.items() if value != "auto"} or None,
            "members": network.member_weights() or None,
            "static": self.model.preprocessor.static_names or None,
            "targets": list(self.model.task.each) or None,
        }
        for target, model in models_of(self.model).items():
            if threshold := model.calibration.threshold:
                facts |= prefixed(target, {"threshold": threshold.probability})
        if alarm := self.model.calibration.alarm:
            facts |= {"threshold": alarm.score, "false_alarm_rate": alarm.rate}
        return {key: value for key, value in facts.items() if value is not None}
