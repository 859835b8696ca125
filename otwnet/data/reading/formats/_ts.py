"""The .ts format of aeon and sktime: tags, then a line of `channel:channel:label` per series."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otwnet.data._labels import parse_label
from otwnet.data._series import SeriesSet
from otwnet.data._summary import counted
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._records import Record, gather_records
from otwnet.data.reading._source import Source
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.formats._text import numbered_lines

_COLON_OUTSIDE_BRACKETS = re.compile(r":(?![^(]*\))")
_TIMED_VALUE = re.compile(r"\(([^()]*),([^(),]*)\)")


def read_ts(source: Source) -> Iterator[SeriesSet]:
    lines = (line for line in numbered_lines(source) if line[1].lstrip()[0] not in "#%")
    tags = _tags(lines, source)
    declared = [word.lower() for word in tags.get("targetlabel", [])[:1]] == ["true"]
    source.note("layout", "a series on each line, as the format has it")
    for block in gather_records(_records(lines, tags, declared, source), source):
        yield replace(block, numeric_targets=declared)


def _tags(lines: Iterator[tuple[int, str]], source: Source) -> dict[str, list[str]]:
    tags: dict[str, list[str]] = {}
    number = None
    for number, line in lines:
        tag, *words = line.split()
        if tag.lower() == "@data":
            return tags
        if tag.startswith("@"):
            tags[tag[1:].lower()] = words
        elif line.count(",") > 2 and re.match(r"\s*[-\d(?]", line):
            raise source.error("values come before the @data line. Is this a .ts file?", number)
    cause = "the file is empty." if number is None else "there is no @data line. Is it cut off?"
    raise source.error(cause, number)


def _records(
    lines: Iterator[tuple[int, str]], tags: dict[str, list[str]], has_targets: bool, source: Source
) -> Iterator[Record]:
    def first_word(tag: str) -> str:
        return (tags.get(tag) or [""])[0].lower()

    def size(tag: str) -> int | None:
        return int(first_word(tag)) or None if first_word(tag).isdecimal() else None

    timed = first_word("timestamps") == "true"
    channels = size("dimensions") or size("dimension")
    length = size("serieslength") if first_word("equallength") != "false" else None
    classes = {parse_label(word.casefold()) for word in tags.get("classlabel", [])[1:]}
    numbers = Numbers(source)

    for number, line in lines:
        parts = _COLON_OUTSIDE_BRACKETS.split(line.strip()) if timed else line.strip().split(":")
        label = None
        if (
            has_targets
            or first_word("classlabel") == "true"
            or ("classlabel" not in tags and "," not in parts[-1])
        ):
            label = parts.pop().strip()
            unknown = classes and parse_label(label.casefold()) not in classes and label != "?"
            if (
                not parts
                or (has_targets and "," in label)
                or (unknown and ("," in label or not line.endswith("\n")))
            ):
                raise source.error("the series has no label after it. Is the file cut off?", number)
        series = [
            _timed_values(part, number, numbers) if timed else numbers.row(part.split(","), number)
            for part in parts
        ]
        if not series or (channels and len(series) != channels):
            raise source.error(
                f"the series has {counted(len(series), 'channel')}, but the header declares "
                f"{channels or 1}. Correct the one or the other.",
                number,
            )
        if wrong := [len(channel) for channel in series if length and len(channel) != length]:
            raise source.error(
                f"the series has {counted(wrong[0], 'value')}, but @seriesLength is {length}. "
                "If the file is not cut off, write @equalLength false.",
                number,
            )
        yield Record(number, series, label)


def _timed_values(text: str, line: int, numbers: Numbers) -> np.ndarray:
    """`(time,value),(time,value),...` -> the values in order of time."""
    pairs = _TIMED_VALUE.findall(text)
    if not pairs or _TIMED_VALUE.sub("", text).strip(", "):
        raise numbers.source.error("@timeStamps is true, so values must be (time,value).", line)
    times = parse_times(
        [time.strip() for time, _ in pairs], np.full(len(pairs), line), numbers.source
    )
    return numbers.row([value for _, value in pairs], line)[times.values.argsort(kind="stable")]
