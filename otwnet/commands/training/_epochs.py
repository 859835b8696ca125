"""The callbacks that follow the epochs: into the history, and on the screen."""

from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from otwnet.commands.training._history import History
from otwnet.models.tasks._task import Scored


class RecordEpochs(Callback):
    """Adds a row to the history for each epoch. The rows and the clock travel in last.ckpt."""

    state_key = "History"  # as every release has stored it

    def __init__(self, history: History, test_every: int) -> None:
        self._history, self._test_every = history, test_every
        self._fresh: tuple[str, ...] = ("train_",)  # the splits that this epoch has scored

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._fresh = ("train_", "val_")

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        history, epoch, metrics = self._history, trainer.current_epoch + 1, trainer.callback_metrics
        # Lightning keeps a score until it is logged again, and validation may skip epochs.
        names = [name for name in history.names if name in metrics and name.startswith(self._fresh)]
        scores, self._fresh = {name: float(metrics[name]) for name in names}, ("train_",)
        row = {
            "epoch": epoch,
            "step": trainer.global_step,
            "seconds": history.clock.seconds,
        } | scores
        is_due = epoch % self._test_every == 0 or epoch == trainer.max_epochs
        if history.tracks_test and is_due and trainer.is_global_zero:
            with history.clock.paused():
                row[history.tracked] = self._test_cost(module)
        history.rows.append(row)

    @torch.no_grad()
    def _test_cost(self, module: Any) -> float:
        dataset, task = self._history.started.dataset, module.task
        outputs, y = module._outputs_for(dataset.test)
        score = task.headline_score(Scored(y.numpy(), task.answers(outputs.double()).numpy()))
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

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        row = self._history.rows[-1]
        names = (
            "train_loss",
            f"val_{self._history.started.parts.task.headline}",
            self._history.tracked,
        )
        shown = [name for name in names if name in row]
        scores = "".join(f", {name} {row[name]:.3g}" for name in shown)
        self._bar.desc = f"epoch {row['epoch']}/{trainer.max_epochs}{scores}"

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        self._bar.close()
