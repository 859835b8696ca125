"""One DataModule for each place that series come from."""

import glob
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import check_classes, sorted_classes
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet
from otwnet.data._summary import Summary
from otwnet.data.datasets._archive import load_archive, locate
from otwnet.data.datasets._names import Root, resolve_name
from otwnet.data.datasets._synthetic import make_synthetic, resolve_synthetic
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.data.modules._spool import SpooledSet, shape_of
from otwnet.data.modules._streaming import Streaming
from otwnet.data.reading._files import bare_name
from otwnet.data.reading._objects import as_values
from otwnet.data.reading._options import KEYS, ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Paths, Source, as_paths

logger = logging.getLogger(__name__)


def _announced(name: str, train: SeriesSet, test: SeriesSet) -> tuple[SeriesSet, SeriesSet]:
    logger.info("%s", Summary(f"{name} (train)").add(train))
    logger.info("%s", Summary(f"{name} (test)").add(test))
    return train, test


class UCRDataModule(SeriesDataModule):
    """A dataset of the UCR archive, or any folder `<root>/<name>/<name>_{TRAIN,TEST}.tsv`.

    Args:
        name: In any letter case.
        root: Searched first; the default is `$OTWNET_DATA`. Then come the datasets that aeon
            bundles, the user's cache, and a download.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """

    def __init__(self, name: str, *, root: Root = None, **options: Any) -> None:
        super().__init__(resolve_name(str(name), root), **options)
        self._root = root

    def prepare_data(self) -> None:
        """Download the dataset if it is not on disk."""
        locate(self.name, self._root)

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        sets = load_archive(self.name, self._root, numeric_targets=self.task == "regression")
        return _announced(self.name, *sets)


class SyntheticDataModule(SeriesDataModule):
    """Squares and triangles, on the left or the right, with noise.

    Args:
        name: "synthetic1", "synthetic2" or "synthetic3", in rising difficulty.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """

    def __init__(self, name: str = "synthetic1", **options: Any) -> None:
        super().__init__(resolve_synthetic(str(name)), **options)

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        return _announced(self.name, *make_synthetic(self.name))


class FileDataModule(SeriesDataModule):
    """Labelled series in the user's own files, in any format that `read_series` takes.

    Args:
        train: The training series: a file, a folder, a glob, or a list of them.
        test: The test series, if there are any.
        name: What results call the dataset; the default comes from the name of `train`.
        train_labels, test_labels: Files of labels, for series that have none.
        stream: Whether to keep the series in a temporary file, and not in memory. "auto" does so
            with a set that is too large. The `x` of such a split is no tensor, but gives one
            when it is indexed.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`, and the options
            of `read_series`, which apply to both sets.
    """

    def __init__(
        self,
        train: Paths,
        test: Paths | None = None,
        *,
        name: str | None = None,
        train_labels: Paths | None = None,
        test_labels: Paths | None = None,
        stream: bool | str = "auto",
        **options: Any,
    ) -> None:
        if test is None and test_labels is not None:
            raise InputError("data.test_labels is set, but there is no data.test for it to label.")
        reading = ReadOptions(**{key: options.pop(key) for key in KEYS if key in options})
        given = {"train": (train, train_labels), "test": (test, test_labels)}
        self._sources = {
            split: Source.of(
                as_paths(paths, f"data.{split}"),
                reading,
                labels=labels,
                labels_key=f"data.{split}_labels",
            )
            for split, (paths, labels) in given.items()
            if split == "train" or paths is not None
        }
        super().__init__(str(name or _name_of(self._sources["train"].inputs)), **options)
        self.streaming = Streaming(stream)

    def _load(self) -> tuple[SeriesSet, SeriesSet | None]:
        train = self._read("train", numeric_targets=self.task == "regression")
        is_numeric = train.numeric_targets and self.task != "classification"
        classes = [] if is_numeric or train.labels is None else sorted_classes(train.labels)
        if self._needs_labels and not is_numeric:
            check_classes(classes, self._sources["train"].name)
        if "test" not in self._sources:
            return train, None
        shape = Preprocessor.fit(
            shape_of(train), unequal=self._unequal, channel_names=train.channel_names
        )
        shape = replace(shape, reading=train.reading)
        test = self._read("test", preprocessor=shape, classes=classes, numeric_targets=is_numeric)
        return train, test

    def _read(self, split: str, **known: Any) -> SeriesSet:
        source = replace(self._sources[split], needs_labels=self._needs_labels, **known)
        # Series without labels are read for clustering, which needs them all at once.
        series = read_whole(source, self.streaming.gather if self._needs_labels else None)
        if not isinstance(series, SpooledSet):  # which has been announced
            logger.info("%s", Summary(source.name).add(series))
        return series


def _name_of(inputs: Sequence[Path]) -> str:
    """`gait_TRAIN.csv.gz` -> `gait`. Several files are called after their folder."""
    paths = [Path(os.path.abspath(path)) for path in inputs]  # noqa: PTH100 (keeps links)
    path = Path(os.path.commonpath(paths))
    while glob.has_magic(str(path)) and not path.exists():
        path = path.parent
    name = path.name if path.is_dir() else bare_name(path)
    return re.sub(r"(?<=.)[_.-]train$", "", name, flags=re.IGNORECASE) or "files"


class ArrayDataModule(SeriesDataModule):
    """Training series that are already in memory, with any channels before the time."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        name: str = "X",
        sample_weight: np.ndarray | None = None,
        groups: Any = None,
        channel_names: list[str] | None = None,
        reading: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, **options)
        values, labels = as_values(X, axes="NCT"), np.asarray(y)
        groups = None if groups is None else np.asarray(groups)
        for key, given in (("y", labels), ("groups", groups)):
            if given is not None and given.shape != (len(values),):
                raise InputError(
                    f"{key} must have shape ({len(values)},) to match X; got {given.shape}."
                )
        self._series = SeriesSet(
            values, labels, groups=groups, channel_names=channel_names, reading=reading or {}
        )
        self._sample_weight = sample_weight

    def _load(self) -> tuple[SeriesSet, None]:
        return self._series, None
