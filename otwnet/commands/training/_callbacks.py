"""The callbacks of `otwnet train`: its history, progress bar, early stopping and last.ckpt."""

import logging
import math
import time
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor
from torch.serialization import get_unsafe_globals_in_checkpoint
from tqdm import tqdm

from otwnet._errors import InputError
from otwnet._legacy import training_digest
from otwnet.commands.training._history import LAST, History
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._part import Part
from otwnet.models._checkpoint import in_memory, read_checkpoint, write_checkpoint
from otwnet.models._training_set import encoded
from otwnet.models.heads._problem import batches_of
from otwnet.models.networks._custom import evaluating
from otwnet.models.tasks._task import Scored
from otwnet.reporting._ranking import lower_is_better

log = logging.getLogger(__name__)


class RecordEpochs(Callback):
    """Adds a row to the history for each epoch. The rows and the clock travel in last.ckpt."""

    state_key = "History"  # as every release has stored it

    def __init__(self, history: History, dataset: Dataset, test_every: int | None) -> None:
        self._history, self._dataset, self._test_every = history, dataset, test_every
        self._fresh: tuple[str, ...] = ("train_",)  # the splits that this epoch has scored
        self._lr = math.nan
        self._test_set: tuple[Any, Any, Any] | None = None  # series, static values and labels

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._lr = float(trainer.optimizers[0].param_groups[0]["lr"])

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._fresh = ("train_", "val_")

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        history, epoch, metrics = self._history, trainer.current_epoch + 1, trainer.callback_metrics
        # Lightning keeps a score until it is logged again, and validation may skip epochs.
        names = [key for key in history.columns if key in metrics and key.startswith(self._fresh)]
        row = {"epoch": epoch, "step": trainer.global_step, "seconds": history.clock.seconds}
        row |= {name: float(metrics[name]) for name in names} | {"lr": self._lr}
        is_due = self._test_every and (epoch % self._test_every == 0 or epoch == trainer.max_epochs)
        if is_due and trainer.is_global_zero:
            with history.clock.paused():
                row[f"test_{module.task.cost}"] = self._test_cost(module)
        history.rows.append(row)
        self._fresh = ("train_",)

    def _test_cost(self, module: Any) -> float:
        part, task, network = self._dataset.test, module.task, module.network
        assert part is not None
        if self._test_set is None:  # not sooner, as resuming may bring another preprocessing
            x, static = part.split(module.preprocessor).x, part.static(module.preprocessor)
            self._test_set = x, static, encoded(part, task).numpy()
        x, static, y = self._test_set
        batches = batches_of(x, static, self._dataset.options.batch_size)
        with evaluating(network):
            outputs = [network(*(t.to(module.device) for t in b if t is not None)) for b in batches]
        answers = task.answers(torch.cat(outputs).cpu().double()).numpy()
        score = task.headline_score(Scored(y, answers))
        return score if task.cost == task.headline else 1 - score

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._history.rows, "seconds": self._history.clock.seconds}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._history.rows = state["rows"]  # all are logged again, as a kill may have lost some
        self._history.clock.set(state["seconds"])


class Progress(Callback):
    """One bar for a whole run, in a terminal only. Lightning's starts again with each epoch."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._bar = tqdm(disable=True)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar = tqdm(
            total=trainer.estimated_stepping_batches,
            initial=trainer.global_step,
            disable=None if trainer.is_global_zero else True,
            leave=False,
            dynamic_ncols=True,
            bar_format="{percentage:3.0f}%|{bar}| {elapsed}<{remaining}  {desc}",
        )

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._bar.update(trainer.global_step - self._bar.n)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        row, task = self._history.rows[-1], module.task
        shown = [
            key for key in ("train_loss", f"val_{task.headline}", f"test_{task.cost}") if key in row
        ]
        scores = "".join(f", {name} {row[name]:.3g}" for name in shown)
        self._bar.desc = f"epoch {row['epoch']}/{trainer.max_epochs}{scores}"

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        self._bar.close()


class StopEarly(Callback):
    """Stops when a validation metric has not improved in `patience` epochs that validated.

    Lightning's own callback leaves the best weights to a second file, written at each improvement.
    These stay in memory and travel in last.ckpt, so one atomic write holds all that resuming needs.
    """

    def __init__(self, monitor: str, patience: int, *, rises: bool | None = None) -> None:
        """`rises` says whether more is better; by default the score's name does."""
        self._sign = -1 if (not lower_is_better(monitor) if rises is None else rises) else 1
        self._monitor, self._patience = monitor, patience
        self._lowest, self._waited = math.inf, 0
        self._weights: dict[str, Tensor] = {}
        self._has_validated = False
        self.best_epoch: int | None = None

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._has_validated = True

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not self._has_validated:  # `callback_metrics` still holds an earlier epoch's value
            return
        self._has_validated = False
        if self._monitor not in trainer.callback_metrics:
            scores = ", ".join(name for name in trainer.callback_metrics if name.startswith("val_"))
            raise InputError(
                f"early_stopping.monitor={self._monitor} is not a score of this run. "
                f"Choose from {scores}."
            )
        loss = self._sign * float(trainer.callback_metrics[self._monitor])
        self._waited += 1
        if loss < self._lowest:
            self._lowest, self._waited, self.best_epoch = loss, 0, trainer.current_epoch + 1
            self._weights = {k: v.to("cpu", copy=True) for k, v in module.state_dict().items()}
        trainer.should_stop |= self._waited >= self._patience

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop |= self._waited >= self._patience  # resumed after it had stopped

    def restore_best(self, module: LightningModule) -> None:
        if self._weights:
            module.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"state": (self._lowest, self._waited, self.best_epoch), "weights": self._weights}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._lowest, self._waited, self.best_epoch = state["state"]
        self._weights = state["weights"]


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


class CheckpointFiles(TorchCheckpointIO):
    """Writes atomically, and refuses to go on with other training data than before."""

    def __init__(self, train: Part) -> None:
        self._train, self._digest, self._is_first = train, train.digest(), True

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        write_checkpoint(path, {**checkpoint, "training_data": self._digest})
        if self._is_first and (unsafe := get_unsafe_globals_in_checkpoint(in_memory(checkpoint))):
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
        if checkpoint.get("training_data") != training_digest(self._train, checkpoint):
            raise InputError(
                f"Cannot resume from {path}: the training data have changed since it was written. "
                "Restore them, and data.stream if the free memory decided it, or choose another "
                "output_dir."
            )
        return checkpoint
