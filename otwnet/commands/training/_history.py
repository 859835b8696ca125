"""The record of a training run, epoch by epoch, and the clock that it is timed by."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from numba.core import event

from otwnet._atomic import write_text
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models.tasks._task_table import task_of
from otwnet.reporting._runs import HISTORY
from otwnet.reporting._tables import Table


class Clock:
    """Wall-clock seconds of fitting. It stands still while kernels are compiled or loaded."""

    def __init__(self) -> None:
        self._compiler = event.TimingListener()
        self._origin = time.perf_counter()

    @property
    def compile_seconds(self) -> float:
        return self._compiler.duration if self._compiler.done else 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin - self.compile_seconds

    def set(self, seconds: float) -> None:
        self._origin += self.seconds - seconds

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self._compiler):
            self.set(0.0)
            yield

    @contextmanager
    def paused(self) -> Iterator[None]:
        before = self.seconds
        yield
        self.set(before)


class History(Callback):
    """Keeps one row for each epoch. The rows and the clock travel in last.ckpt."""

    def __init__(
        self, data: SeriesDataModule, clock: Clock, logger: RunLogger, *, test_every: int | None
    ) -> None:
        self.rows: list[dict[str, float]] = []
        self._data, self._clock, self.logger, self._test_every = data, clock, logger, test_every
        self._published = 0
        self._fresh: tuple[str, ...] = ("train_",)  # the splits that this epoch has scored
        self.task = task_of(data)
        splits = ["train"] if data.val is None else ["train", "val"]
        self.names = [
            f"{split}_{name}" for split in splits for name in ("loss", self.task.headline)
        ]
        self.tracked = f"test_{self.task.cost}"  # the column that `track_test` fills

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._fresh = ("train_", "val_")

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        epoch, metrics = trainer.current_epoch + 1, trainer.callback_metrics
        # Lightning keeps a score until it is logged again, and validation may skip epochs.
        names = [name for name in self.names if name in metrics and name.startswith(self._fresh)]
        scores, self._fresh = {name: float(metrics[name]) for name in names}, ("train_",)
        row = {"epoch": epoch, "step": trainer.global_step, "seconds": self._clock.seconds} | scores
        due = self._test_every and (epoch % self._test_every == 0 or epoch == trainer.max_epochs)
        if due and trainer.is_global_zero:
            with self._clock.paused():
                row[self.tracked] = self._test_cost(module)
        self.rows.append(row)

    @torch.no_grad()
    def _test_cost(self, module: LightningModule) -> float:
        assert self._data.test is not None
        x, y = self._data.test
        model: Any = module  # when fine-tuning, its task scales targets as the checkpoint did
        module.eval()
        batches = x.split(self._data.batch_size)
        outputs = torch.cat([module(batch.to(module.device)).cpu() for batch in batches])
        module.train()
        scored = y.numpy(), model.task.answers(outputs.double()).numpy()
        return (self.task.scores(*scored) | self.task.context(*scored))[self.task.cost]

    def publish(self, folder: Path) -> None:
        """Write history.csv, and hand the new rows to the logger."""
        columns = ["epoch", "step", "seconds", *self.names]
        columns += [self.tracked] if self._test_every else []
        rows = [[row.get(column) for column in columns] for row in self.rows]
        write_text(folder / HISTORY, Table(columns, rows).as_csv())
        self.logger.epochs(self.rows[self._published :])
        self._published = len(self.rows)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows, "seconds": self._clock.seconds}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows = state["rows"]  # all are logged again, as a kill may have lost some
        self._clock.set(state["seconds"])
