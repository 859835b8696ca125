"""The record of a training run, epoch by epoch, and the clock that it is timed by."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numba.core import event

from otwnet._atomic import write_text
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.models.fitting._start import Started
from otwnet.reporting._runs import HISTORY
from otwnet.reporting._tables import Table

LAST = "last.ckpt"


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


class History:
    """Keeps one row for each epoch."""

    def __init__(self, clock: Clock, logger: RunLogger, folder: Path) -> None:
        self.clock, self.logger, self.folder = clock, logger, folder
        self.rows: list[dict[str, float]] = []
        self._published = 0

    def follow(self, started: Started, own: list[str], *, tracks_test: bool) -> None:
        """Settle the columns, with the user's `own` scores among them."""
        task, splits = started.parts.task, ["train", "val"] if started.dataset.val else ["train"]
        self.started, self.tracks_test, self.tracked = started, tracks_test, f"test_{task.cost}"
        self.names = [f"{one}_{name}" for one in splits for name in ("loss", task.headline, *own)]

    def publish(self) -> None:
        """Write history.csv, and hand the new rows to the logger."""
        columns = ["epoch", "step", "seconds", *self.names]
        columns += [self.tracked] if self.tracks_test else []
        rows = [[row.get(column) for column in columns] for row in self.rows]
        write_text(self.folder / HISTORY, Table(columns, rows).as_csv())
        self.logger.epochs(self.rows[self._published :])
        self._published = len(self.rows)
