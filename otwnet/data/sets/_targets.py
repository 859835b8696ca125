"""Several targets for each series. Encoded they are `(N, K)` float64, with NaN for a gap."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data import _labels
from otwnet.data._labels import Label
from otwnet.data._series import SeriesSet, label_table

Encoder = Callable[[list[Any]], np.ndarray]


def encoded_table(labels: Sequence[Sequence[Any]], encoders: Sequence[Encoder]) -> np.ndarray:
    """From a row of labels for each series, where None, NaN and "" are gaps."""
    table = np.array(labels, dtype=object)
    if table.ndim != 2 or table.shape[1] != len(encoders):
        raise InputError(f"Each series needs a label, or a gap, for {len(encoders)} targets.")
    y = np.full(table.shape, np.nan)
    for own, column, encode in zip(y.T, label_table(table.T.tolist()).T, encoders, strict=True):
        rows = np.not_equal(column, np.array(None))
        own[rows] = encode(column[rows].tolist())
    return y


def with_any_target(series: SeriesSet) -> tuple[np.ndarray, SeriesSet]:
    """The rows of the series that have a target at all, and those."""
    assert series.labels is not None
    series = replace(series, labels=label_table(series.labels.T))
    rows = np.flatnonzero(series.has_target().any(1))
    return rows, series if len(rows) == len(series) else series.take(rows)


def classes_of(train: SeriesSet, task: str, source: object) -> dict[str, list[Label]]:
    """Those of each target; none where they are numbers."""
    names = train.target_names or []
    if task == "anomaly":
        raise InputError("task=anomaly has no targets to learn. Give one column of labels.")
    if len(set(names)) < len(names):
        raise InputError(f"{source}: two targets have the same name. Rename one.")
    classes = dict[str, list[Label]]()
    for index, name in enumerate(names):
        labels = train.target(index)[1].labels
        assert labels is not None
        classes[name] = _labels.sorted_classes(labels) if task == "classification" else []
        if len(labels) and len(classes[name]) == 1:
            raise InputError(
                f"{source}: the target {name!r} has only one class in training, "
                f"{_labels.name_some(classes[name])}. Leave it out, or add series of another."
            )
    return classes


def encoded(series: SeriesSet, classes: dict[str, list[Label]], source: object) -> np.ndarray:
    if series.labels is None or series.target_names != list(classes):
        raise InputError(f"{source} must have the targets {_labels.name_some(classes, 12)}.")
    encoders: list[Encoder] = [
        partial(_labels.encode, classes=own)
        if own
        else partial(_labels.as_targets, where=lambda _, name=name: f"{source}, {name!r}")  # type: ignore[misc]
        for name, own in classes.items()
    ]
    return encoded_table(series.labels.tolist(), encoders)


def columns_of(y: np.ndarray, *, are_classes: bool) -> Iterator[tuple[Any, np.ndarray]]:
    """For each target, the rows that have it, and it as the only one. `y` may be that already."""
    if y.ndim == 1:
        yield slice(None), y
        return
    for column in y.T:
        rows = np.flatnonzero(~np.isnan(column))
        yield rows, column[rows].astype(np.int64) if are_classes else column[rows]


def check_known(y: np.ndarray, names: Sequence[str], source: object) -> None:
    for name, count in zip(names, (~np.isnan(y)).sum(0), strict=True):
        if count < 2:
            raise InputError(
                f"{source}: {'only one' if count else 'no'} training series has the target "
                f"{name!r}. Leave it out, or give more series that have it."
            )
