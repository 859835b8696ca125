"""What all DataModules share: classes, the validation split, preprocessing and loaders."""

import copy
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningDataModule

from otwnet._errors import InputError
from otwnet.data._labels import (
    UNSEEN,
    Label,
    as_targets,
    check_classes,
    encode,
    name_some,
    sorted_classes,
)
from otwnet.data._preprocessing import Preprocessor, check_choices, resolve_unequal
from otwnet.data._series import SeriesSet
from otwnet.data._weights import ClassWeight, class_weights
from otwnet.data.modules import _splits
from otwnet.data.modules._batches import Batches, ShuffledBatches, Split, Tensors
from otwnet.data.modules._spool import SpooledSet, shape_of, streamed
from otwnet.data.modules._streaming import Streaming

logger = logging.getLogger(__name__)

TASKS = ("auto", "classification", "regression")


class SeriesDataModule(LightningDataModule):
    """Labelled series, held in memory or streamed from disk.

    After `setup()` it has `classes` and the splits `train`, `val` and `test`: each None or a
    named tuple `(x, y)` of preprocessed (N, C, T) series, and class indices or targets.

    Args:
        batch_size: The most series in a batch, for each process.
        val_fraction: The share of each class of the training set that is held out.
        scale: "none"; "standard", by each channel's mean and deviation in training; or
            "series", each series and channel by its own.
        unequal: "resample" or "pad" to the longest training series. "auto" resamples if the
            training series differ in length, and otherwise refuses other lengths.
        seed: Fixes the validation split and the order of the batches.
        task: "classification" or "regression". "auto" is classification, unless the files
            declare numeric targets.
        class_weight: "balanced", or a mapping from class to weight. Batches for training and
            validation then have a third tensor, the weight of each series.
    """

    name: str
    classes: list[Label]  # none in regression
    # The rest serves this package's models and commands, and is no part of the public interface.
    preprocessor: Preprocessor
    labelled: SeriesSet  # the training source, whole
    series: dict[str, SeriesSet]  # each split as it was read
    weights: dict[str, torch.Tensor]  # of "train" and "val", unless all are equal
    groups: torch.Tensor | None  # of "train"
    samples: dict[str, np.ndarray]  # of each split that is streamed, the rows that stand for it
    _needs_labels = True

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
    ) -> None:
        super().__init__()
        if not isinstance(batch_size, int | np.integer) or batch_size < 1:
            raise InputError(f"data.batch_size must be a whole number above 0; got {batch_size!r}.")
        if not isinstance(val_fraction, int | float | np.number) or not 0 <= val_fraction < 1:
            raise InputError(f"data.val_fraction must be in [0, 1); got {val_fraction!r}.")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or above; got {seed!r}.")
        if task not in TASKS:
            raise InputError(f"task must be one of {', '.join(TASKS)}; got {task!r}.")
        check_choices(scale, unequal)
        self.task, self._class_weight = task, class_weight
        self._sample_weight: np.ndarray | None = None
        self.name, self.batch_size, self._val_fraction = name, batch_size, val_fraction
        self._scale, self._unequal, self._seed = scale, unequal, seed
        self.train: Split | None = None
        self.val: Split | None = None
        self.test: Split | None = None
        self._passes, self.streaming = 0, Streaming()

    def _load(self) -> tuple[SeriesSet, SeriesSet | None]:
        """The training set and the test set, both with labels."""
        raise NotImplementedError

    def setup(self, stage: str | None = None) -> None:
        """Read and prepare the data, unless that has been done."""
        if self.train is not None:
            return
        train, test = self._load()
        assert train.labels is not None
        if self.task == "auto":
            self.task = "regression" if train.numeric_targets else "classification"
        self.classes = []
        if self.task == "classification":
            self.classes = sorted_classes(train.labels)
            check_classes(self.classes, self.name)
        elif self._class_weight is not None:
            raise InputError("class_weight is for classification, and this task is regression.")
        self._unequal = resolve_unequal(self._unequal, shape_of(train))
        self.labelled, self._y = train, self._encoded(train, "training")
        self._groups, kind = _splits.groups_of(train, self._y)
        if self._groups is not None:
            logger.info("No split separates any of the %d %s.", self._groups.max() + 1, kind)
        if test is not None:
            _warn_of_leaks(train, test)
        self._divide(np.ones(len(train), dtype=bool), test)
        if test is not None and self.classes:
            assert test.labels is not None and self.test is not None
            if unseen := test.labels[self.test.y.numpy() == UNSEEN].tolist():
                logger.warning(
                    "%d test series have a label not seen in training (%s). They count as errors.",
                    *(len(unseen), name_some(unseen)),
                )

    def _with_any_labels(self) -> tuple[dict[str, SeriesSet], Preprocessor]:
        """The training and the test source, labelled or not, and their preprocessing."""
        self._needs_labels = False
        train, test = self._load()
        options: Any = {"scale": self._scale, "unequal": self._unequal}
        fitted = Preprocessor.fit(train.values, channel_names=train.channel_names, **options)
        return {"train": train} | ({} if test is None else {"test": test}), fitted

    def _preprocess(self, **options: Any) -> None:
        """Make the splits, by a `Preprocessor` with these further `options`.

        An option that is an array has an entry for each training series.
        """
        train, rows = self.series["train"], self.samples.get("train", slice(None))
        options = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
        fitted = Preprocessor.fit(
            self._at_hand("train"),
            scale=self._scale,
            unequal=self._unequal,
            channel_names=train.channel_names,
            **options,
        )
        self._preprocess_with(fitted)

    def _preprocess_with(self, fitted: Preprocessor) -> None:
        """Make the splits by `fitted`, which may come from another training set."""
        fitted = replace(fitted, reading=self.series["train"].reading or None)
        if self.train is not None and fitted == self.preprocessor:
            return
        self.preprocessor, splits = fitted, {}
        for name, series in self.series.items():
            x: Any
            if isinstance(series, SpooledSet):
                x = streamed(series, fitted, self._namer(name), warn=self.train is None)
            else:
                fitted.check(series.values, self._namer(name))
                x = torch.from_numpy(fitted.transform(series.values, warn=self.train is None))
            splits[name] = Split(x, torch.from_numpy(self._encoded(series, name)))
        self.train, self.val, self.test = map(splits.get, ("train", "val", "test"))

    def _report_on_preprocessing(self) -> None:
        """Say what it does to the series that their owner may not expect."""
        for split, series in self.series.items():
            values = self._at_hand(split)
            name = {"train": "training", "val": "validation"}.get(split, split)
            sampled = f"{len(values):,} sampled " * (len(values) < len(series))
            self.preprocessor.report_on(values, sampled + name)

    def _at_hand(self, split: str) -> np.ndarray:
        """The values of a split as they were read or, if it is streamed, those of its sample."""
        series = self.series[split]
        return series.read(self.samples[split]) if isinstance(series, SpooledSet) else series.values

    def _folds(self, count: int) -> Iterator[tuple[np.ndarray, Self]]:
        """For each fold of the training file, its rows, and a copy that has them as its test set.

        A copy takes its preprocessing, its weights and its validation split from the other rows.
        """
        self.setup()
        fold_of = _splits.folds(_splits.strata_of(self._y), self._groups, count, self._seed)
        for held in (fold_of == fold for fold in range(count)):
            rows, data = np.flatnonzero(held), copy.copy(self)
            data._divide(_splits.apart_from(self.labelled, held), self.labelled.take(rows))
            yield rows, data

    def _divide(self, usable: np.ndarray, test: SeriesSet | None) -> None:
        """Set up with the training series where `usable`, less those for validation."""
        rows = {"train": np.flatnonzero(usable)}
        if self._val_fraction and usable.any():
            held = np.zeros_like(usable)
            held[usable] = self._hold_out(usable)
            kept = usable & _splits.apart_from(self.labelled, held)
            rows = {"train": np.flatnonzero(kept), "val": np.flatnonzero(held)}
        if not len(rows["train"]):
            raise InputError(
                f"{self.name}: every segment overlaps one that is held out, so none is left to "
                "train on. Shorten data.segment_length."
            )
        whole = len(rows["train"]) == len(usable)
        self.series = {
            name: self.labelled if whole else self.labelled.take(at) for name, at in rows.items()
        }
        self.series |= {} if test is None else {"test": test}
        self.samples = {
            name: series.sample(_splits.strata_of(self._encoded(series, name)), self._seed)
            for name, series in self.series.items()
            if isinstance(series, SpooledSet)
        }
        self.groups = None if self._groups is None else torch.tensor(self._groups[rows["train"]])
        self.weights = self._weights(rows)
        self.train = None
        self._preprocess()

    def _hold_out(self, usable: np.ndarray) -> np.ndarray:
        groups = None if self._groups is None else self._groups[usable]
        strata = _splits.strata_of(self._y[usable])
        held = _splits.hold_out(strata, groups, self._val_fraction, self._seed)
        if not held.any():
            what = "training series" if groups is None else "group of series"
            raise InputError(
                f"{self.name} has one {what} in each class, so none can be held out. "
                "Set data.val_fraction=0."
            )
        return held

    def _weights(self, rows: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
        """The weights of the series at `rows`, scaled to a mean of 1 in training."""
        weights = np.ones(len(self._y)) if self._sample_weight is None else self._sample_weight
        at = rows["train"]
        if self.classes:
            by_class = class_weights(self._class_weight, self.classes, self._y[at], weights[at])
            weights = weights * by_class[self._y]
        if not np.ptp(weights):
            return {}
        weights = weights / weights[at].mean()
        return {name: torch.tensor(weights[at], dtype=torch.float32) for name, at in rows.items()}

    def _encoded(self, series: SeriesSet, split: str) -> np.ndarray:
        assert series.labels is not None
        if self.classes:
            return encode(series.labels.tolist(), self.classes)
        return as_targets(series.labels.tolist(), self._namer(split))

    def _namer(self, split: str) -> Callable[[int], str]:
        return lambda index: f"{self.name}, {split} series {index + 1}"

    def train_dataloader(self) -> Batches:
        self.setup()
        return ShuffledBatches(
            self._tensors("train"),
            self.batch_size,
            seed=self._seed,
            epoch=self._epoch,
            **self._shard(),
        )

    def val_dataloader(self) -> Batches | list[Batches]:
        self.setup()
        return self._in_order("val")

    def test_dataloader(self) -> Batches | list[Batches]:
        self.setup()
        return self._in_order("test")

    def _in_order(self, split: str) -> Batches | list[Batches]:
        """To Lightning, an empty list means that there is no such split."""
        if getattr(self, split) is None:
            return []
        return Batches(self._tensors(split), self.batch_size, **self._shard())

    def _tensors(self, split: str) -> Tensors:
        return (*getattr(self, split), *([self.weights[split]] if split in self.weights else []))

    def _shard(self) -> dict[str, int]:
        if self.trainer is None:
            return {}
        return {"rank": self.trainer.global_rank, "world_size": self.trainer.world_size}

    def _epoch(self) -> int:
        """The Trainer's epoch or, in a hand-written loop, the number of passes so far."""
        self._passes += 1
        return self._passes - 1 if self.trainer is None else self.trainer.current_epoch


def _warn_of_leaks(train: SeriesSet, test: SeriesSet) -> None:
    if train.groups is None or test.groups is None:
        return
    if shared := np.intersect1d(train.groups.astype(str), test.groups.astype(str)).tolist():
        logger.warning(
            "The training and the test set share groups (%s), so the test scores may be better "
            "than those on new groups. cv=5 keeps groups apart.",
            name_some(shared),
        )
