"""One DataModule for each place that series come from."""

import logging
import os
import re
from dataclasses import fields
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
from otwnet.data.reading._objects import as_values
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import ReadOptions, Source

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
        return _announced(self.name, *load_archive(self.name, self._root))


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
        train: The training file.
        test: The test file, if there is one.
        name: What results call the dataset; the default comes from the training file's name.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`, and the options
            of `read_series`, which apply to both files.
    """

    def __init__(
        self,
        train: str | os.PathLike[str],
        test: str | os.PathLike[str] | None = None,
        *,
        name: str | None = None,
        **options: Any,
    ) -> None:
        for key, path in (("train", train), ("test", "" if test is None else test)):
            if not isinstance(path, str | os.PathLike):
                raise InputError(f"data.{key} must be the path of one file; got {path!r}.")
        keys = [field.name for field in fields(ReadOptions) if field.name in options]
        self._reading = ReadOptions(**{key: options.pop(key) for key in keys})
        self._train_file, self._test_file = Path(train), None if test is None else Path(test)
        stem = re.sub(r"(?<=.)[_.-]train$", "", self._train_file.stem, flags=re.IGNORECASE)
        super().__init__(str(name or stem), **options)

    def _load(self) -> tuple[SeriesSet, SeriesSet | None]:
        source = Source(self._train_file, self._reading, needs_labels=True)
        train = read_whole(source)
        assert train.labels is not None
        logger.info("%s", Summary(self._train_file).add(train))
        classes = sorted_classes(train.labels)
        check_classes(classes, self._train_file)
        if self._test_file is None:
            return train, None
        shape = Preprocessor.fit(
            train.values, unequal=self._unequal, channel_names=train.channel_names
        )
        test = read_whole(Source(self._test_file, self._reading, shape, classes, needs_labels=True))
        logger.info("%s", Summary(self._test_file).add(test))
        return train, test


class ArrayDataModule(SeriesDataModule):
    """Training series that are already in memory, in any form that `as_values` takes."""

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        name: str = "X",
        sample_weight: np.ndarray | None = None,
        groups: Any = None,
        channel_names: list[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, **options)
        values, labels = as_values(X), np.asarray(y)
        groups = None if groups is None else np.asarray(groups)
        for key, given in (("y", labels), ("groups", groups)):
            if given is not None and given.shape != (len(values),):
                raise InputError(
                    f"{key} must have shape ({len(values)},) to match X; got {given.shape}."
                )
        self._series = SeriesSet(values, labels, groups=groups, channel_names=channel_names)
        self._sample_weight = sample_weight

    def _load(self) -> tuple[SeriesSet, None]:
        return self._series, None
