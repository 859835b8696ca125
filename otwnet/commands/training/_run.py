"""One fit of one model, from the start or from last.ckpt."""

import logging
from pathlib import Path
from typing import Any

import torch
from lightning import Callback
from omegaconf import DictConfig

from otwnet.commands.runs._loggers import RunLogger
from otwnet.commands.runs._ranks import cpu_group, is_follower
from otwnet.commands.training._assessment import Assessment
from otwnet.commands.training._early_stopping import StopEarly
from otwnet.commands.training._history import Clock, History
from otwnet.commands.training._last_checkpoint import LAST, CheckpointFiles, SaveLast
from otwnet.commands.training._model_section import build_module
from otwnet.commands.training._progress import Progress
from otwnet.commands.training._trainer import budget, build_trainer, own_device
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models.large._work import Work

log = logging.getLogger(__name__)


class Run:
    """A model, its data and its callbacks. All processes of a run make the same calls to it."""

    def __init__(
        self, cfg: DictConfig, data: SeriesDataModule, logger: RunLogger, folder: Path
    ) -> None:
        self.cfg, self.data, self.folder = cfg, data, folder
        self.clock = Clock()
        test_every = cfg.track_test_every if cfg.track_test else None
        self.history = History(data, self.clock, logger, test_every=test_every)
        self.saver = SaveLast(folder, self.history, cfg.checkpoint_seconds)
        stopping = cfg.early_stopping
        self.stopper = StopEarly(stopping.monitor, stopping.patience) if stopping.patience else None

    def fit(self, options: dict[str, Any]) -> None:
        """Train with a Trainer that has these `options`."""
        with self.clock.running():
            self._fit(options)
            self.seconds = self.clock.seconds

    def _fit(self, options: dict[str, Any]) -> None:
        cfg, train = self.cfg, self.data.train
        assert train is not None
        saving = self.folder, cfg.checkpoint_seconds, train.digest()
        with Work(cpu_group(cfg), cfg.trainer.enable_progress_bar, *saving).applied():
            self.module = module = build_module(cfg, self.data, own_device(options))
        options = options | budget(options, module.default_epochs, self.data)
        progress = Progress(self.history) if self.cfg.trainer.enable_progress_bar else None
        # The saver comes after the callbacks whose state it saves.
        steps = (self.history, self.stopper, self.saver, progress)
        callbacks: list[Callback] = [step for step in steps if step is not None]
        self.trainer = trainer = build_trainer(options, callbacks, CheckpointFiles(self.data))

        last = self.folder / LAST
        if options["max_epochs"] == 0:
            if unused := [key for key in ("optimizer", "scheduler") if self.cfg.model.get(key)]:
                log.warning("No step is taken, so model.%s is unused. Set model.steps.", unused[0])
            if not is_follower(self.cfg):
                module.predictor().save(last)
                self.history.publish(self.folder)
            return
        if last.exists():
            log.info("Resuming from %s", last)
        trainer.fit(module, self.data, ckpt_path=last if last.exists() else None, weights_only=True)
        with self.clock.paused():
            self.saver.save(trainer)
        if self.stopper:
            self.stopper.restore_best(module)
        # Running statistics can differ between processes; all must test the model that is saved.
        module.load_state_dict(trainer.strategy.broadcast(module.state_dict()))

    def assess(self, split: str) -> Assessment | None:
        """The fitted model on "test", "val" or "loo"; None where there is no such thing."""
        module = self.module
        if split == "loo":
            answered = module._left_out(self.data)
        elif getattr(self.data, split) is None:
            return None
        else:
            module.answered.pop(split, None)
            loop = self.trainer.test if split == "test" else self.trainer.validate
            loop(module, self.data, verbose=False)
            answered = module.answered.get(split)  # the Trainer may be set to skip the loop
        if answered is None:
            return None
        y, answers = answered
        labels = self.data.series["test"].labels if split == "test" else None
        if labels is not None and len(labels) == len(y):
            y = module.task.encode(labels.tolist())  # which tells unseen labels apart
        return Assessment(split, module.task, y, answers)

    def facts(self) -> dict[str, Any]:
        """What metrics.json says of the fit itself."""
        rows, chosen = self.history.rows, self.module.network.config
        left_open = [key for key, value in self.cfg.model.items() if value == "auto"]
        automatic = {key: chosen[key] for key in left_open if chosen.get(key, "auto") != "auto"}
        tracked = [row[self.history.tracked] for row in rows if self.history.tracked in row]
        last = rows[-1] if rows else {}
        facts = {
            **{key: value for key, value in last.items() if key.startswith("train_")},
            "val_loss": self.module.val_loss,
            f"lowest_{self.history.tracked}": min(tracked, default=None),
            "epochs": len(rows),
            "best_epoch": self.stopper.best_epoch if self.stopper and rows else None,
            "steps": self.trainer.global_step,
            "fit_seconds": self.seconds,
            "compile_seconds": self.clock.compile_seconds,
            "threads": torch.get_num_threads(),
            "devices": self.trainer.world_size,
            "chosen": automatic or None,
        }
        return {key: value for key, value in facts.items() if value is not None}
