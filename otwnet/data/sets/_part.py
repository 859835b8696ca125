"""One split of a dataset: series as they were read, and all that training knows about each."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from otwnet.data._fingerprints import keys_of
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet
from otwnet.data.sets._splits import strata_of
from otwnet.data.sets._spool import SpooledSet, blocks_of, lengths_in, preprocessed

Tensors = tuple[torch.Tensor, ...]


class Split(NamedTuple):
    """Series (N, C, T) float32, and their labels (N,).

    Those are class indices, int64 with -1 for an unseen label, or float64 targets. Several
    targets are (N, K) float64, with NaN for a gap.
    """

    x: Any  # a tensor or, from disk, a `Streamed`
    y: torch.Tensor


@dataclass(frozen=True, eq=False)
class Part:
    """Each array has an entry for each of the `series`."""

    series: SeriesSet
    y: np.ndarray  # class indices or targets, as in a `Split`
    keys: np.ndarray  # equal for exact copies
    rows: np.ndarray  # the places in the source that they were read from
    groups: np.ndarray | None = None  # no split separates the series that have one value
    weights: np.ndarray | None = None  # None where all count the same

    @classmethod
    def of(cls, series: SeriesSet, y: np.ndarray, **more: np.ndarray | None) -> Self:
        keys = np.concatenate([keys_of(block.values) for block in blocks_of(series)])
        return cls(series, y, keys, np.arange(len(y)), **more)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: np.ndarray) -> Self:
        if np.array_equal(rows, np.arange(len(self))):
            return self
        arrays = self.y, self.keys, self.rows, self.groups, self.weights
        taken: Any = (None if array is None else array[rows] for array in arrays)
        return type(self)(self.series.take(rows), *taken)

    @cached_property
    def distinct(self) -> "Part":
        """What a model learns from: copies merged into one heavier series, weightless ones dropped.

        With copies or weights, the order follows from the content. So a series of weight 3 and
        three copies of it give the very same model, as scikit-learn expects.
        """
        rows = np.arange(len(self)) if self.weights is None else np.flatnonzero(self.weights)
        if self.weights is None and len(np.unique(self.keys)) == len(self):
            return self
        groups = np.zeros_like(self.keys) if self.groups is None else self.groups
        y = self.y.astype(np.float64).view(np.int64)
        about = np.c_[self.keys, y, groups, self._static_keys()][rows]
        _, first, twin = np.unique(about, axis=0, return_index=True, return_inverse=True)
        weights = np.bincount(twin, None if self.weights is None else self.weights[rows])
        merged, shares = self.take(rows[first]), weights / weights.mean()
        return replace(
            merged, groups=numbered(merged.groups), weights=shares if np.ptp(shares) else None
        )

    def _static_keys(self) -> np.ndarray:
        """`(N, columns)`, equal for equal static values."""
        static, keys = self.series.static, [np.empty((len(self), 0), np.int64)]
        for column in static.columns.values() if static is not None else ():
            if column.dtype == object:
                keys.append(np.unique(column.astype(str), return_inverse=True)[1])
            else:
                keys.append(np.nan_to_num(column + 0.0, nan=np.inf).view(np.int64))
        return np.column_stack(keys)

    def sample(self, seed: int) -> np.ndarray | None:
        """If the series are on disk, the rows that stand for them wherever all cannot be held."""
        if not isinstance(self.series, SpooledSet):
            return None
        return self.series.sample(strata_of(self.y), seed)

    def at_hand(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The values and `y` of all series or, if they are on disk, of their `sample`."""
        if (rows := self.sample(seed)) is None:
            return self.series.values, self.y
        assert isinstance(self.series, SpooledSet)
        return self.series.read(rows), self.y[rows]

    def split(self, preprocessor: Preprocessor) -> Split:
        return Split(preprocessed(self.series, preprocessor), torch.from_numpy(self.y))

    def static(self, preprocessor: Preprocessor) -> torch.Tensor | None:
        """The static values as a network takes them, `(N, S)`, if it does."""
        if preprocessor.static is None:
            return None
        return torch.from_numpy(preprocessor.coded(self.series, lengths_in(self.series))[0])

    def tensors(self, split: Split, preprocessor: Preprocessor) -> Tensors:
        """What batches are cut from: `split`, then any weights, then any static values."""
        weights = None if self.weights is None else torch.tensor(self.weights, dtype=torch.float32)
        return *split, *(one for one in (weights, self.static(preprocessor)) if one is not None)

    def digest(self) -> str:
        """Tells whether stored work was done on these very series."""
        parts = self.keys, self.y, self._static_keys()
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def numbered(groups: np.ndarray | None) -> np.ndarray | None:
    """`groups` counted from 0 as they first occur, or None if every series is alone."""
    if groups is None:
        return None
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return None if len(first) == len(groups) else first.argsort().argsort()[inverse]
