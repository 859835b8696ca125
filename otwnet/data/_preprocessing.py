"""From series as they come (gaps, unequal lengths, any scale) to what a network takes."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._limits import check_shape
from otwnet.data._offsets import CONSTANT, large_offset, lost_signal
from otwnet.data._series import SeriesSet, check_values, lengths_of
from otwnet.data._spikes import spike_limits, without_wild_samples
from otwnet.data._static import Static
from otwnet.data._static_coding import StaticCoding
from otwnet.data._summary import counted

logger = logging.getLogger(__name__)

SCALES = ("none", "standard", "series")
UNEQUAL = ("auto", "resample", "pad")
# Lengths tell of the targets if these explain such a share of their variance, beyond such a chance.
LENGTH_SHARE, LENGTH_CHANCE = 0.2, 1e-3


def check_choices(scale: str, unequal: str) -> None:
    for key, value, choices in (("scale", scale, SCALES), ("unequal", unequal, UNEQUAL)):
        if value not in choices:
            raise InputError(f"data.{key} must be one of {', '.join(choices)}; got {value!r}.")


@dataclass(frozen=True)
class Changes:
    """What preprocessing has done that the owner of the series may not expect."""

    misfits: int = 0  # series that were cut, or padded to a fixed length
    wild_samples: int = 0
    strange_static: frozenset[tuple[str, str | None]] = frozenset()  # as `StaticCoding` has it

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(
            self.misfits + other.misfits,
            self.wild_samples + other.wild_samples,
            self.strange_static | other.strange_static,
        )


@dataclass(frozen=True)
class Preprocessor:
    """Interpolates gaps, scales, and brings every series to one length.

    Each series is treated on its own, so its result does not depend on its batch.
    `unequal` stays "auto" only if the training series had one length; others are then refused.
    `mean` and `std` are per channel, and are present for `scale="standard"`.

    A robust model also has `spike_limits`, beyond which a sample is replaced; an `offset` for each
    channel, if float32 would lose the signal beside it; and, if lengths tell of the targets, the
    length among its `static` values. Models of format 2 have a `length_channel` for that, after
    the others, which holds the logarithm of the series' share of `length`.
    """

    channels: int
    length: int
    scale: str = "none"
    unequal: str = "auto"
    mean: list[float] | None = None
    std: list[float] | None = None
    channel_names: list[str] | None = None
    reading: dict[str, Any] | None = None  # the keys with which the training files were read
    spike_limits: list[list[float]] | None = None
    offset: list[float] | None = None
    length_channel: bool = False
    static: StaticCoding | None = None

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        *,
        scale: str = "none",
        unequal: str = "auto",
        channel_names: list[str] | None = None,
        reading: dict[str, Any] | None = None,
        strata: np.ndarray | None = None,
        targets: np.ndarray | None = None,
    ) -> "Preprocessor":
        """Take the shape and the statistics from (N, C, T) training values.

        With `strata`, the class or the range of the target of each series, it is a robust model's.
        Numeric `targets` are given beside them. Both are `(N, K)` for several targets, and a
        stratum below 0 is a gap.
        """
        check_choices(scale, unequal)
        check_values(values)
        lengths = lengths_of(values)
        unequal = resolve_unequal(unequal, values, reading)
        shape = values.shape[1], int(lengths.max())
        fitted = cls(*shape, scale, unequal, channel_names=channel_names, reading=reading or None)
        if strata is not None:
            fitted = replace(fitted, offset=large_offset(values))
            levelled = fitted._cleaned(values)[0]
            limits = _limits_for_all(levelled, strata, targets, relative=scale == "series")
            fitted = replace(fitted, spike_limits=limits)
        if scale == "standard":
            moments = _moments(fitted._cleaned(values)[0], axis=(0, 2))
            fitted = replace(
                fitted, mean=moments[0].ravel().tolist(), std=moments[1].ravel().tolist()
            )
        return fitted

    def with_static(self, static: Static | None, lengths: np.ndarray | None) -> "Preprocessor":
        """Also for the static values of the training series and, if given, their `lengths`."""
        return replace(self, static=StaticCoding.fit(static, lengths))

    @property
    def static_names(self) -> list[str]:
        """Of the static values that series must come with."""
        return [column.name for column in self.static.given] if self.static else []

    @property
    def static_categories(self) -> dict[str, list[str]]:
        """Those of them that are no numbers, with what training had."""
        columns = self.static.given if self.static else []
        return {one.name: one.categories for one in columns if one.categories is not None}

    @property
    def takes_lengths(self) -> bool:
        return self.length_channel or bool(self.static and self.static.has_length)

    @property
    def prepared_channels(self) -> int:
        """The number of channels that a network gets."""
        return self.channels + self.length_channel

    @property
    def rate(self) -> float | None:
        """Samples a second of the training series, if that is known."""
        return (self.reading or {}).get("rate_hz")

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

    def misfits(self, lengths: np.ndarray) -> int:
        """How many series lose samples to padding, or lack the end that a fixed length needs."""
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

    def report_on(self, values: np.ndarray, name: str) -> None:
        """Say what `transform` does to these series that their owner may not expect."""
        if replaced := self._cleaned(values)[1]:
            logger.info(
                "Replaced %s of the %s series by medians. model.robust=false keeps them.",
                *(counted(replaced, "wild sample"), name),
            )
        lost = lost_signal(values, self.affine()[0][:, 0])
        if lost and self.scale != "series":
            logger.warning(
                "The %s series vary by about %.2g around levels of %.2g, which a model's float32 "
                "cannot resolve. Subtract the levels, or set data.scale=series.",
                *(name, *lost),
            )

    def transform(
        self, values: np.ndarray, *, warn: bool = True, may_widen: bool = False
    ) -> np.ndarray:
        """(N, C, any T) with NaN -> (N, `prepared_channels`, `length`) float32 without.

        With `may_widen` it is float64, if the series lie on an offset too large for float32.
        """
        prepared, changes = self.apply(values, may_widen=may_widen)
        if warn:
            self.tell(changes)
        return prepared

    def tell(self, changes: Changes) -> None:
        self.warn_of_misfits(changes.misfits)
        if changes.wild_samples:
            logger.info("Replaced %s by medians.", counted(changes.wild_samples, "wild sample"))
        for name in sorted({name for name, _ in changes.strange_static}):
            if new := sorted(kind for of, kind in changes.strange_static if of == name and kind):
                logger.warning(
                    "The static value %r has a category that training did not have (%s). It "
                    "counts as missing.",
                    *(name, name_some(new)),
                )
            else:
                logger.warning(
                    "The static value %r is far outside its range in training, so answers may be "
                    "wrong. Check its units, and write NaN for a missing value.",
                    name,
                )

    @np.errstate(over="ignore")
    def coded(
        self,
        series: SeriesSet,
        lengths: np.ndarray | None = None,
        where: Callable[[int], str] | None = None,
    ) -> tuple[np.ndarray | None, Changes]:
        """The static values of `series` as a network takes them, `(N, S)` float32, if it does."""
        if self.static is None:
            return None, Changes()
        numbers, strange = self.static.numbers(series.static, len(series), where or series.where)
        if lengths is None and self.static.has_length:
            lengths = lengths_of(series.values)
        features = self.static.features(numbers, lengths).astype(np.float32, order="C")
        return features, Changes(strange_static=strange)

    @np.errstate(over="ignore")  # what overflows float32 is refused by the model
    def apply(
        self, values: np.ndarray, *, may_widen: bool = False, is_checked: bool = False
    ) -> tuple[np.ndarray, Changes]:
        """`transform`, with what it would have said."""
        if not is_checked:
            self.check(values)
        check_shape(len(values), self.channels, self.length, "X")
        given, (values, replaced) = values, self._cleaned(values)
        if self.scale == "standard":
            values = (values - np.array(self.mean)[:, None]) / np.array(self.std)[:, None]

        dtype = np.float64 if may_widen and large_offset(values) else np.float32
        if values.shape[1:] == (self.prepared_channels, self.length) and not np.isnan(values).any():
            return self._scale_each(values).astype(dtype, order="C"), Changes(0, replaced)
        lengths = lengths_of(given)
        prepared = np.empty((len(values), self.prepared_channels, self.length), dtype)
        result = prepared[:, : self.channels]
        if self.length_channel:
            prepared[:, -1] = np.log(lengths / self.length)[:, None]
        regular = (lengths == self.length) & ~np.isnan(values[:, :, : self.length]).any(axis=(1, 2))
        if regular.any():
            result[regular] = self._scale_each(values[regular, :, : self.length])
        for index in np.flatnonzero(~regular):
            series = self._to_length(values[index, :, : lengths[index]])
            result[index] = self._scale_each(series)
        return prepared, Changes(self.misfits(lengths), replaced)

    def _cleaned(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """`values` less the offset and the wild samples, and the number of those."""
        if self.offset:
            values = values - np.array(self.offset)[:, None]
        if not self.spike_limits:
            return values, 0
        return without_wild_samples(values, self.spike_limits, relative=self.scale == "series")

    def affine(self) -> tuple[np.ndarray, np.ndarray]:
        """The level and the unit, each `(C, 1)`, that all series lose alike."""
        if self.scale == "series":  # each then loses its own
            return np.zeros((self.channels, 1)), np.ones((self.channels, 1))
        level = np.zeros(self.channels) + (self.offset or 0.0) + (self.mean or 0.0)
        return level[:, None], (np.ones(self.channels) * (self.std or 1.0))[:, None]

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
        static = state.get("static") and StaticCoding.from_state(state["static"])
        preprocessor = cls(**{**state, "static": static})
        check_choices(preprocessor.scale, preprocessor.unequal)
        return preprocessor


def resolve_unequal(unequal: str, values: np.ndarray, reading: Mapping[str, Any] | None) -> str:
    """Under "auto", training series of different lengths are resampled.

    Sounds and other signals from an instrument's file are padded, which keeps their pitch.
    """
    if unequal != "auto" or not np.ptp(lengths_of(values)):
        return unequal
    return "pad" if "signals" in (reading or {}).get("form", {}) else "resample"


def _limits_for_all(
    values: np.ndarray, strata: np.ndarray, targets: np.ndarray | None, *, relative: bool
) -> list[list[float]]:
    """A spike that tells of any target stays."""
    if strata.ndim == 1:
        return spike_limits(values, strata, targets, relative)
    found = [
        spike_limits(
            values[rows], own[rows], None if targets is None else targets[rows, k], relative
        )
        for k, own in enumerate(strata.T)
        if (rows := own >= 0).any()
    ]
    return np.max(found, 0).tolist()


def lengths_tell(lengths: np.ndarray, strata: np.ndarray) -> bool:
    """Whether `lengths` clearly differ between `strata`, by an analysis of variance."""
    if strata.ndim == 2:
        return any(lengths_tell(lengths[own >= 0], own[own >= 0]) for own in strata.T)
    numbers = np.log(lengths)
    _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    between, within = len(sizes) - 1, len(numbers) - len(sizes)
    if not (np.ptp(numbers) and between and within):
        return False
    from scipy.special import betainc

    rest = (numbers - (np.bincount(strata, numbers) / sizes)[strata]).var() / numbers.var()
    chance = betainc(within / 2, between / 2, min(rest, 1.0))
    return bool(rest < 1 - LENGTH_SHARE and chance < LENGTH_CHANCE)


def _moments(values: np.ndarray, axis: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation in float64; the deviation of a constant is taken as 1."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    mean = np.nanmean(values, axis=axis, keepdims=True)
    std = np.nanstd(values, axis=axis, keepdims=True)
    return mean, np.where(std > CONSTANT * np.abs(mean), std, 1.0)
