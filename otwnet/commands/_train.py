"""`otwnet train`: fit a model, test it once, and write the run's files."""

import logging
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._data_section import build_data
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import RunLogger, run_logger
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.training._early_stopping import StopEarly
from otwnet.commands.training._history import Clock, History
from otwnet.commands.training._last_checkpoint import LAST, CheckpointFiles, SaveLast
from otwnet.commands.training._progress import Progress
from otwnet.commands.training._trainer import build_trainer, interruptible, trainer_options
from otwnet.data._labels import label_text
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models._checkpoint import save_model
from otwnet.models._fit import quiet_lightning
from otwnet.models._lightning_module import ClassifierModule
from otwnet.reporting._settings import as_typed
from otwnet.reporting._training_plots import plot_confusion, plot_curves

log = logging.getLogger(__name__)

Metrics = dict[str, Any]


def train(cfg: DictConfig) -> Metrics:
    """Train in `cfg.output_dir`, going on from its last.ckpt if there is one."""
    options = trainer_options(cfg)
    data = build_data(cfg)
    _check_splits(cfg, data)
    if is_follower(cfg):
        return _Run(cfg, data, RunLogger()).fit_and_test(options)

    log.info("Training %s on %s.", cfg.model.name, data.name)
    with run_logger(cfg) as logger:
        run = _Run(cfg, data, logger)
        metrics = run.fit_and_test(options)
        run.plot(metrics)
        save_metrics(cfg, metrics)
        _summarise(metrics, run.folder)
    return metrics


class _Run:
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
                save_model(self.folder / "model.ckpt", self.module.predictor())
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
        self.module = module = ClassifierModule(config, self.data, seed=self.cfg.seed)
        epochs = module.default_epochs if options["max_epochs"] is None else options["max_epochs"]
        progress = Progress(self.history) if self.cfg.trainer.enable_progress_bar else None
        # The saver comes after the callbacks whose state it saves.
        steps = (self.history, self.stopper, self.saver, progress)
        callbacks: list[Callback] = [step for step in steps if step is not None]
        trainer = build_trainer(options, epochs, callbacks, CheckpointFiles(self.data))

        last = self.folder / LAST
        if epochs == 0:
            if not is_follower(self.cfg):
                save_model(last, module.predictor())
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
            assert self.module.confusion is not None
            right, total = int(self.module.confusion.trace()), int(self.module.confusion.sum())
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
        if self.module.confusion is not None:
            names = [label_text(label) for label in self.data.classes]
            counts = self.module.confusion.numpy()
            plot_confusion(self.folder / "confusion.png", counts, names, title=f"{title}, test set")


def _check_splits(cfg: DictConfig, data: SeriesDataModule) -> None:
    if cfg.early_stopping.patience and data.val is None:
        raise InputError(
            "Early stopping needs a validation split, as the test set must choose nothing. "
            "Add data.val_fraction=0.2."
        )
    if cfg.track_test and data.test is None:
        raise InputError("track_test=true needs a test set. Add data.test=..., or leave it out.")


def _summarise(metrics: Metrics, folder: Path) -> None:
    epochs = metrics["epochs"]
    fitted = (
        f"Trained for {epochs} epoch{'s' * (epochs > 1)}" if epochs else "Fitted with no epochs"
    )
    details = [f"{key}={as_typed(value)}" for key, value in metrics.get("chosen", {}).items()]
    if "best_epoch" in metrics:
        details.append(f"the weights of epoch {metrics['best_epoch']}")
    using = f", with {' and '.join(details)}" if details else ""
    log.info("%s in %.1f s%s.", fitted, metrics["fit_seconds"], using)
    if "val_accuracy" in metrics:
        log.info("Validation error: %.4f", 1 - metrics["val_accuracy"])
    if "test_error" in metrics:
        error, total = metrics["test_error"], metrics["test_series"]
        log.info("Test error: %.4f (%d of %d series)", error, round(error * total), total)
    else:
        log.info("There is no test set, so no test error.")
    log.info("The model is %s, with its metrics and plots beside it.", folder / "model.ckpt")
