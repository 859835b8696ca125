"""The DataModules: an origin's series as preprocessed splits, and batches of those."""

from functools import cached_property
from typing import Any

from lightning import LightningDataModule

from otwnet.data._labels import Label
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.modules._batches import Batches, ShuffledBatches
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._origins import Archive, Files, Origin, Synthetic
from otwnet.data.sets._part import Split


class SeriesDataModule(Origin, LightningDataModule):
    """Labelled series, held in memory or streamed from disk.

    After `setup()` it has `classes` and the splits `train`, `val` and `test`: each None or a
    named tuple `(x, y)` of preprocessed (N, C, T) series, and class indices or targets. Where
    the series have static values, a batch ends with those, as a matrix of features.

    Args:
        batch_size: The most series in a batch, for each process.
        val_fraction: The share of each class of the training set that is held out.
        scale: "none"; "standard", by each channel's mean and deviation in training; or
            "series", each series and channel by its own.
        unequal: "resample" or "pad" to the longest training series. If the training series differ
            in length, "auto" pads signals such as sounds and resamples the rest. Otherwise it
            refuses other lengths.
        seed: Fixes the validation split and the order of the batches.
        task: "classification" or "regression". "auto" is classification, unless the files
            declare numeric targets.
        class_weight: "balanced", or a mapping from class to weight. Batches for training and
            validation then have a third tensor, the weight of each series.
        usual: With the task "anomaly", the label of usual series, or a list of them.
    """

    name: str
    classes: list[Label]  # none in regression
    train: Split | None = None
    val: Split | None = None
    test: Split | None = None
    _passes = 0

    def setup(self, stage: str | None = None) -> None:
        """Read and prepare the data, unless that has been done."""
        if self.train is None and self._preparing_module() is None:
            self.classes, self.task = self._dataset.classes, self._dataset.task
            for name, part in self._dataset.parts.items():
                setattr(self, name, part.split(self._preprocessor))

    @cached_property
    def _preprocessor(self) -> Preprocessor:
        return self._dataset.preprocessor()

    def train_dataloader(self) -> Batches:
        return ShuffledBatches(**self._served("train"), seed=self._options.seed, epoch=self._epoch)

    def val_dataloader(self) -> Batches | list[Batches]:
        """To Lightning, an empty list means that there is no such split."""
        return Batches(**self._served("val")) if self._dataset.val else []

    def test_dataloader(self) -> Batches | list[Batches]:
        return Batches(**self._served("test")) if self._dataset.test else []

    def _preparing_module(self) -> Any:
        """The module that a Trainer is running on this data, if it prepares series its own way."""
        is_running = self.trainer is not None and self.trainer.state.status == "running"
        module = self.trainer.lightning_module if self.trainer and is_running else None
        return module if hasattr(module, "_tensors_of") else None

    def _served(self, name: str) -> dict[str, Any]:
        """The arguments of the `Batches` of a split."""
        options: dict[str, Any] = {"batch_size": self.batch_size}
        if self.trainer is not None:
            options |= {"rank": self.trainer.global_rank, "world_size": self.trainer.world_size}
        part = self._dataset.parts[name]
        if (module := self._preparing_module()) is not None:
            tensors = module._tensors_of(part.distinct if name == "train" else part)
            return options | {"split": tensors, "is_prepared": True}
        self.setup()
        tensors = part.tensors(getattr(self, name), self._preprocessor)
        return options | {"split": tensors, "part": part}

    def _epoch(self) -> int:
        """The Trainer's epoch or, in a hand-written loop, the number of passes so far."""
        self._passes += 1
        return self._passes - 1 if self.trainer is None else self.trainer.current_epoch


class GivenDataModule(SeriesDataModule):
    """Serves a dataset that has been read already."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset.name, **vars(dataset.options))
        self._dataset = dataset


class UCRDataModule(Archive, SeriesDataModule):
    """A dataset of the UCR archive, or any folder `<root>/<name>/<name>_{TRAIN,TEST}.tsv`.

    Args:
        name: In any letter case.
        root: Searched first; the default is `$OTWNET_DATA`. Then come the datasets that aeon
            bundles, the user's cache, and a download.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """


class SyntheticDataModule(Synthetic, SeriesDataModule):
    """Squares and triangles, on the left or the right, with noise.

    Args:
        name: "synthetic1", "synthetic2" or "synthetic3", in rising difficulty.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """


class FileDataModule(Files, SeriesDataModule):
    """Labelled series in the user's own files, in any format that `read_series` takes.

    Args:
        train: The training series: a file, a folder, a glob, or a list of them.
        test: The test series, if there are any.
        name: What results call the dataset; the default comes from the name of `train`.
        train_labels, test_labels: Files of labels, for series that have none.
        train_events, test_events: Tables of events at which recordings are cut, or "own".
        stream: Whether to keep the series in a temporary file, and not in memory. "auto" does so
            with a set that is too large. The `x` of such a split is no tensor, but gives one
            when it is indexed.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`, and the options
            of `read_series`, which apply to both sets.
    """
