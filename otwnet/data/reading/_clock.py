"""When each sample of a recording was taken: its rate, its time stamps, and the gaps in them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otwnet.data.reading._source import Source
from otwnet.data.reading._times import Times

SECONDS = "s"
SAME_RATE = 0.01  # rates that differ by a smaller share are one: no clock is exact
LONG_GAP = 5  # times the usual step
FEWEST_STEPS = 7  # from which a rate can be told
_MOST_DOUBT = 0.25  # of a rate, as a share of it


class Rate(NamedTuple):
    """Samples in one `unit`: a second, or one count of a column whose unit is not known."""

    value: float
    unit: str = SECONDS

    def __str__(self) -> str:
        if self.unit == SECONDS and self.value >= 1:
            return f"{self.value:,.6g} Hz"
        unit = " s" if self.unit == SECONDS else f" in {self.unit!r}"
        return f"a sample every {1 / self.value:,.6g}{unit}"


@dataclass(frozen=True)
class Clock:
    """The times of one recording. Without `stamps`, its first sample is at 0."""

    rate: Rate | None = None
    doubt: float = 0.0  # the share by which uneven stamps leave the rate open
    stamps: np.ndarray | None = field(default=None, repr=False)  # of each sample, from `origin`
    origin: float = 0.0
    is_dated: bool = False  # the times are seconds since 1970
    scale: float = 1.0  # by which the numbers in the file were multiplied to give the times
    breaks: tuple[int, ...] = ()  # the samples that follow a long gap

    def differs_from(self, rate: Rate | None) -> bool:
        """Whether this clock's rate can be compared with `rate`, and is another."""
        if self.rate is None or rate is None or self.rate.unit != rate.unit:
            return False
        return abs(self.rate.value / rate.value - 1) > SAME_RATE + self.doubt

    @property
    def step(self) -> float:
        if self.rate:
            return 1 / self.rate.value
        steps = np.diff(self.stamps if self.stamps is not None else [])
        return float(np.median(steps)) if steps.size else 0.0

    def times_of(self, spans: np.ndarray) -> np.ndarray:
        """(N, 2) samples, without the end -> when each span starts and ends."""
        if self.stamps is None:
            return (spans * self.step).round(9)
        last = np.minimum(spans - [0, 1], len(self.stamps) - 1)
        times = self.origin + (self.stamps[last] + [0, self.step])
        if self.is_dated:
            return (times * 1e6).round().astype(np.int64).view("datetime64[us]")
        return times.round(6 if abs(self.origin) > 1e6 else 9)  # all the digits that a float has

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """The sample at each time, counting on beyond both ends. In a gap, the one after it."""
        times, step = times - self.origin, self.step or 1.0
        if self.stamps is None:
            return np.round(times / step).astype(np.int64)
        before = np.minimum(np.round((times - self.stamps[0]) / step), 0)
        after = np.maximum(np.round((times - self.stamps[-1]) / step) - 1, 0)
        return np.searchsorted(self.stamps, times - step / 2) + (before + after).astype(np.int64)

    def is_in_gap(self, times: np.ndarray) -> np.ndarray:
        if self.stamps is None or not self.breaks:
            return np.zeros(len(times), dtype=bool)
        ends = np.array(self.breaks)
        edges = np.c_[self.stamps[ends - 1] + self.step / 2, self.stamps[ends] - self.step / 2]
        return np.searchsorted(edges.ravel(), times - self.origin) % 2 == 1


def clocks_of(times: Times, lengths: np.ndarray, column: str, source: Source) -> list[Clock]:
    """A clock for each series of a table, whose sorted `times` follow one another."""
    ends = np.cumsum(lengths)
    steps = np.delete(np.diff(times.values), ends[:-1] - 1)
    if not (steps > 0).any():
        return [Clock()] * len(lengths)
    scale, unit = _unit(times, steps, column, source)
    stamps, steps = times.values * scale, steps * scale
    shared = Clock(origin=times.origin * scale, is_dated=times.is_dated, scale=scale)
    if len(steps) >= FEWEST_STEPS and np.ptp(steps) < 1e-3 * steps[0]:
        shared = replace(shared, rate=Rate(_rounded(1 / steps.mean(), 1e-4), unit))
        if not source.cut_length:  # nothing will ask when a sample was taken
            return [shared] * len(lengths)
        return [replace(shared, stamps=part) for part in np.split(stamps, ends[:-1])]

    clocks = [_measured(shared, part, unit) for part in np.split(stamps, ends[:-1])]
    if source.cut_length:
        steps = np.concatenate([_steps_within(clock) for clock in clocks])
    if (steps := steps[steps > 0]).size and steps.max() > 1.5 * steps.min():
        source.warn(
            "the times are unevenly spaced, and the values are taken as if they were not. "
            "To mark a short gap, add a row with an empty value."
        )
    were_aligned = not source.cut_length and len(clocks) > 1 and not np.ptp(lengths)
    if were_aligned and any(x.rate is None or x.differs_from(clocks[0].rate) for x in clocks):
        return [Clock()] * len(clocks)  # someone has stretched them to one length on purpose
    return clocks


def _unit(times: Times, steps: np.ndarray, column: str, source: Source) -> tuple[float, str]:
    """The factor that turns `times` into seconds or, where nothing tells it, 1 and the column."""
    if times.seconds:
        return times.seconds, SECONDS
    step, rate, trained = float(np.median(steps[steps > 0])), source.options.rate, source.remembered
    name, scale = trained.get("time_unit", (None, None))
    if name == column and rate == trained.get("rate"):
        return scale, SECONDS
    rate = None if "rate" in source.optional else rate
    if step < 1 and (not rate or 1 / 20 < rate * step < 20):  # or else they are minutes or days
        source.note("times", f"{column!r} is taken to count seconds")
        return 1.0, SECONDS
    if rate:
        scale = _rounded(1 / (rate * steps[steps <= LONG_GAP * step].mean()), 0.05)
        scale = scale if np.log10(scale).is_integer() else 1 / (rate * step)
        source.report.lasting.setdefault("time_unit", [column, float(scale)])
        return scale, SECONDS
    return 1.0, column


def _steps_within(clock: Clock) -> np.ndarray:
    """The steps that are no long gaps."""
    assert clock.stamps is not None
    return np.delete(np.diff(clock.stamps), np.array(clock.breaks, dtype=int) - 1)


def _measured(clock: Clock, stamps: np.ndarray, unit: str) -> Clock:
    """`clock` with the gaps in `stamps`, and with their rate if they keep to one."""
    steps, clock = np.diff(stamps), replace(clock, stamps=stamps)
    if len(steps) < FEWEST_STEPS or not (rising := np.sort(steps[steps > 0])).size:
        return clock
    # Samples that arrive in packets have a long step after each, and those are no gaps.
    usual, longest = rising[(len(rising) - 1) // 2], rising[int(0.97 * (len(rising) - 1))]
    clock = replace(clock, breaks=tuple((np.flatnonzero(steps > LONG_GAP * longest) + 1).tolist()))
    steps = _steps_within(clock)
    is_near = np.abs(steps / usual - 1) < 0.5
    steps = steps[is_near] if is_near.mean() >= 0.8 else steps  # a lost sample changes no rate
    doubt = 4 * float(np.abs(np.cumsum(steps - steps.mean())).max() / steps.sum())
    if doubt > _MOST_DOUBT:
        return clock
    rate = _rounded(1 / steps.mean(), min(max(doubt, 1e-4), SAME_RATE / 2))
    return replace(clock, rate=Rate(rate, unit), doubt=doubt)


def _rounded(value: float, share: float) -> float:
    """The plainest number within `share` of `value`, or whose inverse is: 50, or one in 60."""
    if value < 1:
        return 1 / _rounded(1 / value, share)
    direct = [float(f"{value:.{digits}g}") for digits in range(1, 7)]
    inverse = [1 / float(f"{1 / value:.{digits}g}") for digits in (1, 2)]
    plainest = (*direct[:3], *inverse, *direct[3:])
    return next((near for near in plainest if abs(near / value - 1) <= share), float(value))
