"""Times in a file, as numbers that give their order."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from otwnet.data.reading._numbers import Numbers, is_missing, is_number
from otwnet.data.reading._source import Source

_DAY = 86400
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{2,4})(?!\d)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?")


def parse_times(cells: Sequence[str], lines: Sequence[int], source: Source) -> np.ndarray:
    """Numbers, dates or clock times -> (N,) numbers in the same order."""
    first_line = dict(zip(reversed(cells), reversed(lines), strict=True))
    texts = list(first_line)[::-1]
    for text in texts:
        if is_missing(text):
            raise source.error("the time is missing. Fill it in or remove it.", first_line[text])

    if source.options.date_format is None and 2 * sum(map(is_number, texts)) > len(texts):
        if all(text.isdecimal() and len(text) < 20 for text in texts):
            times = np.array([int(text) for text in texts], dtype=np.uint64)  # exact nanoseconds
            times = (times - times.min()).astype(np.float64)
        else:
            numbers = Numbers(source, texts, likely=",")
            times = np.array([numbers.cell(text, first_line[text]) for text in texts])
    else:
        times = _seconds(texts, source)
    if not np.isfinite(times).all():
        text = min(
            (texts[i] for i in np.flatnonzero(~np.isfinite(times))), key=first_line.__getitem__
        )
        raise source.error(
            f"{text!r} is not a time. Correct it, or describe the times with data.date_format, "
            "as in '%d/%m/%Y %H:%M'.",
            first_line[text],
        )
    by_text = dict(zip(texts, times.tolist(), strict=True))
    return np.array([by_text[cell] for cell in cells])


def _seconds(texts: list[str], source: Source) -> np.ndarray:
    if source.options.date_format is not None:
        return np.array([_by_format(text, source.options.date_format) for text in texts])
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if all(clocks):
        seconds = np.array([_clock_seconds(clock) for clock in clocks if clock])
        _refuse_past_midnight(seconds, texts, source)
        return seconds
    try:
        return np.array([_stamp(datetime.fromisoformat(text)) for text in texts])
    except ValueError:
        return _free_form(texts, source)


def _stamp(moment: datetime) -> float:
    """A time without a zone counts as UTC, so that the machine's zone has no say."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _by_format(text: str, date_format: str) -> float:
    try:
        return _stamp(datetime.strptime(text, date_format))
    except ValueError:
        return np.nan


def _clock_seconds(clock: re.Match[str]) -> float:
    parts = [float((part or "0").replace(",", ".")) for part in clock.groups()]
    return float(np.dot(parts, (_DAY, 3600, 60, 1, 1)))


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
        return np.array((moments - moments.min()).total_seconds())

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
    if dates and len(dates[0][4]) == 2:
        # Read the wrong way round, days become years, so the shorter span is the likelier.
        year_first = parse(yearfirst=True)
        if year_first.max() < times.max() and not agrees(year_first):
            raise source.error(
                f"dates such as {dates[0][0]!r} could have the year first or last, which "
                "changes their order. Set data.date_format, as in '%y/%m/%d' or '%d/%m/%y'."
            )
    return times
