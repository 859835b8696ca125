"""From series as they come (gaps, unequal lengths, any scale) to what a network takes."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._limits import check_shape
from otwnet.data._series import check_values, lengths_of
from otwnet.data._summary import counted

logger = logging.getLogger(__name__)

SCALES = ("none", "standard", "series")
UNEQUAL = ("auto", "resample", "pad")
CONSTANT = 1e-12  # a deviation below this share of the mean is rounding error, not signal


def check_choices(scale: str, unequal: str) -> None:
    for key, value, choices in (("scale", scale, SCALES), ("unequal", unequal, UNEQUAL)):
        if value not in choices:
            raise InputError(f"data.{key} must be one of {', '.join(choices)}; got {value!r}.")


@dataclass(frozen=True)
class Preprocessor:
    """Interpolates gaps, scales, and brings every series to one length.

    Each series is treated on its own, so its result does not depend on its batch.
    `unequal` stays "auto" only if the training series had one length; others are then refused.
    `mean` and `std` are per channel, and are present for `scale="standard"`.
    """

    channels: int
    length: int
    scale: str = "none"
    unequal: str = "auto"
    mean: list[float] | None = None
    std: list[float] | None = None
    channel_names: list[str] | None = None
    reading: dict[str, Any] | None = None  # the keys with which the training files were read

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        *,
        scale: str = "none",
        unequal: str = "auto",
        channel_names: list[str] | None = None,
    ) -> "Preprocessor":
        """Take the shape and the statistics from (N, C, T) training values."""
        check_choices(scale, unequal)
        check_values(values)
        mean = std = None
        if scale == "standard":
            mean, std = (moment.ravel().tolist() for moment in _moments(values, axis=(0, 2)))
        length = int(lengths_of(values).max())
        unequal = resolve_unequal(unequal, values)
        return cls(values.shape[1], length, scale, unequal, mean, std, channel_names)

    @property
    def fixed_length(self) -> bool:
        """Whether series of another length are refused."""
        return self.unequal == "auto"

    def check(self, values: np.ndarray, where: Callable[[int], str] = "X[{}]".format) -> None:
        """Refuse (N, C, T) values that the model cannot take; `where` names a series."""
        if values.shape[1] != self.channels:
            raise InputError(
                f"{where(0)}: the series has {counted(values.shape[1], 'channel')}, but the model "
                f"takes {self.channels}. Give the channels that it was trained on."
            )
        check_values(values, where)
        if self.fixed_length and values.shape[2] != self.length:
            lengths = lengths_of(values)
            wrong = (lengths > self.length) | (values.shape[2] < self.length)
            if wrong.any():
                raise self._wrong_length(int(lengths[wrong.argmax()]), where(int(wrong.argmax())))

    def check_length(self, length: int, where: str) -> None:
        """Refuse a series that is too short, before padding to its batch hides that."""
        if self.fixed_length and 0 < length < self.length:
            raise self._wrong_length(length, where)

    def _wrong_length(self, length: int, where: str) -> InputError:
        return InputError(
            f"{where}: the series has length {length}, but the training series all have length "
            f"{self.length}. To allow other lengths, train with data.unequal=resample or pad."
        )

    def misfits(self, values: np.ndarray) -> int:
        """How many series lose samples to padding, or lack the end that a fixed length needs."""
        lengths = lengths_of(values)
        if self.unequal == "pad":
            return int((lengths > self.length).sum())
        return int((lengths < self.length).sum()) if self.fixed_length else 0

    def warn_of_misfits(self, count: int) -> None:
        if count and self.fixed_length:
            logger.warning(
                "Padded %d series with missing values at the end to the model's length, %d.",
                *(count, self.length),
            )
        elif count:
            logger.warning(
                "Cut %d series to the length of the longest in training, %d.", count, self.length
            )

    @np.errstate(over="ignore")  # what overflows float32 is refused by the model
    def transform(self, values: np.ndarray, *, warn: bool = True) -> np.ndarray:
        """(N, C, any T) with NaN -> (N, C, `length`) float32 without."""
        self.check(values)
        check_shape(len(values), self.channels, self.length, "X")
        lengths = lengths_of(values)
        if warn:
            self.warn_of_misfits(self.misfits(values))
        if self.scale == "standard":
            values = (values - np.array(self.mean)[:, None]) / np.array(self.std)[:, None]

        result = np.empty((len(values), self.channels, self.length), dtype=np.float32)
        regular = (lengths == self.length) & ~np.isnan(values[:, :, : self.length]).any(axis=(1, 2))
        if regular.any():
            result[regular] = self._scale_each(values[regular, :, : self.length])
        for index in np.flatnonzero(~regular):
            series = self._to_length(values[index, :, : lengths[index]])
            result[index] = self._scale_each(series)
        return result

    def _to_length(self, series: np.ndarray) -> np.ndarray:
        """(C, t) with gaps -> (C, `length`). `np.interp` holds the end values, which pads."""
        last = series.shape[1] - 1 if self.unequal == "resample" else self.length - 1
        times = np.linspace(0, last, self.length)
        known = [np.flatnonzero(~np.isnan(channel)) for channel in series]
        return np.array([np.interp(times, at, x[at]) for x, at in zip(series, known, strict=True)])

    def _scale_each(self, values: np.ndarray) -> np.ndarray:
        if self.scale != "series":
            return values
        mean, std = _moments(values, axis=-1)
        return (values - mean) / std

    def state(self) -> dict[str, Any]:
        """Plain values, for a checkpoint."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Preprocessor":
        preprocessor = cls(**state)
        check_choices(preprocessor.scale, preprocessor.unequal)
        return preprocessor


def resolve_unequal(unequal: str, values: np.ndarray) -> str:
    """Under "auto", training series of different lengths are resampled."""
    return "resample" if unequal == "auto" and np.ptp(lengths_of(values)) else unequal


def _moments(values: np.ndarray, axis: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation in float64; the deviation of a constant is taken as 1."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    mean = np.nanmean(values, axis=axis, keepdims=True)
    std = np.nanstd(values, axis=axis, keepdims=True)
    return mean, np.where(std > CONSTANT * np.abs(mean), std, 1.0)
