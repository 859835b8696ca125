"""Series on disk, as they were read, of which any rows can be fetched."""

import hashlib
import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data._preprocessing import Changes, Preprocessor
from otwnet.data._room import free_memory, has_disk_for
from otwnet.data._series import SeriesSet, lengths_of

SAMPLE_SERIES, SAMPLE_VALUES, FEWEST_SERIES = 8192, 1 << 24, 64
FEWEST_OF_STRATUM = 8
BLOCK_VALUES = 1 << 20


class Spool:
    """A file without a name, which the system removes however the process ends.

    It is read and not mapped, as mapped pages would count as the process's memory.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._blocks: list[np.ndarray] = []
        self.hash, self.size, self.channels = hashlib.sha256(), 0, 0

    def append(self, values: np.ndarray) -> None:
        """Add `(N, C, any T)` values, all before the first `read`."""
        narrow = values.astype(np.float32, copy=False)
        lossless = values is narrow or np.array_equal(narrow, values, equal_nan=True)
        values = np.ascontiguousarray(narrow if lossless else values)
        try:
            if not has_disk_for(values.nbytes, self._folder):
                raise OSError("the disk is nearly full")
            self._file.write(values.data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Streaming keeps a copy of the series in {self._folder}, which failed after "
                f"{self.size / 1e9:.2g} GB: {error}. Free some space, or choose another disk with "
                "output_dir (in Python, with TMPDIR)."
            ) from None
        starts = self.size + values[0].nbytes * np.arange(len(values))
        columns = starts, lengths_of(values), values.shape[2], values.itemsize
        self._blocks.append(np.stack(np.broadcast_arrays(*columns), 1))
        self.hash.update(values.data)
        self.size, self.channels = self.size + values.nbytes, values.shape[1]

    @cached_property
    def _table(self) -> np.ndarray:
        """Of each series: its start, its length without padding and with, and a value's bytes."""
        table, self._blocks = np.concatenate(self._blocks), []
        return table

    @property
    def lengths(self) -> np.ndarray:
        return self._table[:, 1]

    def read(self, places: np.ndarray, width: int) -> np.ndarray:
        """`(len(places), C, width)`, padded with NaN."""
        values = np.full((len(places), self.channels, width), np.nan)
        for series, (start, length, stored, size) in zip(
            values, self._table[places].tolist(), strict=True
        ):
            self._file.seek(start)
            flat = np.frombuffer(self._file.read(self.channels * stored * size), f"f{size}")
            series[:, :length] = flat.reshape(self.channels, stored)[:, :length]
        return values


@dataclass(frozen=True, kw_only=True)
class SpooledSet(SeriesSet):
    """A set whose `values` have no samples: those are at `places` in the `spool`."""

    spool: Spool
    places: np.ndarray = field(repr=False)
    width: int  # to which the series are padded

    def take(self, rows: np.ndarray | slice) -> "SpooledSet":
        taken = super().take(rows)
        assert isinstance(taken, SpooledSet)
        return replace(taken, places=self.places[rows])

    @property
    def lengths(self) -> np.ndarray:
        return self.spool.lengths[self.places]

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.spool.read(self.places[rows], self.width)

    def blocks(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """The values of `rows`, some at a time."""
        size = max(1, BLOCK_VALUES // (self.spool.channels * self.width))
        for first in range(0, len(rows), size):
            yield self.read(rows[first : first + size])

    def sample(self, strata: np.ndarray, seed: int) -> np.ndarray:
        """Sorted random rows: the strata in proportion, but some of each, and the end lengths."""
        fitting = SAMPLE_VALUES // (self.spool.channels * self.width)
        share = min(SAMPLE_SERIES, max(FEWEST_SERIES, fitting)) / len(self)
        _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
        order = np.lexsort((np.random.default_rng(seed).random(len(self)), strata))
        ranks = np.arange(len(self)) - np.repeat(sizes.cumsum() - sizes, sizes)
        chosen = order[ranks < np.repeat(np.maximum(share * sizes, FEWEST_OF_STRATUM), sizes)]
        return np.union1d(chosen, self.ends())

    def ends(self) -> np.ndarray:
        """The rows of a shortest and a longest series."""
        return np.array([self.lengths.argmin(), self.lengths.argmax()])


def blocks_of(series: SeriesSet, most: int = 1 << 30) -> Iterator[SeriesSet]:
    """`series` in memory, up to `most` at a time, and fewer where they come from disk."""
    if isinstance(series, SpooledSet):
        most = min(most, max(1, BLOCK_VALUES // (series.spool.channels * series.width)))
    for first in range(0, len(series), most):
        yield in_memory(series.take(slice(first, first + most)))


def in_memory(series: SeriesSet) -> SeriesSet:
    if not isinstance(series, SpooledSet):
        return series
    known: dict[str, Any] = {one.name: getattr(series, one.name) for one in fields(SeriesSet)}
    known["values"] = series.spool.read(series.places, series.width)
    return SeriesSet(**known)


def shape_of(series: SeriesSet) -> np.ndarray:
    """Values with the channels and the range of lengths of `series`."""
    return series.read(series.ends()) if isinstance(series, SpooledSet) else series.values


@dataclass(frozen=True)
class Streamed:
    """Stands for the tensor of preprocessed `series`. Rows are read when they are asked for."""

    series: SpooledSet
    preprocessor: Preprocessor
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), self.preprocessor.prepared_channels, self.preprocessor.length

    def __getitem__(self, index: int | slice | np.ndarray | torch.Tensor) -> torch.Tensor:
        rows = self.rows[index.numpy() if isinstance(index, torch.Tensor) else index]
        x, done = np.empty((rows.size, *self.shape[1:]), np.float32), 0
        for values in self.series.blocks(rows.ravel()):
            x[done : done + len(values)] = self.preprocessor.transform(values, warn=False)
            done += len(values)
        return torch.from_numpy(x if rows.ndim else x[0])

    def index_select(self, _: int, rows: torch.Tensor) -> torch.Tensor:
        return self[rows]

    def split(self, size: int) -> Iterator[torch.Tensor]:
        return (self[first : first + size] for first in range(0, len(self), size))

    def take(self, rows: torch.Tensor) -> "Streamed":
        """Some of the rows, still on disk."""
        return replace(self, rows=self.rows[rows.numpy()])

    def numpy(self) -> np.ndarray:
        """All the series at once, for the methods that cannot do with less."""
        if (size := 4 * math.prod(self.shape)) > free_memory():
            raise InputError(
                f"This needs all {len(self):,} series in memory, {size / 1e9:.2g} GB, and only "
                "`otwnet train` can stream them. Give it fewer files."
            )
        return self[:].numpy()


def preprocessed(series: SeriesSet, fitted: Preprocessor) -> Any:
    """A tensor `(N, C, T)` or, for series on disk, a `Streamed` that stands for it."""
    if isinstance(series, SpooledSet):
        return Streamed(series, fitted, np.arange(len(series)))
    return torch.from_numpy(fitted.transform(series.values, warn=False))


def lengths_in(series: SeriesSet) -> np.ndarray:
    return series.lengths if isinstance(series, SpooledSet) else lengths_of(series.values)


def check_fit(series: SeriesSet, fitted: Preprocessor, where: Callable[[int], str]) -> Changes:
    """Refuse now, and not in the middle of training, series that `fitted` cannot take."""
    if isinstance(series, SpooledSet):
        ends = series.ends()
        fitted.check(series.read(ends), lambda index: where(int(ends[index])))
    else:
        fitted.check(series.values, where)
    lengths = lengths_in(series)
    return Changes(fitted.misfits(lengths)) + fitted.coded(series, lengths, where)[1]
