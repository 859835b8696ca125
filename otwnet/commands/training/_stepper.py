"""A run's optimiser steps, by Lightning's Trainer."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from otwnet._errors import InputError
from otwnet.commands.config._targets import build
from otwnet.commands.runs._ranks import cluster_environment, is_distributed
from otwnet.commands.training._early_stopping import StopEarly
from otwnet.commands.training._epochs import Progress, RecordEpochs
from otwnet.commands.training._history import LAST, History
from otwnet.commands.training._last_checkpoint import CheckpointFiles, SaveLast
from otwnet.commands.training._setup import FIXED, Setup
from otwnet.data.modules._modules import GivenDataModule
from otwnet.models.fitting._lightning_module import OTWNetModule
from otwnet.models.fitting._own_scores import OwnScores
from otwnet.models.fitting._silent_trainer import quiet_lightning
from otwnet.models.fitting._start import Started

log = logging.getLogger(__name__)


class Stepper:
    """A Trainer with our callbacks and new ones of the user's, around a model that has started."""

    def __init__(
        self,
        setup: Setup,
        budget: dict[str, int],
        started: Started,
        own: OwnScores,
        history: History,
    ) -> None:
        cfg, dataset, self._history = setup.cfg, started.dataset, history
        self._module = OTWNetModule._around(started, own, **setup.factories)
        self._data = copy(setup.data_module) or GivenDataModule(dataset)
        self._data._dataset = dataset  # which may be a fold's
        stopping, self._stopper = cfg.early_stopping, None
        if stopping.patience:
            metric = own.metrics.get(stopping.monitor.removeprefix("val_"))
            rises = getattr(metric, "higher_is_better", None)
            self._stopper = StopEarly(stopping.monitor, stopping.patience, rises=rises)
        self._saver = SaveLast(history, cfg.checkpoint_seconds)
        options = setup.trainer | budget | FIXED
        options |= {"strategy": "ddp" if is_distributed(cfg) else "auto"}
        options["plugins"] = [cluster_environment(cfg), CheckpointFiles(started)]
        with _interruptible():
            theirs = _built(setup.callbacks, history.folder, has_val=dataset.val is not None)
            if theirs:
                # Ours write to the logger in batches, so only the user's need the Trainer's.
                options["logger"] = history.logger.for_trainer() or DummyLogger()
                options["enable_progress_bar"] = any(isinstance(one, ProgressBar) for one in theirs)
                logging.getLogger("lightning.pytorch.callbacks").setLevel(logging.INFO)
                if not budget["max_epochs"]:
                    log.warning("The model is fitted with no epochs, so callbacks see no training.")
            has_bar = cfg.trainer.enable_progress_bar and not options["enable_progress_bar"]
            epochs = RecordEpochs(history, cfg.track_test_every)
            # The saver comes after the callbacks whose state it saves.
            ours = epochs, self._stopper, self._saver, Progress(history) if has_bar else None
            options |= {
                "callbacks": [*filter(None, ours), *theirs],
                "default_root_dir": cfg.output_dir,
            }
            try:
                self._trainer = Trainer(**options)
            except (RuntimeError, TypeError, ValueError) as error:
                raise MisconfigurationException(error) from None

    def train(self) -> dict[str, Any]:
        """Go on from last.ckpt, if there is one. Returns what metrics.json says of the steps."""
        trainer, module, last = self._trainer, self._module, self._history.folder / LAST
        if trainer.max_epochs == 0:
            return {"steps": 0}
        if resumed := last if last.exists() else None:
            log.info("Resuming from %s", last)
        with _interruptible():
            trainer.fit(module, self._data, ckpt_path=resumed, weights_only=True)
            with self._history.clock.paused():
                self._saver.save(trainer)
        if self._stopper:
            self._stopper.restore_best(module)
        # Running statistics can differ between processes; all must test the model that is saved.
        module.load_state_dict(trainer.strategy.broadcast(module.state_dict()))
        return {
            "best_epoch": self._stopper and self._stopper.best_epoch,
            "steps": trainer.global_step,
        }

    def test(self) -> None:
        """For the hooks of the user's own parts; the run's scores do not come from this."""
        with _interruptible():
            self._trainer.test(self._module, self._data, verbose=False)


def _built(sections: dict[str, Any], folder: Path, *, has_val: bool) -> list[Callback]:
    built = [build(f"callbacks.{name}", section, Callback) for name, section in sections.items()]
    for callback in built:
        if isinstance(callback, ModelCheckpoint):  # whose default is the logger's folder
            callback.dirpath = callback.dirpath or str(folder.resolve() / "checkpoints")
        if (monitor := str(getattr(callback, "monitor", ""))).startswith("val_") and not has_val:
            raise InputError(f"A callback monitors {monitor}. It needs data.val_fraction=0.2.")
    return built


@contextmanager
def _interruptible() -> Iterator[None]:
    """Quieten Lightning, and turn its answer to Ctrl-C and SIGTERM back into a KeyboardInterrupt.

    It exits the process, after SIGTERM with code 0, and leaves Ctrl-C ignored.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        with quiet_lightning():
            yield
    except SystemExit:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
    except (MisconfigurationException, RuntimeError) as error:  # it checks these only as it fits
        if isinstance(error, RuntimeError) and "conditioned on metric" not in str(error):
            raise
        raise InputError(f"Lightning refuses the trainer or its callbacks: {error}") from None
