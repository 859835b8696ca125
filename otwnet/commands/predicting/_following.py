"""A recording on standard input, answered while it is still being written.

Each new stretch of lines is read as a small file, under the header and after the lines of one
segment. So the formats, the keys, the times and the gaps are those of any other file.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data._static import Static
from otwnet.data.reading._checks import match_channels
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._rates import trained_rate
from otwnet.data.reading._sorting_out import sorted_out
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Timeline, timelines_in
from otwnet.models._predictor import Answers, Predictor
from otwnet.models.recordings._live import Live

NAME = "standard input"
CHUNK_BYTES = 1 << 18  # the most that is taken at once, if lines come faster than answers


def follow(
    model: Predictor, source: Source, *, novelty: bool
) -> Iterator[tuple[SeriesSet, Answers]]:
    """The places of the segments that each arrival completes, and their answers."""
    live: Any = None  # until the static values have come, if the model takes any
    if not model.preprocessor.static_names:
        live = Live(model, source.options.segment_step)
    if source.options.segment_length is not None:
        raise InputError("With input=-, segments are as in training. Remove data.segment_length.")
    head, lines = list[bytes](), list[bytes]()
    old = passed = 0  # of `lines`, those that were pushed before; and the lines dropped so far
    with TemporaryDirectory() as folder:
        for arrived in _arrivals():
            lines += arrived
            if len(lines) - old < (live._lacking if live else model.preprocessor.length):
                continue
            values, timeline, static = _read(Path(folder, "lines.csv"), head, lines, passed, source)
            if live is None:
                live, kept_static = Live(model, source.options.segment_step, static), static
            if static is not None:
                _check_unchanged(static, kept_static, timeline)
            assert timeline.lines is not None
            rows = timeline.lines - 1 - len(head)  # of each sample, among `lines`
            first_new = int(np.searchsorted(rows, old))
            origin = live._count - first_new
            breaks = [at for at in timeline.clock.breaks if at >= first_new]
            for first, end in pairwise([first_new, *breaks, len(rows)]):
                for spans, answers in live._answers(values[:, first:end], first in breaks, novelty):
                    clock, places = timeline.clock, np.zeros((len(spans), 1, 1))
                    counted = spans if clock.stamps is None else spans - origin
                    times = clock.times_of(counted) if clock.step else None
                    yield SeriesSet(places, spans=spans, times=times), answers
            if not passed and not head:
                head = lines[: rows[0]]
                lines, rows = lines[len(head) :], rows - len(head)
            # A reader refuses a column without values, so each channel's last one stays too.
            recent = int(rows[max(0, len(rows) - live._length)])
            lasts = set(rows[-1 - np.isnan(values[:, ::-1]).argmin(1)].tolist())
            kept = [lines[row] for row in sorted(lasts) if row < recent] + lines[recent:]
            lines, old, passed = kept, len(kept), passed + len(lines) - len(kept)
    length = live._length if live else model.preprocessor.length
    if live is None or live._count < length:
        raise InputError(f"{NAME} ended before it had the {length} samples of one segment.")


def _check_unchanged(static: Static, first: Any, timeline: Timeline) -> None:
    for name in static.names:
        now, before = static.categories(name)[0], first.categories(name)[0]
        if f"static {name}" in (timeline.changing or ()) or now not in (None, before):
            raise InputError(
                f"The static value {name!r} changes along {NAME}, and only a file may have that. "
                "Keep it the same from the first segment on, or predict a file."
            )


def _arrivals() -> Iterator[list[bytes]]:
    """The whole lines that have come, without waiting for more."""
    stream: Any = getattr(sys.stdin, "buffer", None)
    if stream is None:  # as in a notebook
        yield from ([line.encode()] for line in sys.stdin)
        return
    rest = b""
    while chunk := stream.read1(CHUNK_BYTES):
        *whole, rest = (rest + chunk).split(b"\n")
        if len(rest) > CHUNK_BYTES:
            raise InputError(f"{NAME} must be text with a line for each instant.")
        yield [line + b"\n" for line in whole]
    if rest:
        yield [rest + b"\n"]


def _read(
    path: Path, head: list[bytes], lines: list[bytes], passed: int, source: Source
) -> tuple[np.ndarray, Timeline, Static | None]:
    """The values `(C, n)` in `lines`, which come after `passed` others, and the static ones."""
    path.write_bytes(b"".join(head + lines))
    file = replace(source, path=path, inputs=[path], name=NAME, uncut=True)
    file.report.points_to_inspect = False
    layout = file.options.layout or "recording"
    try:
        block, *others = read_blocks(file.with_keys(layout=layout))
    except InputError as error:
        raise InputError(_renumbered(str(error).replace(str(path), NAME), passed)) from None
    block = sorted_out(match_channels(block, file.channel_names, file), file)
    if file.options.rate is None:
        file = replace(
            file.with_keys(rate=file.remembered.get("rate")), optional=frozenset({"rate"})
        )
    timeline = timelines_in(block, file)[0]
    if others or len(block) > 1 or timeline.lines is None or (np.diff(timeline.lines) < 1).any():
        raise file.error("it must be one recording, with a line for each instant, in their order.")
    if timeline.clock.differs_from(trained_rate(file)) and file.options.resample_rate != "none":
        raise file.error(
            f"it has {timeline.clock.rate}, and the model {trained_rate(file)}. Only a file can be "
            "resampled. Send that rate, or train with data.resample_rate."
        )
    return block.values[0, :, : timeline.size], timeline, block.static


def _renumbered(message: str, passed: int) -> str:
    return re.sub(r"(?<=, line )\d+", lambda number: str(int(number[0]) + passed), message)
