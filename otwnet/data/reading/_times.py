"""Times in a file, as numbers, and the unit that they count."""

import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from otwnet.data.reading._numbers import PADDING, Numbers, is_missing, is_number
from otwnet.data.reading._options import SECONDS_IN
from otwnet.data.reading._source import Source

_DAY = 86400
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{2,4})(?!\d)")
# Python and pandas write a second before 0 as `-1 day, 23:59:59`; others write `-0:00:01`.
_CLOCK = re.compile(
    r"(?:(-?\d+) days?,? )?([-+]?\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([AaPp])[Mm])?"
)
_MOMENT = re.compile(
    r"\d{1,4}([./-])\d{1,2}\1\d{1,4}|(-?\d+ days?,? )?[-+]?\d+:\d\d"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d\d|[A-Za-z]{3,9} \d+, \d{4}"
)
_UNITS = SECONDS_IN | {"μs": 1e-6, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "minutes": 60.0}
_UNITS |= {"msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "usec": 1e-6, "micros": 1e-6}
_UNITS |= {"microseconds": 1e-6, "nanos": 1e-9, "nanoseconds": 1e-9, "hours": 3600.0}
_UNITS |= {"days": 86400.0}
_UNIT_WORD = re.compile(rf"(?:^|[\W_]+|(?<=[a-z])(?=[A-Z]))((?i:{'|'.join(_UNITS)}))(?:[\W_]+|$)")


class Times(NamedTuple):
    """`origin + values`, apart because nanoseconds since 1970 have more digits than a float."""

    values: np.ndarray
    origin: float = 0.0
    seconds: float | None = None  # in one unit of those numbers, where that is known
    is_dated: bool = False  # they were dates, and count from 1970
    is_of_day: bool = False  # they were clock times, such as 10:30


def unit_in(name: str) -> float | None:
    """The seconds in the unit that a name such as `time_ms` or `Time (s)` gives."""
    return _UNITS.get(match[1].lower()) if (match := _UNIT_WORD.search(name)) else None


def without_unit(name: str) -> str:
    return _UNIT_WORD.sub("", name)


def number_cells(cells: Any) -> tuple[Any, np.ndarray]:
    """The distinct cells in order of appearance, as an Arrow array, and each cell's index there."""
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(cells, pa.string()) if isinstance(cells, list) else cells
    encoded = pc.dictionary_encode(cells)
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    distinct, codes = encoded.dictionary, encoded.indices.to_numpy()
    if not (trimmed := pc.utf8_trim(distinct, PADDING)).equals(distinct):
        distinct, merged = number_cells(trimmed)
        codes = merged[codes]
    return distinct, codes


def parse_times(cells: Any, lines: np.ndarray, source: Source, name: str = "") -> Times:
    """Numbers, dates or clock times, in a list or an Arrow array, from the column `name`."""
    times = _parse(cells, lines, source)
    if times.seconds:
        return times
    first = times.origin + times.values.min()
    # A count since 1970 shows its unit by its size: these are the years 1998 to 2039.
    since_1970 = (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 0.9e9 < first * unit < 2.2e9)
    is_count = "sample" in name.lower()
    return times._replace(seconds=unit_in(name) or (None if is_count else next(since_1970, None)))


def _parse(cells: Any, lines: np.ndarray, source: Source) -> Times:
    date_format = source.options.date_format
    if date_format is None and (times := _by_arrow(cells)) is not None:
        return times
    distinct, codes = number_cells(cells)
    if date_format is None and (seconds := _by_day_and_clock(distinct, source)) is not None:
        return Times(seconds[codes], seconds=1.0, is_dated=True)
    texts = distinct.to_pylist()
    first_lines = lines[np.unique(codes, return_index=True)[1]].tolist()
    for text, line in zip(texts, first_lines, strict=True):
        if is_missing(text):
            raise source.error("the time is missing. Fill it in or remove it.", line)

    if date_format is None and 2 * sum(map(is_number, texts[:500])) > len(texts[:500]):
        if all(text.isdecimal() and len(text) < 20 for text in texts):
            times = _from_zero(np.array([int(text) for text in texts], dtype=np.uint64))
        else:
            numbers = Numbers(source, texts, likely=",")
            times = Times(np.array(list(map(numbers.cell, texts, first_lines))))
    else:
        times = _seconds(texts, source)
    if not np.isfinite(times.values).all():
        wrong = int(np.isfinite(times.values).argmin())
        raise source.error(
            f"{texts[wrong]!r} is not a time. Correct it, or describe the times with "
            "data.date_format, as in '%d/%m/%Y %H:%M'.",
            first_lines[wrong],
        )
    return times._replace(values=times.values[codes])


def _from_zero(counts: np.ndarray) -> Times:
    """Unsigned numbers hold the difference of any two signed ones."""
    least = counts.min(keepdims=True)
    return Times((counts.view(np.uint64) - least.view(np.uint64)).astype(float), float(least[0]))


def _by_arrow(cells: Any) -> Times | None:
    """None unless all cells are plain numbers, or all are in ISO 8601."""
    import pyarrow as pa

    cells = pa.array(cells, pa.string()) if isinstance(cells, list) else cells
    for kind in (pa.int64(), pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        try:
            cells[:1].cast(kind)  # a cast that fails is slow to do so
            times = cells.cast(kind).to_numpy()
        except pa.ArrowInvalid:
            continue
        if times.dtype.kind == "f":
            return Times(times) if np.isfinite(times).all() else None
        counts = _from_zero(times.view(np.int64))
        return counts._replace(seconds=1e-9, is_dated=True) if times.dtype.kind == "M" else counts
    return None


def _by_day_and_clock(distinct: Any, source: Source) -> np.ndarray | None:
    """Moments such as `31.01.2024 08:15` are many, but their days and clock times are few."""
    import pyarrow.compute as pc

    parts = pc.split_pattern(distinct, " ", max_splits=1)
    if (
        not _DAY_AND_MONTH.fullmatch(str(parts[0][0]))
        or pc.min(pc.list_value_length(parts)).as_py() < 2
    ):
        return None
    (days, day), (clocks, clock) = (number_cells(pc.list_element(parts, i)) for i in (0, 1))
    matches = [_CLOCK.fullmatch(text) for text in clocks.to_pylist()]
    seconds = np.array([_clock_seconds(match) if match else np.nan for match in matches])
    if not (seconds < _DAY).all():
        return None
    times = _free_form(days.to_pylist(), source)[day] + seconds[clock]
    return times if np.isfinite(times).all() else None


def looks_like_time(cell: str) -> bool:
    """Whether `cell` starts as a date or a clock time does."""
    return bool(_MOMENT.match(cell)) and not is_number(cell)


def _seconds(texts: list[str], source: Source) -> Times:
    if (date_format := source.options.date_format) is not None:
        seconds, is_dated = _by_format(texts, date_format), bool(re.search("%[YyGcx]", date_format))
        first_day = 0 if is_dated else np.fmin.reduce(seconds) // _DAY * _DAY
        return Times(seconds - first_day, 0.0, 1.0, is_dated, not is_dated)
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if all(clocks):
        seconds = np.array([_clock_seconds(clock) for clock in clocks if clock])
        _refuse_past_midnight(seconds, texts, source)
        return Times(seconds, seconds=1.0, is_of_day=True)
    try:
        seconds = np.array([_stamp(datetime.fromisoformat(text)) for text in texts])
    except ValueError:
        seconds = _free_form(texts, source)
    return Times(seconds, seconds=1.0, is_dated=True)


def _stamp(moment: datetime) -> float:
    """A time without a zone counts as UTC, so that the machine's zone has no say."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _by_format(texts: list[str], date_format: str) -> np.ndarray:
    import pandas as pd

    try:
        moments = pd.to_datetime(texts, format=date_format, utc=True, errors="coerce")
    except (ValueError, re.error):  # the format itself is wrong
        return np.full(len(texts), np.nan)
    return _since_1970(moments)


def _since_1970(moments: Any) -> np.ndarray:
    return (moments.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _clock_seconds(clock: re.Match[str]) -> float:
    days, hours, minutes, seconds, share = (
        float((part or "0").replace(",", ".")) for part in clock.groups()[:5]
    )
    if half := clock[6]:
        hours = hours % 12 + 12 * (half in "Pp")
    sign = -1 if clock[2].startswith("-") else 1
    return days * _DAY + sign * (abs(hours) * 3600 + minutes * 60 + seconds + share)


def _refuse_past_midnight(seconds: np.ndarray, texts: list[str], source: Source) -> None:
    """Clock times that rise but for one fall, as from 23:00 to 00:00, would sort wrongly."""
    steps = np.diff(seconds)
    if len(steps) < 2 or (steps < 0).sum() != 1 or not seconds[-1] < seconds[0] < _DAY:
        return
    fall = int(steps.argmin())
    if 0 < _DAY + steps[fall] < seconds[0] - seconds[-1]:
        raise source.error(
            f"the times go from {texts[fall]!r} to {texts[fall + 1]!r}, which seems to pass "
            "midnight. Add the dates, or put the rows in order if they are of one day."
        )


def _free_form(texts: list[str], source: Source) -> np.ndarray:
    import pandas as pd

    def parse(**order: bool) -> np.ndarray:
        moments = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce", **order)
        return _since_1970(moments)

    def agrees(other: np.ndarray) -> bool:
        return bool((times.argsort(kind="stable") == other.argsort(kind="stable")).all())

    dates = [date for date in map(_DAY_AND_MONTH.match, texts) if date]
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    times = parse(dayfirst=day_first)
    if dates and day_first == month_first and (day_first or not agrees(parse(dayfirst=True))):
        raise source.error(
            f"dates such as {dates[0][0]!r} could have the day or the month first, which "
            "changes their order. Set data.date_format, as in '%d/%m/%Y' or '%m/%d/%Y'."
        )
    if dates and day_first == month_first:
        # Read the wrong way round, days become months, so the shorter span is the likelier.
        other = parse(dayfirst=True)
        if np.ptp(other) < np.ptp(times):
            times = other
        elif source.cut_length and (other != times).any():
            source.tell("dates", f"taking the month first in {dates[0][0]!r}; see data.date_format")
    if dates and len(dates[0][4]) == 2:
        # Read the wrong way round, days become years, so the shorter span is the likelier.
        year_first = parse(yearfirst=True)
        if np.ptp(year_first) < np.ptp(times) and not agrees(year_first):
            raise source.error(
                f"dates such as {dates[0][0]!r} could have the year first or last, which "
                "changes their order. Set data.date_format, as in '%y/%m/%d' or '%d/%m/%y'."
            )
    return times
