"""The arguments of a run's Trainer, and what the command does around its calls."""

import logging
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet._quiet import quiet_lightning
from otwnet.commands.config._targets import build
from otwnet.commands.runs._devices import choose_devices, processes_per_node
from otwnet.commands.runs._ranks import cluster_environment, is_distributed
from otwnet.commands.training import _sections as sections
from otwnet.commands.training._callbacks import (
    CheckpointFiles,
    Progress,
    RecordEpochs,
    SaveLast,
    StopEarly,
)
from otwnet.commands.training._history import History
from otwnet.data.sets._dataset import Dataset
from otwnet.datamodules import SeriesDataModule
from otwnet.module import OTWNetModule

log = logging.getLogger(__name__)


def trainer_options(
    cfg: DictConfig, module: OTWNetModule, datamodule: Any, dataset: Dataset, history: History
) -> dict[str, Any]:
    """The section `trainer`, with the budget, the callbacks and the logger."""
    accelerator, devices = choose_devices(cfg.trainer)
    options = sections.plain(cfg.trainer) | _budget(cfg, module.default_epochs, dataset)
    users = _users_callbacks(cfg, history, has_val=dataset.val is not None)
    if users and not options["max_epochs"]:
        log.warning("The model is fitted with no epochs, so callbacks see no training.")
    has_users_bar = any(isinstance(callback, ProgressBar) for callback in users)

    stopping = cfg.early_stopping
    test_every = cfg.track_test_every if cfg.track_test else None
    ours: list[Callback] = [RecordEpochs(history, dataset, test_every)]
    if stopping.patience:
        metric = sections.metrics(cfg).get(stopping.monitor.removeprefix("val_"))
        rises = getattr(metric, "higher_is_better", None)
        ours.append(StopEarly(stopping.monitor, stopping.patience, rises=rises))
    ours.append(SaveLast(history, cfg.checkpoint_seconds))
    if cfg.trainer.enable_progress_bar and not has_users_bar:
        ours.append(Progress(history))
    return options | {
        "accelerator": accelerator,
        "devices": devices,
        "strategy": "ddp" if is_distributed(cfg) else "auto",
        "callbacks": [*ours, *users],
        # The history goes to the logger in batches, so only the user's callbacks need it here.
        "logger": bool(users) and (history.logger.for_trainer() or DummyLogger()),
        "plugins": [cluster_environment(cfg), CheckpointFiles(dataset.train)],
        "default_root_dir": cfg.output_dir,
        "enable_progress_bar": has_users_bar,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": not isinstance(datamodule, SeriesDataModule),
    }


def _budget(cfg: DictConfig, default_epochs: int, dataset: Dataset) -> dict[str, int]:
    """`max_epochs` and, where training ends inside an epoch, `max_steps`.

    The model's budget is the steps of its default epochs on one device. More devices, accumulated
    gradients or a limit on the batches shorten an epoch, so they need more epochs.
    """
    options, series, size = cfg.trainer, len(dataset.train.distinct), dataset.options.batch_size
    if options.max_epochs is not None:
        return {"max_epochs": options.max_epochs}
    if (steps := options.get("max_steps", -1)) == -1:
        steps = default_epochs * ceil(series / size)
    batches = ceil(ceil(series / (options.num_nodes * processes_per_node(options))) / size)
    if (limit := options.get("limit_train_batches")) is not None:
        batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
    each = max(1, ceil(batches / options.get("accumulate_grad_batches", 1)))
    return {"max_epochs": ceil(steps / each), **({"max_steps": steps} if steps % each else {})}


def _users_callbacks(cfg: DictConfig, history: History, *, has_val: bool) -> list[Callback]:
    named = sections.named(cfg, "callbacks")
    callbacks = [build(f"callbacks.{name}", section, Callback) for name, section in named.items()]
    for callback in callbacks:
        logging.getLogger("lightning.pytorch.callbacks").setLevel(logging.INFO)
        if isinstance(callback, ModelCheckpoint):  # whose default is the logger's folder
            callback.dirpath = callback.dirpath or str(history.folder.resolve() / "checkpoints")
        if (monitor := str(getattr(callback, "monitor", ""))).startswith("val_") and not has_val:
            raise InputError(f"A callback monitors {monitor}. It needs data.val_fraction=0.2.")
    return callbacks


def finish(trainer: Trainer, module: OTWNetModule, history: History) -> None:
    """Save the last weights, and then go back to the best ones."""
    callbacks: dict[type, Any] = {type(callback): callback for callback in trainer.callbacks}  # type: ignore[attr-defined]
    callbacks[SaveLast].save(trainer)
    history.steps = trainer.global_step
    if stopper := callbacks.get(StopEarly):
        stopper.restore_best(module)
        history.best_epoch = stopper.best_epoch
    # Running statistics can differ between processes; all must test the model that is saved.
    module.load_state_dict(trainer.strategy.broadcast(module.state_dict()))


@contextmanager
def as_a_command() -> Iterator[None]:
    """Quieten Lightning, give its refusals as messages, and let Ctrl-C be a KeyboardInterrupt.

    It answers Ctrl-C and SIGTERM by exiting, after SIGTERM with code 0, and leaves Ctrl-C ignored.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        with quiet_lightning():
            yield
    except SystemExit:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        frames = (frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__))
        is_of_arguments = any(code.co_qualname == "Trainer.__init__" for code in frames)
        is_of_monitor = "conditioned on metric" in str(error)
        if not (is_of_arguments or is_of_monitor or isinstance(error, MisconfigurationException)):
            raise
        raise InputError(f"Lightning refuses the trainer or its callbacks: {error}") from None
