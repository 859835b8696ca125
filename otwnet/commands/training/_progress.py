"""One progress bar for a whole run; Lightning's starts again with each epoch."""

from typing import Any

from lightning import Callback, LightningModule, Trainer
from tqdm import tqdm

from otwnet.commands.training._history import History


class Progress(Callback):
    """Counts optimiser steps. It shows in a terminal only, so log files stay clean."""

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
        names = ("train_loss", f"val_{self._history.task.headline}", self._history.tracked)
        shown = [name for name in names if name in row]
        scores = "".join(f", {name} {row[name]:.3g}" for name in shown)
        self._bar.desc = f"epoch {row['epoch']}/{trainer.max_epochs}{scores}"

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._bar.close()

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        self._bar.close()
