"""Reading a training and a test set from the archive, the generator or files.

The DataModules call these functions. So does a command that needs nothing of Lightning.
"""

import glob
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from otwnet._errors import InputError
from otwnet.data._labels import Label, check_classes, sorted_classes
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet
from otwnet.data._summary import Summary
from otwnet.data.datasets._archive import load_archive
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


@dataclass(frozen=True)
class ReadContext:
    """What the series are read for, where that changes how they are read."""

    # Of a model that is to be fine-tuned. Files take on its reading keys, channels and rate.
    preprocessor: Preprocessor | None = None
    classes: Sequence[Label] = ()
    targets: Sequence[str] = ()
    # Where streamed series are kept, and the bytes of memory beyond which they are streamed.
    folder: Path | None = None
    memory: float | None = None
    needs_labels: bool = True


class TrainAndTest(NamedTuple):
    """Series as they were read."""

    name: str
    train: SeriesSet
    test: SeriesSet | None
    options: Options
    is_published: bool = False  # the split then stays as it is, so that scores compare with others'

    def dataset(self, known: Sequence[Label] = ()) -> Dataset:
        """`known` are the classes of a model that is to be fine-tuned."""
        sets = self.train, self.test
        return Dataset.of(
            self.name, *sets, self.options, keeps_split=self.is_published, known=known
        )


def read_archive(
    context: ReadContext, name: str, root: Root = None, **options: Any
) -> TrainAndTest:
    """The series of `UCRDataModule`, which describes the arguments."""
    name, checked = resolve_name(str(name), root), Options(**options)
    sets = load_archive(name, root, numeric_targets=checked.task == "regression")
    return TrainAndTest(name, *_announced(name, *sets), checked, is_published=True)


def read_synthetic(context: ReadContext, name: str = "synthetic1", **options: Any) -> TrainAndTest:
    """The series of `SyntheticDataModule`."""
    name = resolve_synthetic(str(name))
    return TrainAndTest(name, *_announced(name, *make_synthetic(name)), Options(**options))


def _announced(name: str, train: SeriesSet, test: SeriesSet) -> tuple[SeriesSet, SeriesSet]:
    logger.info("%s", Summary(f"{name} (train)").add(train))
    logger.info("%s", Summary(f"{name} (test)").add(test))
    return train, test


def read_files(
    context: ReadContext,
    train: Paths,
    test: Paths | None = None,
    name: str | None = None,
    train_labels: Paths | None = None,
    test_labels: Paths | None = None,
    stream: bool | str = "auto",
    **keys: Any,
) -> TrainAndTest:
    """The series of `FileDataModule`. The test set is read as the training set was."""
    name = name_of_files(name, train, test)
    if test is None and test_labels is not None:
        raise InputError("data.test_labels is set, but there is no data.test for it to label.")
    reading = ReadOptions(**{key: keys.pop(key) for key in KEYS if key in keys})
    options, streaming = Options(**keys), Streaming(stream, context.folder, context.memory)

    def read(source: Source) -> SeriesSet:
        # Series without labels are read for clustering, which needs them all at once.
        series = read_whole(source, streaming.gather if context.needs_labels else None)
        if not isinstance(series, SpooledSet):  # which has been announced
            logger.info("%s", Summary(source.name).add(series))
        return series

    like = context.preprocessor
    if like and (options.unequal != "auto" or not like.reading):
        like = replace(like, unequal="resample") if like.reading or like.static_names else None
    source = Source.of(
        train,
        reading,
        labels=train_labels,
        labels_key="data.train_labels",
        needs_labels=context.needs_labels and options.task != "anomaly",
        numeric_targets=options.task == "regression",
        preprocessor=like,
        target_names=context.targets,
    )
    series = read(source)
    if options.task == "anomaly" and series.labels is not None:
        require_labels(series, source)
    is_numeric = series.numeric_targets and options.task in ("auto", "regression")
    has_classes = not is_numeric and not series.target_names
    classes = sorted_classes(series.labels) if has_classes and series.labels is not None else []
    if source.needs_labels and has_classes:
        check_classes(classes, source.name)
    if test is None:
        return TrainAndTest(name, series, None, options)

    form: Any = {"channel_names": series.channel_names, "reading": series.reading}
    source = Source.of(
        test,
        reading,
        labels=test_labels,
        labels_key="data.test_labels",
        needs_labels=context.needs_labels,
        numeric_targets=is_numeric,
        preprocessor=Preprocessor.fit(shape_of(series), unequal=options.unequal, **form),
        classes=classes,
        is_for_one_target=not series.target_names,
    )
    return TrainAndTest(name, series, read(source), options)


def name_of_files(name: str | None, train: Paths, test: Paths | None) -> str:
    """`gait_TRAIN.csv.gz` -> `gait`. Several files are called after their folder."""
    paths = [os.path.abspath(path) for path in as_paths(train, "data.train")]  # noqa: PTH100 (keeps links)
    if test is not None:
        as_paths(test, "data.test")
    path = Path(os.path.commonpath(paths))
    while glob.has_magic(str(path)) and not path.exists():
        path = path.parent
    stem = path.name if path.is_dir() else bare_name(path)
    return str(name or re.sub(r"(?<=.)[_.-]train$", "", stem, flags=re.IGNORECASE) or "files")
