"""A model of several targets as several models of one. That of a single target has the name ""."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from otwnet.data._labels import label_array
from otwnet.data._series import SeriesSet
from otwnet.models._predictor import Answers, Predictor
from otwnet.reporting._figures import file_words

Value = TypeVar("Value")


def models_of(model: Predictor) -> dict[str, Predictor]:
    return model.targets if model.task.each else {"": model}


def answers_of(model: Predictor, answers: Answers) -> dict[str, Answers]:
    return model.split(answers) if model.task.each else {"": answers}


def labelled_by(series: SeriesSet, target: str) -> SeriesSet:
    """All of `series`, with that target as their labels. A gap is "", or NaN among numbers."""
    if not series.target_names or series.labels is None:
        return series
    blank = np.nan if series.numeric_targets else ""
    column = series.labels[:, series.target_names.index(target)].tolist()
    labels = label_array([blank if label is None else label for label in column])
    return replace(series, labels=labels, target_names=None)


def prefixed(target: str, named: Mapping[str, Value]) -> dict[str, Value]:
    """The columns or scores of one target, under names that tell them from the others'."""
    return {f"{target}_{name}" if target else name: value for name, value in named.items()}


def paths_of(model: Predictor, path: Path) -> dict[str, Path]:
    """For each target, `path` with its name."""
    if not model.task.each:
        return {"": path}
    names = list(model.task.each)
    paths = (path.with_stem(f"{path.stem}_{word}") for word in file_words(names))
    return dict(zip(names, paths, strict=True))
