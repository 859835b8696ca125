"""Lightning DataModules: each is a `Dataset` and its loaders."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from lightning import LightningDataModule

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet._seed import seed_or_global
from otwnet.data._labels import Label
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.datasets._archive import locate
from otwnet.data.datasets._names import Root, resolve_name
from otwnet.data.datasets._synthetic import resolve_synthetic
from otwnet.data.reading._options import KEYS, ReadOptions
from otwnet.data.reading._source import Paths
from otwnet.data.sets import _sources
from otwnet.data.sets._batches import Batches
from otwnet.data.sets._dataset import Dataset, series_of_arrays
from otwnet.data.sets._options import Options
from otwnet.data.sets._part import Part, Split
from otwnet.data.sets._sources import ReadContext, TrainAndTest


class SeriesDataModule(LightningDataModule):
    """Labelled series, held in memory or streamed from disk. A subclass says how to `read` them.

    After `setup()` it has `classes` and the splits `train`, `val` and `test`: each None or a
    named tuple `(x, y)` of preprocessed (N, C, T) series, and class indices or targets. Where
    the series have static values, a batch ends with those, as a matrix of features.

    Args:
        batch_size: The most series in a batch, for each process.
        val_fraction: The fraction of each class of the training set that is held out.
        scale: "none"; "standard", by each channel's mean and standard deviation in training; or
            "series", each series and channel by its own.
        unequal: "resample" or "pad" to the longest training series. If the training series differ
            in length, "auto" pads signals such as sounds and resamples the rest. Otherwise it
            refuses other lengths.
        seed: Fixes the validation split and the order of the batches. None is the seed of
            `seed_everything`, or else 0.
        task: "classification", "regression" or "anomaly". "auto" is classification, unless the
            files declare numeric targets.
        class_weight: "balanced", or a mapping from class to weight. Batches for training and
            validation then have a third tensor, the weight of each series.
        usual: With the task "anomaly", the label of normal series, or a list of them.

    Attributes:
        context: What the series are read for. Set it before they are read.
        merges_copies: Whether a series that training has several times comes once in an epoch,
            with a weight.
    """

    name: str
    context = ReadContext()
    merges_copies = False

    def __init__(
        self,
        *,
        batch_size: int = 64,
        val_fraction: float = 0.0,
        scale: str = "none",
        unequal: str = "auto",
        seed: int | None = None,
        task: str = "auto",
        class_weight: str | dict[Any, Any] | None = None,
        usual: Any = None,
    ) -> None:
        super().__init__()
        seed, self.batch_size = seed_or_global(seed), batch_size
        self.options = Options(
            batch_size, val_fraction, scale, unequal, seed, task, class_weight, usual
        )
        self._splits: dict[Part, Split] = {}
        self._is_set_up, self._passes = False, 0

    def read(self) -> TrainAndTest:
        """The training and the test series, as they are in their source."""
        raise NotImplementedError

    @cached_property
    def dataset(self) -> Dataset:
        """The raw splits, which are read at the first use."""
        return self.read().dataset(self.context.classes)

    @cached_property
    def preprocessor(self) -> Preprocessor:
        return self.dataset.preprocessor()

    def setup(self, stage: str | None = None) -> None:
        """Read and check the series. Each split is preprocessed when it is first used."""
        _ = self.preprocessor  # fitting it refuses series that it could not take
        self._is_set_up = True

    @property
    def classes(self) -> list[Label]:
        """The labels that the indices in `y` stand for; none in regression."""
        return self.dataset.classes

    train = property(lambda self: self._split(self.dataset.train) if self._is_set_up else None)
    val = property(lambda self: self._split(self.dataset.val) if self._is_set_up else None)
    test = property(lambda self: self._split(self.dataset.test) if self._is_set_up else None)

    def _split(self, part: Part | None) -> Any:
        if part is not None and part not in self._splits:
            self._splits[part] = part.split(self.preprocessor)
        return None if part is None else self._splits[part]

    def train_dataloader(self) -> Batches:
        """The order depends on the seed and the epoch alone, so a resumed run is exact."""
        part = self.dataset.train.distinct if self.merges_copies else self.dataset.train
        return replace(self._loader(part), shuffle_seed=self._shuffle_seed)

    def val_dataloader(self) -> Batches | list[Batches]:
        """To Lightning, an empty list means that there is no such split."""
        return self._loader(self.dataset.val) if self.dataset.val else []

    def test_dataloader(self) -> Batches | list[Batches]:
        return self._loader(self.dataset.test) if self.dataset.test else []

    def predict_dataloader(self) -> Batches:
        """The test series."""
        if self.dataset.test is None:
            raise InputError(
                f"{self.name} has no test set to predict. Give it one, or pass a DataLoader of "
                "series to trainer.predict."
            )
        return self._loader(self.dataset.test)

    def _loader(self, part: Part) -> Batches:
        tensors = part.tensors(self._split(part), self.preprocessor)
        process = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return Batches(tensors, self.batch_size, part, self, *process)

    def _shuffle_seed(self) -> list[int]:
        """With the Trainer's epoch or, in a hand-written loop, the number of passes so far."""
        self._passes += 1
        return [self.options.seed, self.trainer.current_epoch if self.trainer else self._passes - 1]


def datamodule_for(dataset: Dataset, like: Any = None) -> SeriesDataModule:
    """Serves a dataset that has been read, such as a fold. It has the hooks of one `like` it."""
    datamodule = copy(like) if isinstance(like, SeriesDataModule) else SeriesDataModule()
    vars(datamodule).pop("preprocessor", None)
    datamodule.name, datamodule.dataset, datamodule._splits = dataset.name, dataset, {}
    datamodule.options, datamodule.batch_size = dataset.options, dataset.options.batch_size
    return datamodule


@exported("otwnet.data")
class UCRDataModule(SeriesDataModule):
    """A dataset of the UCR archive, or any folder `<root>/<name>/<name>_{TRAIN,TEST}.tsv`.

    Args:
        name: In any letter case.
        root: Searched first; the default is `$OTWNET_DATA`. Then come the datasets that aeon
            bundles, the user's cache, and a download.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal`, `seed`, `task`,
            `class_weight` and `usual`.
    """

    def __init__(self, name: str, *, root: Root = None, **options: Any) -> None:
        super().__init__(**options)
        self.name, self.root = resolve_name(str(name), root), root

    def prepare_data(self) -> None:
        """Download the dataset if it is not on disk."""
        locate(self.name, self.root)

    def read(self) -> TrainAndTest:
        return _sources.read_archive(self.context, self.name, self.root, **vars(self.options))


@exported("otwnet.data")
class SyntheticDataModule(SeriesDataModule):
    """Squares and triangles, on the left or the right, with noise.

    Args:
        name: "synthetic1", "synthetic2" or "synthetic3", in rising difficulty.
        **options: As for `UCRDataModule`.
    """

    def __init__(self, name: str = "synthetic1", **options: Any) -> None:
        super().__init__(**options)
        self.name = resolve_synthetic(str(name))

    def read(self) -> TrainAndTest:
        return _sources.read_synthetic(self.context, self.name, **vars(self.options))


@exported("otwnet.data")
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
        **options: Those of `UCRDataModule`; those of `read_series`, which apply to both sets; and
            `train_events` and `test_events`, tables of events at which recordings are cut.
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
        self._reading = {key: options.pop(key) for key in KEYS if key in options}
        ReadOptions(**self._reading)  # a wrong value is refused now, and not in `setup`
        super().__init__(**options)
        self.name = _sources.name_of_files(name, train, test)
        self._files: Any = train, test, self.name, train_labels, test_labels, stream

    def read(self) -> TrainAndTest:
        return _sources.read_files(self.context, *self._files, **vars(self.options) | self._reading)


@exported("otwnet.data")
class ArrayDataModule(SeriesDataModule):
    """Series in memory.

    Args:
        X: `(N, T)`, `(N, C, T)`, a list of series of any lengths, or a DataFrame.
        y: Labels or targets `(N,)`, or `(N, K)` for several. With `task="auto"`, numbers with a
            fractional part are targets of a regression, and anything else is a class.
        X_test, y_test: The test set. Without `y_test` it can be predicted, but not scored.
        groups: Who or what each training series is from. No split separates a group.
        static, static_test: Static values, as a table, a dict or an array with a row for each
            series.
        **options: As for `UCRDataModule`.
    """

    name = "X"

    def __init__(
        self,
        X: Any,
        y: Any,
        X_test: Any = None,
        y_test: Any = None,
        *,
        groups: Any = None,
        static: Any = None,
        static_test: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if y is None and self.options.task != "anomaly":
            raise InputError("y is None. Give a label or a target for each series.")
        if X_test is None and y_test is not None:
            raise InputError("y_test is given, but there is no X_test for it to label.")
        self._train, self._test = series_of_arrays(X, y, groups=groups, static=static), None
        if X_test is not None:
            self._test = series_of_arrays(X_test, y_test, static=static_test, like=self._train)

    def read(self) -> TrainAndTest:
        labelled = self._test if self._test and self._test.labels is not None else None
        return TrainAndTest(self.name, self._train, labelled, self.options)

    def predict_dataloader(self) -> Batches:
        """The test series. Without `y_test`, the labels in their batches are all -1."""
        if self._test is None or self.dataset.test:
            return super().predict_dataloader()
        return self._loader(self._unlabelled)

    @cached_property
    def _unlabelled(self) -> Part:
        assert self._test is not None
        return Part.of(self._test, np.full(len(self._test), -1))
