"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otwnet.data._limits import check_bytes, check_shape
from otwnet.data._series import SeriesSet
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Events
from otwnet.data.reading.formats._signals import (
    at_highest_rate,
    check_size,
    chosen_channels,
    recording,
    refusing_damage,
)

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TRIGGERS = "Status"  # in BDF: no signal, but the codes of events


class _Header(NamedTuple):
    """What must be known before edfio is called, which reads a BDF file whole."""

    sample_bytes: int
    has_gaps: bool
    records: int  # -1 while the instrument is still writing
    labels: list[str]
    counts: list[int]  # of each signal's samples in a record

    @classmethod
    def of(cls, path: Path) -> "_Header":
        with path.open("rb") as file:
            start = file.read(256)
            if start[:8] not in (b"0       ", b"\xffBIOSEMI"):
                raise ValueError("it does not start as one")
            signals = int(start[252:256])
            rest = file.read(256 * max(0, signals)).decode("latin-1")
        labels = [rest[16 * i : 16 * i + 16].strip() for i in range(signals)]
        counts = [int(rest[216 * signals + 8 * i :][:8]) for i in range(signals)]
        sample_bytes = 3 if start[0] == 0xFF else 2
        return cls(sample_bytes, start[195:197] == b"+D", int(start[236:244]), labels, counts)

    @property
    def size(self) -> int:
        return 256 * (len(self.labels) + 1)

    @property
    def record_bytes(self) -> int:
        return sum(self.counts) * self.sample_bytes


def has_only_annotations(path: Path) -> bool:
    with suppress(ValueError):  # which comes up again when the file is read
        return set(_Header.of(path).labels) <= set(_ANNOTATIONS)
    return False


def read_edf(source: Source) -> Iterator[SeriesSet]:
    with refusing_damage(source, "EDF or BDF"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        series = _read(source)
    for warning in caught:
        if warning.category is UserWarning and "indicates -1" not in str(warning.message):
            source.warn(str(warning.message))
    yield series


def _read(source: Source) -> SeriesSet:
    import edfio

    header, size = _Header.of(source.path), source.path.stat().st_size
    is_bdf, records = header.sample_bytes == 3, (size - header.size) // header.record_bytes
    signals = [
        x for x in zip(header.labels, header.counts, strict=True) if x[0] not in _ANNOTATIONS
    ]
    if not signals and not source.only_annotations:
        raise source.error(
            f"it holds annotations and no signals. Give it as {source.events_key}, beside the "
            "recording that it describes."
        )
    chosen = {} if source.only_annotations else chosen_channels([x for x, _ in signals], source)
    if is_bdf and not source.options.value_columns and _TRIGGERS in chosen.values() and signals[1:]:
        source.tell("ignored", f"leaving out {_TRIGGERS!r}, which holds the codes of events")
        chosen = {index: name for index, name in chosen.items() if name != _TRIGGERS}
    count = max((signals[index][1] for index in chosen), default=1)
    check_size(len(chosen), max(records, header.records) * count, source)
    check_bytes(size, source.name)
    check_shape(is_bdf * size // 3, 1, 1, source.name)
    if records < header.records:
        raise source.error(
            f"the header promises {header.records:,} records, and {records:,} follow. Is the file "
            "cut off?"
        )

    edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(
        source.path, header_encoding="latin-1"
    )
    picked = [edf.signals[index] for index in chosen]
    values, clock = np.empty((0, 0)), Clock()
    if picked:
        for signal in picked:  # if these are no numbers, edfio gives raw counts without a word
            _ = signal.physical_range, signal.digital_range
        rates = [signal.sampling_frequency for signal in picked]
        values = at_highest_rate(lambda i: picked[i].data, rates, records * count, source)
        clock = Clock(Rate(float(max(rates))))
    if picked and header.has_gaps:
        clock = _with_gaps(clock, header, records, count, source)

    def annotations() -> Events | None:
        with refusing_damage(source, "EDF+ with sound annotations"):
            return _annotations(edf) or (_triggers(edf) if is_bdf else None)

    units = [signal.physical_dimension for signal in picked]
    names = list(chosen.values())
    return recording(values, clock, source, names=names, units=units, annotations=annotations)


def _with_gaps(clock: Clock, header: _Header, records: int, count: int, source: Source) -> Clock:
    """In EDF+D, each record starts its annotations with its own time."""
    first = next(index for index, label in enumerate(header.labels) if label in _ANNOTATIONS)
    start, end = (sum(header.counts[:x]) * header.sample_bytes for x in (first, first + 1))
    shape = (records, header.record_bytes)
    texts = np.memmap(source.path, np.uint8, "r", header.size, shape)[:, start:end]
    onsets = np.array([float(re.split(rb"[\x14\x15]", row.tobytes())[0]) for row in texts])
    onsets -= onsets[0]
    breaks = [
        i + 1 for i, (a, b) in enumerate(pairwise(onsets)) if b - a > (count + 0.5) * clock.step
    ]
    if breaks and not source.cut_length:
        source.warn(
            "the recording was paused, and its stretches are joined. With data.segment_length, "
            "no series spans a pause."
        )
    stamps = (onsets[:, None] + np.arange(count) * clock.step).ravel()
    return replace(clock, stamps=stamps, breaks=tuple(record * count for record in breaks))


def _annotations(edf: Any) -> Events | None:
    if not (found := edf.annotations):
        return None
    starts = np.array([one.onset for one in found])
    ends = starts + [one.duration or 0 for one in found]
    return Events(starts, ends, [one.text.strip() for one in found], are_times=True)


def _triggers(edf: Any) -> Events | None:
    """An event is where the lower 16 bits change to a code; the others describe the amplifier."""
    if _TRIGGERS not in edf.labels:
        return None
    signal = edf.get_signal(_TRIGGERS)
    codes = signal.digital & 0xFFFF
    starts = np.flatnonzero((np.diff(codes, prepend=codes[0]) != 0) & (codes != 0))
    times = starts / signal.sampling_frequency
    return Events(times, times, list(map(str, codes[starts])), True) if starts.size else None
