"""Recordings of several rates, brought to one."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import Any

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, stack_padded
from otwnet.data.reading._clock import SECONDS, Clock, Rate
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Recordings, clocks_in, timelines_in, without_timelines

KEPT_BYTES = 1 << 28  # of values, while the rates of the other files are looked up
MOST_RATIO = 10_000


def ratio_of(rate: float, target: float) -> Fraction:
    """`target / rate` in small whole numbers, as the length of the filter grows with them."""
    if target > rate:
        return 1 / ratio_of(target, rate)
    return Fraction(target / rate).limit_denominator(max(1000, round(100 * rate / target)))


def resample(values: np.ndarray, ratio: Fraction) -> np.ndarray:
    """(C, T) -> (C, ceil(T * ratio)), through a low-pass filter. A gap of NaN stays one."""
    from scipy.signal import resample_poly

    if ratio == 1:
        return values
    filled, is_gap = np.array(values, dtype=np.float64), np.isnan(values)
    for channel, gaps in zip(filled, is_gap, strict=True):
        if gaps.any() and not gaps.all():
            channel[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), channel[~gaps])
    level = filled.mean(axis=1, keepdims=True)  # the filter would turn a large one into a ripple
    up, down = ratio.as_integer_ratio()
    result = resample_poly(filled - level, up, down, axis=1, padtype="symmetric") + level
    if is_gap.any():
        result[is_gap[:, np.arange(result.shape[1]) * down // up]] = np.nan
    return result


def _warn_if_unstated(clock: Clock, target: Rate | None, source: Source) -> None:
    """A model is often given series without times, which are as those of its training were."""
    if not target or (clock.rate and clock.rate.unit == target.unit):
        return
    if clock.rate and SECONDS in (clock.rate.unit, target.unit):
        source.warn(f"{clock.rate} cannot be compared with {target}, so nothing is resampled.")
    elif not clock.rate and target.unit == SECONDS and not source.preprocessor:
        source.warn(f"some series state no rate, and are taken to have {target}. See data.rate.")


def ratio_for(clock: Clock, target: Rate | None, values: np.ndarray, source: Source) -> Fraction:
    """By how much a recording of these (C, T) `values` is to be resampled. The user is told."""
    _warn_if_unstated(clock, target, source)
    if not (clock.rate and target and clock.differs_from(target)):
        return Fraction(1)
    if not 1 / MOST_RATIO <= (exact := target.value / clock.rate.value) <= MOST_RATIO:
        raise source.error(
            f"a recording has {clock.rate}, which is too far from {target} to be resampled. Check "
            "data.rate, data.resample_rate and the unit of the times."
        )
    check_shape(round(values.size * exact), 1, 1, source.name)
    change = f"resampling from {clock.rate} to {target}"
    if source.options.resample_rate:
        source.tell(f"from {clock.rate}", change)
    else:
        whose = "that of the model" if source.preprocessor else "the commonest rate"
        lacks = " What is faster than half its own rate is not in such a recording." * (exact > 1)
        source.warn(f"{change}, {whose}.{lacks} data.resample_rate=none leaves it as it is.")
    return ratio_of(clock.rate.value, target.value)


def trained_rate(source: Source) -> Rate | None:
    if "rate_hz" in source.remembered:
        return Rate(source.remembered["rate_hz"])
    return Rate(*source.remembered["count_rate"]) if "count_rate" in source.remembered else None


def rate_keys(rate: Rate | None) -> dict[str, Any]:
    """What a checkpoint keeps of the rate."""
    if rate is None:
        return {}
    return {"rate_hz": rate.value} if rate.unit == SECONDS else {"count_rate": list(rate)}


def choose_rate(
    read: Callable[[], Iterable[SeriesSet]], source: Source
) -> tuple[Rate | None, Iterator[SeriesSet]]:
    """The rate that all series are to have, and the blocks that `read` gives.

    Values that are too many to keep while the commonest rate is sought are read a second time.
    """
    blocks, wanted = _compared(read(), source), source.options.resample_rate
    kept = [next(blocks)]
    trained, own = trained_rate(source), clocks_in(kept[0], source)[0]
    if isinstance(wanted, float):
        if not source.preprocessor and not (own.rate and own.rate.unit == SECONDS):
            raise source.error("data.resample_rate needs the rate that it has. Set data.rate.")
        if Clock(Rate(wanted)).differs_from(trained):
            source.warn(f"data.resample_rate={wanted:g}, but the model was trained at {trained}.")
        return Rate(wanted), chain(kept, blocks)
    if trained or (source.preprocessor and not source.options.has_durations):
        return trained, chain(kept, blocks)
    if own.rate is None and own.stamps is None:
        return None, chain(kept, _without_rates(blocks, source))
    if not source.has_many_files and not isinstance(kept[0], Recordings):
        return own.rate, chain(kept, blocks)

    counts: Counter[tuple[Rate | None, float]] = Counter()
    size, is_whole = 0, True
    for block in chain(kept[:1], blocks):
        counts.update((clock.rate, round(clock.doubt, 2)) for clock in clocks_in(block, source))
        size += block.values.nbytes
        if block is not kept[0] and (is_whole := size <= KEPT_BYTES):
            kept.append(block)
    return _commonest(counts), chain(kept, () if is_whole else islice(read(), len(kept), None))


def _compared(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    given = source.options.rate if "rate" not in source.optional else None
    for block in blocks:
        if given and (clock := clocks_in(block, source)[0]).differs_from(Rate(given)):
            source.warn(f"taking the rate that the data state, {clock.rate}, and not data.rate.")
        yield block


def _without_rates(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    """A set whose first file has no times is not held back to look for the commonest rate."""
    for block in blocks:
        if clocks_in(block, source)[0].rate:
            source.warn("the first file states no rate, so no other is resampled. Set data.rate.")
        yield block


def _commonest(counts: Counter[tuple[Rate | None, float]]) -> Rate | None:
    """Of two that are equally common the lower, which every recording can fill."""
    clocks = [(Clock(rate, doubt), n) for (rate, doubt), n in counts.most_common(200) if rate]

    def support(entry: tuple[Clock, int]) -> tuple[int, int, float]:
        rate = entry[0].rate
        assert rate is not None
        alike = (n for x, n in clocks if x.rate and x.rate.unit == rate.unit)
        unlike = (n for x, n in clocks if x.differs_from(rate))
        return sum(alike) - sum(unlike), entry[1], -rate.value

    return max(clocks, key=support)[0].rate if clocks else None


def at_rate(block: SeriesSet, target: Rate | None, source: Source) -> SeriesSet:
    """Whole series, each resampled to `target` if it has another rate."""
    rate = target.value if target and target.unit == SECONDS else None
    series = without_timelines(block, rate=rate, reading=block.reading | rate_keys(target))
    if target is None or source.options.resample_rate == "none":
        return series
    clocks = {id(clock): clock for clock in clocks_in(block, source)}.values()
    if not any(clock.differs_from(target) for clock in clocks):
        for clock in clocks:
            _warn_if_unstated(clock, target, source)
        return series
    parts: list[np.ndarray] = []
    trained = source.preprocessor
    for values, timeline in zip(block.values, timelines_in(block, source), strict=True):
        values = values[:, : max(1, timeline.size)]
        ratio = ratio_for(timeline.clock, target, values, source)
        values = resample(values, ratio)
        if trained and trained.fixed_length and ratio != 1:
            lacking = trained.length - values.shape[1]
            if abs(lacking) <= max(1, ratio):  # no more than rounding to the other rate explains
                values = np.pad(values, [(0, 0), (0, max(0, lacking))], "edge")[:, : trained.length]
            trained.check_length(values.shape[1], f"{block.where(len(parts))}, at {target}")
        parts.append(values[None])
    return replace(series, values=stack_padded(parts, source.name))
