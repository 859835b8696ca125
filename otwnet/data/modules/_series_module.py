"""What all DataModules share: classes, the validation split, preprocessing and loaders."""

import logging

import numpy as np
import torch
from lightning import LightningDataModule

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN, Label, check_classes, encode, name_some, sorted_classes
from otwnet.data._preprocessing import Preprocessor, check_choices, resolve_unequal
from otwnet.data._series import SeriesSet
from otwnet.data.modules._batches import Batches, ShuffledBatches, Split

logger = logging.getLogger(__name__)


class SeriesDataModule(LightningDataModule):
    """Labelled series held in memory.

    After `setup()` it has `classes` and the splits `train`, `val` and `test`: each None or a
    named tuple `(x, y)` of preprocessed (N, C, T) series and class indices.

    Args:
        batch_size: The most series in a batch, for each process.
        val_fraction: The share of each class of the training set that is held out.
        scale: "none"; "standard", by each channel's mean and deviation in training; or
            "series", each series and channel by its own.
        unequal: "resample" or "pad" to the longest training series. "auto" resamples if the
            training series differ in length, and otherwise refuses other lengths.
        seed: Fixes the validation split and the order of the batches.
    """

    name: str
    classes: list[Label]
    preprocessor: Preprocessor  # for this package's models; no part of the public interface

    def __init__(
        self,
        name: str,
        *,
        batch_size: int = 64,
        val_fraction: float = 0.0,
        scale: str = "none",
        unequal: str = "auto",
        seed: int = 0,
    ) -> None:
        super().__init__()
        if not isinstance(batch_size, int | np.integer) or batch_size < 1:
            raise InputError(f"data.batch_size must be a whole number above 0; got {batch_size!r}.")
        if not isinstance(val_fraction, int | float | np.number) or not 0 <= val_fraction < 1:
            raise InputError(f"data.val_fraction must be in [0, 1); got {val_fraction!r}.")
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or above; got {seed!r}.")
        check_choices(scale, unequal)
        self.name, self.batch_size, self._val_fraction = name, batch_size, val_fraction
        self._scale, self._unequal, self._seed = scale, unequal, seed
        self.train: Split | None = None
        self.val: Split | None = None
        self.test: Split | None = None
        self._passes = 0

    def _load(self) -> tuple[SeriesSet, SeriesSet | None]:
        """The training set and the test set, both with labels."""
        raise NotImplementedError

    def setup(self, stage: str | None = None) -> None:
        """Read and prepare the data, unless that has been done."""
        if self.train is not None:
            return
        train, test = self._load()
        assert train.labels is not None
        self.classes = sorted_classes(train.labels)
        check_classes(self.classes, self.name)
        y = encode(train.labels.tolist(), self.classes)
        held_out = self._hold_out(y)
        kept = train.values[~held_out] if held_out.any() else train.values
        self.preprocessor = Preprocessor.fit(
            kept,
            scale=self._scale,
            unequal=resolve_unequal(self._unequal, train.values),
            channel_names=train.channel_names,
        )
        if held_out.any():
            self.val = self._split(train.values[held_out], y[held_out])
        if test is not None:
            self.test = self._test_split(test)
        self.train = self._split(kept, y[~held_out])

    def _hold_out(self, y: np.ndarray) -> np.ndarray:
        """A mask of the validation series. Every class keeps at least one for training."""
        held_out = np.zeros(len(y), dtype=bool)
        if not self._val_fraction:
            return held_out
        random = np.random.default_rng(self._seed)
        for index in range(len(self.classes)):
            members = random.permutation(np.flatnonzero(y == index))
            count = max(1, round(self._val_fraction * len(members)))
            held_out[members[: min(count, len(members) - 1)]] = True
        if not held_out.any():
            raise InputError(
                f"{self.name} has one training series in each class, so none can be held out. "
                "Set data.val_fraction=0."
            )
        return held_out

    def _split(self, values: np.ndarray, y: np.ndarray) -> Split:
        return Split(torch.from_numpy(self.preprocessor.transform(values)), torch.from_numpy(y))

    def _test_split(self, test: SeriesSet) -> Split:
        assert test.labels is not None
        self.preprocessor.check(test.values, lambda i: f"{self.name}, test series {i + 1}")
        y = encode(test.labels.tolist(), self.classes)
        if unseen := test.labels[y == UNSEEN].tolist():
            logger.warning(
                "%d test series have a label not seen in training (%s). They count as errors.",
                len(unseen),
                name_some(unseen),
            )
        return self._split(test.values, y)

    def train_dataloader(self) -> Batches:
        self.setup()
        assert self.train is not None
        return ShuffledBatches(
            self.train, self.batch_size, seed=self._seed, epoch=self._epoch, **self._shard()
        )

    def val_dataloader(self) -> Batches | list[Batches]:
        self.setup()
        return self._in_order(self.val)

    def test_dataloader(self) -> Batches | list[Batches]:
        self.setup()
        return self._in_order(self.test)

    def _in_order(self, split: Split | None) -> Batches | list[Batches]:
        """To Lightning, an empty list means that there is no such split."""
        return [] if split is None else Batches(split, self.batch_size, **self._shard())

    def _shard(self) -> dict[str, int]:
        if self.trainer is None:
            return {}
        return {"rank": self.trainer.global_rank, "world_size": self.trainer.world_size}

    def _epoch(self) -> int:
        """The Trainer's epoch or, in a hand-written loop, the number of passes so far."""
        self._passes += 1
        return self._passes - 1 if self.trainer is None else self.trainer.current_epoch
