"""Lightning's Trainer, set up from the `trainer` section."""

import inspect
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._checks import suggest
from otwnet.commands.runs._devices import choose_devices
from otwnet.commands.runs._ranks import is_distributed, is_slurm_task

# The command has its own logger, checkpoints and progress bar, and the loaders shard themselves.
_FIXED = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
_RESERVED = {*_FIXED, "callbacks", "plugins", "default_root_dir"} - {"enable_progress_bar"}


def trainer_options(cfg: DictConfig) -> dict[str, Any]:
    """The Trainer's arguments as far as the config decides them, checked before any work."""
    options: Any = OmegaConf.to_container(cfg.trainer, resolve=True)
    allowed = inspect.signature(Trainer).parameters.keys() - _RESERVED
    for key in options.keys() - allowed:
        advice = "otwnet sets it." if key in _RESERVED else suggest(key, sorted(allowed))
        raise InputError(f"trainer.{key} cannot be set. {advice}")
    accelerator, devices = choose_devices(options)
    distributed = is_distributed(cfg)
    # A single process stays single even inside a Slurm job, whose tasks Lightning would enlist.
    in_slurm = distributed and is_slurm_task()
    return {
        **options,
        **_FIXED,
        "accelerator": accelerator,
        "devices": devices,
        "strategy": "ddp" if distributed else "auto",
        "default_root_dir": cfg.output_dir,
        "plugins": [SLURMEnvironment(auto_requeue=False) if in_slurm else LightningEnvironment()],
    }


def build_trainer(
    options: dict[str, Any], epochs: int, callbacks: list[Callback], files: CheckpointIO
) -> Trainer:
    plugins = [*options["plugins"], files]
    try:
        return Trainer(**{**options, "max_epochs": epochs, "plugins": plugins}, callbacks=callbacks)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"Lightning refuses the trainer section: {error}") from None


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
