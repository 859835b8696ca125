"""The places that labelled series come from, which need no Lightning."""

import glob
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from otwnet._errors import InputError
from otwnet.data._labels import Label, check_classes, sorted_classes
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet
from otwnet.data._summary import Summary
from otwnet.data._weights import ClassWeight
from otwnet.data.datasets._archive import load_archive, locate
from otwnet.data.datasets._names import Root, resolve_name
from otwnet.data.datasets._synthetic import make_synthetic, resolve_synthetic
from otwnet.data.reading._checks import require_labels
from otwnet.data.reading._files import bare_name
from otwnet.data.reading._options import KEYS, ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Paths, Source, as_paths
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._options import Options
from otwnet.data.sets._spool import SpooledSet, shape_of
from otwnet.data.sets._streaming import Streaming

logger = logging.getLogger(__name__)


class Origin:
    """Where series come from, and how they are to be split and prepared."""

    # Of a model that is to be fine-tuned, whose keys, channels and rate files then take on.
    read_like: Preprocessor | None = None
    known_classes: Sequence[Label] = ()
    known_targets: Sequence[str] = ()
    _needs_labels, _is_published = True, False

    def __init__(
        self,
        name: str,
        *,
        batch_size: int = 64,
        val_fraction: float = 0.0,
        scale: str = "none",
        unequal: str = "auto",
        seed: int = 0,
        task: str = "auto",
        class_weight: ClassWeight = None,
        usual: Any = None,
    ) -> None:
        super().__init__()
        self._options = Options(
            batch_size, val_fraction, scale, unequal, seed, task, class_weight, usual
        )
        self.name, self.batch_size, self.task, self.streaming = name, batch_size, task, Streaming()

    def _load(self) -> tuple[SeriesSet, SeriesSet | None]:
        """The training set and the test set, both with labels."""
        raise NotImplementedError

    def setup(self, stage: str | None = None) -> None:
        """A DataModule prepares its splits here, and the user's own may do more."""

    @cached_property
    def _dataset(self) -> Dataset:
        return Dataset.of(
            self.name,
            *self._load(),
            self._options,
            is_published=self._is_published,
            known=self.known_classes,
        )

    def _with_any_labels(self) -> tuple[dict[str, SeriesSet], Preprocessor]:
        """The training and the test source, labelled or not, and their preprocessing."""
        self._needs_labels = False
        train, test = self._load()
        options: Any = {"scale": self._options.scale, "unequal": self._options.unequal}
        fitted = Preprocessor.fit(train.values, channel_names=train.channel_names, **options)
        return {"train": train} | ({} if test is None else {"test": test}), fitted


def dataset_of(origin: Origin) -> Dataset:
    """Read the series, after whatever a DataModule of the user's own does to set itself up."""
    origin.setup()
    return origin._dataset


def _announced(name: str, train: SeriesSet, test: SeriesSet) -> tuple[SeriesSet, SeriesSet]:
    logger.info("%s", Summary(f"{name} (train)").add(train))
    logger.info("%s", Summary(f"{name} (test)").add(test))
    return train, test


class Archive(Origin):
    """The series of `UCRDataModule`, which describes the arguments."""

    _is_published = True

    def __init__(self, name: str, *, root: Root = None, **options: Any) -> None:
        super().__init__(resolve_name(str(name), root), **options)
        self._root = root

    def prepare_data(self) -> None:
        """Download the dataset if it is not on disk."""
        locate(self.name, self._root)

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        sets = load_archive(self.name, self._root, numeric_targets=self.task == "regression")
        return _announced(self.name, *sets)


class Synthetic(Origin):
    """The series of `SyntheticDataModule`, which describes the arguments."""

    def __init__(self, name: str = "synthetic1", **options: Any) -> None:
        super().__init__(resolve_synthetic(str(name)), **options)

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        return _announced(self.name, *make_synthetic(self.name))


class Files(Origin):
    """The series of `FileDataModule`, which describes the arguments."""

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
        like = self.read_like
        if like and (self._options.unequal != "auto" or not like.reading):
            like = replace(like, unequal="resample") if like.reading or like.static_names else None
        needs_labels = self._needs_labels and self.task != "anomaly"
        train = self._read(
            "train",
            needs_labels,
            numeric_targets=self.task == "regression",
            preprocessor=like,
            target_names=self.known_targets,
        )
        if self.task == "anomaly" and train.labels is not None:
            require_labels(train, self._sources["train"])
        is_numeric = train.numeric_targets and self.task in ("auto", "regression")
        has_classes = not is_numeric and not train.target_names
        classes = sorted_classes(train.labels) if has_classes and train.labels is not None else []
        if needs_labels and has_classes:
            check_classes(classes, self._sources["train"].name)
        if "test" not in self._sources:
            return train, None
        known: Any = {"channel_names": train.channel_names, "reading": train.reading}
        fitted = Preprocessor.fit(shape_of(train), unequal=self._options.unequal, **known)
        test = self._read(
            "test",
            self._needs_labels,
            preprocessor=fitted,
            classes=classes,
            is_for_one_target=not train.target_names,
            numeric_targets=is_numeric,
        )
        return train, test

    def _read(self, split: str, needs_labels: bool, **known: Any) -> SeriesSet:
        source = replace(self._sources[split], needs_labels=needs_labels, **known)
        # Series without labels are read for clustering, which needs them all at once.
        series = read_whole(source, self.streaming.gather if self._needs_labels else None)
        if not isinstance(series, SpooledSet):  # which has been announced
            logger.info("%s", Summary(source.name).add(series))
        return series


BY_MODULE: dict[str, type[Origin]] = {
    "otwnet.data.UCRDataModule": Archive,
    "otwnet.data.SyntheticDataModule": Synthetic,
    "otwnet.data.FileDataModule": Files,
}


def _name_of(inputs: Sequence[Path]) -> str:
    """`gait_TRAIN.csv.gz` -> `gait`. Several files are called after their folder."""
    paths = [Path(os.path.abspath(path)) for path in inputs]  # noqa: PTH100 (keeps links)
    path = Path(os.path.commonpath(paths))
    while glob.has_magic(str(path)) and not path.exists():
        path = path.parent
    name = path.name if path.is_dir() else bare_name(path)
    return re.sub(r"(?<=.)[_.-]train$", "", name, flags=re.IGNORECASE) or "files"
