"""last.ckpt, from which an interrupted run goes on."""

import logging
import math
import time
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch.serialization import get_unsafe_globals_in_checkpoint

from otwnet._errors import InputError
from otwnet._legacy import training_digest
from otwnet.commands.training._history import LAST, History
from otwnet.models._checkpoint import read_checkpoint, write_checkpoint
from otwnet.models.fitting._start import Started

log = logging.getLogger(__name__)


class CheckpointFiles(TorchCheckpointIO):
    """Writes atomically, and refuses to go on with other training data than before."""

    def __init__(self, started: Started) -> None:
        self._started, self._digest = started, started.dataset.train.digest()
        self._is_first = True

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        write_checkpoint(path, {**checkpoint, "training_data": self._digest})
        if self._is_first and (unsafe := get_unsafe_globals_in_checkpoint(path)):
            log.warning(
                "%s cannot be resumed from, as it holds %s, which is unsafe to load. Let each "
                "callback's state_dict return only tensors, numbers, text, lists and dicts.",
                *(path, ", ".join(sorted(unsafe))),
            )
        self._is_first = False

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        try:
            checkpoint = read_checkpoint(path)
        except InputError:
            raise InputError(
                f"Cannot resume from {path}: it is damaged, or from another version of otwnet. "
                "Delete it to train from the start."
            ) from None
        if checkpoint.get("training_data") != training_digest(
            self._started.dataset.train, checkpoint
        ):
            raise InputError(
                f"Cannot resume from {path}: the training data have changed since it was written. "
                "Restore them, and data.stream if the free memory decided it, or choose another "
                "output_dir."
            )
        return checkpoint


class SaveLast(Checkpoint):
    """Saves after the first epoch, then by the clock: an epoch can be far shorter than a save.

    Lightning calls a `Checkpoint` after the other callbacks, so their state is that of the epoch.
    """

    def __init__(self, history: History, seconds: float) -> None:
        self.history, self._seconds = history, seconds
        self._saved = -math.inf

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        due = time.monotonic() - self._saved >= self._seconds
        if trainer.strategy.broadcast(due):  # every process must take the same branch
            self.save(trainer)

    def save(self, trainer: Trainer) -> None:
        trainer.save_checkpoint(self.history.folder / LAST, weights_only=False)
        if trainer.is_global_zero:
            self.history.publish()
        self._saved = time.monotonic()
