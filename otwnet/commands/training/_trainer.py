"""Lightning's Trainer, set up from the `trainer` section."""

import inspect
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._checks import suggest
from otwnet.commands.config._targets import build, locate
from otwnet.commands.runs._devices import choose_devices
from otwnet.commands.runs._ranks import cluster_environment, is_distributed
from otwnet.commands.training._last_checkpoint import SaveLast
from otwnet.commands.training._progress import Progress
from otwnet.data.modules._series_module import SeriesDataModule

log = logging.getLogger(__name__)

# The command has its own logger, checkpoints and progress bar, and the loaders shard themselves.
_FIXED = {
    "logger": False,
    "enable_checkpointing": True,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
_RESERVED = {*_FIXED, "callbacks", "plugins", "default_root_dir"} - {"enable_progress_bar"}
_INSTEAD = {"callbacks": "Use +callbacks.<name>._target_=...", "logger": "Use logger=..."}


def trainer_options(cfg: DictConfig) -> dict[str, Any]:
    """The Trainer's arguments as far as the config decides them, checked before any work."""
    options: Any = OmegaConf.to_container(cfg.trainer, resolve=True)
    allowed = inspect.signature(Trainer).parameters.keys() - _RESERVED
    for key in options.keys() - allowed:
        advice = "otwnet sets it." if key in _RESERVED else suggest(key, sorted(allowed))
        advice = _INSTEAD.get(key, advice)
        raise InputError(f"trainer.{key} cannot be set. {advice}")
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    sections = config.get("callbacks") or {}
    if not isinstance(sections, dict) or "_target_" in sections:
        raise InputError("Each callback needs a name, as in +callbacks.<name>._target_=...")
    callbacks = {name: section for name, section in sections.items() if section is not None}
    for name, section in callbacks.items():
        locate(f"callbacks.{name}", section)
    accelerator, devices = choose_devices(options)
    return {
        **options,
        **_FIXED,
        "callbacks": callbacks,
        "accelerator": accelerator,
        "devices": devices,
        "strategy": "ddp" if is_distributed(cfg) else "auto",
        "default_root_dir": cfg.output_dir,
        "plugins": [cluster_environment(cfg)],
    }


def own_device(options: dict[str, Any]) -> str:
    """The CUDA device that a Trainer with these options will give this process, or the CPU."""
    if options["accelerator"] != "cuda":
        return "cpu"
    devices, rank = options["devices"], options["plugins"][0].local_rank()
    return f"cuda:{rank if isinstance(devices, int) else devices[rank]}"


def budget(options: dict[str, Any], default_epochs: int, data: SeriesDataModule) -> dict[str, int]:
    """`max_epochs` and, where training ends inside an epoch, `max_steps`.

    The model's budget is the steps of `default_epochs` on one device. More devices, accumulated
    gradients or a limit on the batches make an epoch take fewer steps, so they need more epochs.
    """
    if options["max_epochs"] is not None:
        return {"max_epochs": options["max_epochs"]}
    assert data.train is not None
    series, devices = len(data.train.y), options["devices"]
    steps = options.get("max_steps", -1)
    if steps == -1:
        steps = default_epochs * ceil(series / data.batch_size)
    processes = options["num_nodes"] * (devices if isinstance(devices, int) else len(devices))
    batches = ceil(ceil(series / processes) / data.batch_size)
    if (limit := options.get("limit_train_batches")) is not None:
        batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
    each = max(1, ceil(batches / options.get("accumulate_grad_batches", 1)))
    return {"max_epochs": ceil(steps / each), **({"max_steps": steps} if steps % each else {})}


def build_trainer(
    options: dict[str, Any], callbacks: list[Callback], files: CheckpointIO
) -> Trainer:
    """A Trainer with our `callbacks`, a `SaveLast` among them, and new ones of the user's."""
    saver = next(callback for callback in callbacks if isinstance(callback, SaveLast))
    options = options | {"plugins": [*options["plugins"], files]}
    theirs = _build_callbacks(options.pop("callbacks"), saver.folder)
    for monitor in (str(getattr(one, "monitor", "")) for one in theirs):
        if monitor.startswith("val_") and "val_loss" not in saver.history.names:
            raise InputError(f"A callback monitors {monitor}. It needs data.val_fraction=0.2.")
    if theirs:
        # Ours write to the logger in batches, so only the user's callbacks need the Trainer's.
        options["logger"] = saver.history.logger.for_trainer() or DummyLogger()
        options["enable_progress_bar"] = any(isinstance(one, ProgressBar) for one in theirs)
        logging.getLogger("lightning.pytorch.callbacks").setLevel(logging.INFO)
        if options["max_epochs"] == 0:
            log.warning("The model is fitted with no epochs, so callbacks see no training.")
    if options["enable_progress_bar"]:
        callbacks = [one for one in callbacks if not isinstance(one, Progress)]
    try:
        return Trainer(**options, callbacks=[*callbacks, *theirs])
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"Lightning refuses the trainer or its callbacks: {error}") from None


def _build_callbacks(sections: dict[str, Any], folder: Path) -> list[Callback]:
    built = [build(f"callbacks.{name}", section, Callback) for name, section in sections.items()]
    for saver in (one for one in built if isinstance(one, ModelCheckpoint)):
        saver.dirpath = saver.dirpath or str(folder.resolve() / "checkpoints")  # not the logger's
    return built


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn Lightning's answer to Ctrl-C and SIGTERM back into a KeyboardInterrupt.

    It exits the process, after SIGTERM with code 0, and leaves Ctrl-C ignored.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
    except (MisconfigurationException, RuntimeError) as error:  # it checks these only as it fits
        if isinstance(error, RuntimeError) and "conditioned on metric" not in str(error):
            raise
        raise InputError(f"Lightning refuses the trainer or its callbacks: {error}") from None
