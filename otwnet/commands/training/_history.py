"""The record of a fit, epoch by epoch, and the clock that it is timed by."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from numba.core import event
from omegaconf import DictConfig

from otwnet._atomic import write_text
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.data.sets._dataset import Dataset
from otwnet.models.tasks._task import Task
from otwnet.reporting._runs import HISTORY
from otwnet.reporting._tables import Table

log = logging.getLogger(__name__)

LAST = "last.ckpt"


def import_ahead(cfg: DictConfig) -> None:
    """Import what the fit would import on the clock, for which a sweep's first job would pay."""
    modules = ["otwnet.data._aspects", "otwnet.data._tame", "otwnet.kernels.threads"]
    if cfg.model.get("layer") == "Ensemble":
        modules += ["sklearn.tree", "scipy.optimize"]
    for module in modules:
        import_module(module)


class Clock:
    """Wall-clock seconds of fitting. It stands still while kernels are compiled or loaded."""

    def __init__(self) -> None:
        self._compiler = event.TimingListener()
        self._origin = self._stopped = time.perf_counter()
        self._is_running = False

    @property
    def compile_seconds(self) -> float:
        return self._compiler.duration if self._compiler.done else 0.0

    @property
    def seconds(self) -> float:
        now = time.perf_counter() if self._is_running else self._stopped
        return now - self._origin - self.compile_seconds

    def set(self, seconds: float) -> None:
        self._origin += self.seconds - seconds

    @contextmanager
    def running(self) -> Iterator[None]:
        before, self._is_running = self.seconds, True
        self.set(before)
        with event.install_listener("numba:compiler_lock", self._compiler):
            yield
        self._stopped, self._is_running = time.perf_counter(), False

    @contextmanager
    def paused(self) -> Iterator[None]:
        before = self.seconds
        yield
        self.set(before)


class History:
    """One row for each epoch of the fit in `folder`. That of a fold has no `logger`."""

    def __init__(self, folder: Path, logger: RunLogger | None = None) -> None:
        self.folder, self.logger, self.is_fold = folder, logger or RunLogger(), logger is None
        self.clock, self.steps, self._published = Clock(), 0, 0
        self.best_epoch: int | None = None
        self.columns: list[str] = []
        self.rows: list[dict[str, float]] = []

    def set_columns(self, cfg: DictConfig, task: Task, dataset: Dataset) -> None:
        names = "loss", task.headline, *(name for name, keys in (cfg.metrics or {}).items() if keys)
        scores = [
            f"{split}_{name}"
            for split in ("train", "val")
            if split in dataset.parts
            for name in names
        ]
        tracked = [f"test_{task.cost}"] if cfg.track_test else []
        self.columns = ["epoch", "step", "seconds", *scores, *tracked, "lr"]

    def resumable(self) -> Path | None:
        """last.ckpt, if an earlier attempt has left one."""
        if not (last := self.folder / LAST).exists():
            return None
        log.info("Resuming from %s", last)
        return last

    def publish(self) -> None:
        """Write history.csv, and hand the new rows to the logger."""
        rows = [[row.get(column) for column in self.columns] for row in self.rows]
        write_text(self.folder / HISTORY, Table(self.columns, rows).as_csv())
        self.logger.epochs(self.rows[self._published :])
        self._published = len(self.rows)
