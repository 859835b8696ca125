"""One fit of one model, from the start or from last.ckpt, and its scores."""

import logging
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from omegaconf import DictConfig, OmegaConf

from otwnet.commands.runs._loggers import RunLogger
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training._early_stopping import StopEarly
from otwnet.commands.training._history import Clock, History
from otwnet.commands.training._last_checkpoint import LAST, CheckpointFiles, SaveLast
from otwnet.commands.training._progress import Progress
from otwnet.commands.training._trainer import build_trainer, interruptible
from otwnet.data._labels import label_text
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models._fit import quiet_lightning
from otwnet.models._lightning_module import OTWNetModule
from otwnet.reporting._training_plots import plot_confusion, plot_curves

log = logging.getLogger(__name__)

Metrics = dict[str, Any]


class Run:
    """A model, its data and its callbacks, in the folder `cfg.output_dir`."""

    def __init__(self, cfg: DictConfig, data: SeriesDataModule, logger: RunLogger) -> None:
        self.cfg, self.data, self.folder = cfg, data, Path(cfg.output_dir)
        self.clock = Clock()
        test_every = cfg.track_test_every if cfg.track_test else None
        self.history = History(data, self.clock, logger, test_every=test_every)
        self.saver = SaveLast(self.folder, self.history, cfg.checkpoint_seconds)
        stopping = cfg.early_stopping
        self.stopper = StopEarly(stopping.monitor, stopping.patience) if stopping.patience else None

    def fit_and_test(self, options: dict[str, Any]) -> Metrics:
        """Every process of a distributed run does this together."""
        with quiet_lightning(), interruptible():
            with self.clock.running():
                trainer = self._fit(options)
                seconds = self.clock.seconds
            if trainer.is_global_zero:
                self.module.predictor().save(self.folder / "model.ckpt")
            scores = self._evaluate(trainer)

        rows, chosen = self.history.rows, self.module.network.config
        automatic = {key: chosen[key] for key, value in self.cfg.model.items() if value == "auto"}
        tracked = [row["test_error"] for row in rows if "test_error" in row]
        metrics = {
            "dataset": self.data.name,
            "model": self.cfg.model.name,
            **scores,
            **{key: rows[-1].get(key) for key in ("train_loss", "train_accuracy") if rows},
            "lowest_test_error": min(tracked, default=None),
            "epochs": len(rows),
            "best_epoch": self.stopper.best_epoch if self.stopper and rows else None,
            "steps": trainer.global_step,
            "fit_seconds": seconds,
            "compile_seconds": self.clock.compile_seconds,
            "threads": torch.get_num_threads(),
            "devices": trainer.world_size,
            "chosen": automatic or None,
        }
        return {key: value for key, value in metrics.items() if value is not None}

    def _fit(self, options: dict[str, Any]) -> Trainer:
        config: Any = OmegaConf.to_container(self.cfg.model, resolve=True)
        self.module = module = OTWNetModule(config, self.data, seed=self.cfg.seed)
        epochs = module.default_epochs if options["max_epochs"] is None else options["max_epochs"]
        progress = Progress(self.history) if self.cfg.trainer.enable_progress_bar else None
        # The saver comes after the callbacks whose state it saves.
        steps = (self.history, self.stopper, self.saver, progress)
        callbacks: list[Callback] = [step for step in steps if step is not None]
        trainer = build_trainer(options, epochs, callbacks, CheckpointFiles(self.data))

        last = self.folder / LAST
        if epochs == 0:
            if not is_follower(self.cfg):
                module.predictor().save(last)
                self.history.publish(self.folder)
            return trainer
        if last.exists():
            log.info("Resuming from %s", last)
        trainer.fit(module, self.data, ckpt_path=last if last.exists() else None, weights_only=True)
        with self.clock.paused():
            self.saver.save(trainer)
        if self.stopper:
            self.stopper.restore_best(module)
        # Running statistics can differ between processes; all must test the model that is saved.
        module.load_state_dict(trainer.strategy.broadcast(module.state_dict()))
        return trainer

    def _evaluate(self, trainer: Trainer) -> Metrics:
        scores: Metrics = {}
        if self.data.test is not None:
            trainer.test(self.module, self.data, verbose=False)
            predicted = self.module.answers["test"].argmax(1)
            self.confusion = self.module.task.confusion(self.data.test.y.numpy(), predicted)
            right, total = int(self.confusion.trace()), int(self.confusion.sum())
            scores |= {
                "test_accuracy": right / total,
                "test_error": (total - right) / total,
                "test_series": total,
            }
        if self.data.val is not None:
            scores |= trainer.validate(self.module, self.data, verbose=False)[0]
        return scores

    def plot(self, metrics: Metrics) -> None:
        title = f"{metrics['model']} on {metrics['dataset']}"
        error = metrics.get("test_error")
        plot_curves(self.folder / "curves.png", self.history.rows, title=title, test_error=error)
        if self.data.test is not None:
            names = [label_text(label) for label in self.data.classes]
            counts = self.confusion
            plot_confusion(self.folder / "confusion.png", counts, names, title=f"{title}, test set")
