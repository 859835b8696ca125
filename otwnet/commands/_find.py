"""`otwnet find`: list and draw the stretches of recordings that are most like a query."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._paths import output_file
from otwnet.data._labels import spreadsheet_text
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, join, lengths_of
from otwnet.data._summary import counted
from otwnet.data.reading._checks import match_channels
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._rates import ratio_of, resample
from otwnet.data.reading._source import Source, as_paths
from otwnet.data.reading._timelines import clocks_in, timelines_in, without_timelines
from otwnet.distances import _find as search
from otwnet.distances._arguments import count
from otwnet.reporting._figures import channel_names, shorten
from otwnet.reporting._match_plots import MOST_RECORDINGS, Searched, plot_matches

log = logging.getLogger(__name__)

OPTIONS = ("k", "threshold", "distance", "normalize")
SETTINGS = ("window", "waste_cost", "beta", "split_sign", "band")
KEPT_VALUES = 1 << 25  # of the recordings, for the picture; beyond that they are read again


class _Piece(NamedTuple):
    """A recording, or a part of it between two long gaps in its times."""

    name: str | int  # its position, if it has no name
    values: np.ndarray  # (C, T), at the query's rate
    first: int  # the recording's sample at which it begins
    ratio: float  # its samples for each of the recording's
    clock: Clock


def find(cfg: DictConfig) -> None:
    """Write a row for each match of `cfg.query` in `cfg.input`, best first."""
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    options = ReadOptions(**config["data"])
    if options.segment_length or options.resample_rate:
        raise InputError("find takes neither data.segment_length nor data.resample_rate.")
    if "static" in options.described:
        raise InputError("find compares samples alone. Remove data.static_columns.")
    if options.layout == "recording" and options.label_column is None:
        options = replace(options, label_column="none")  # a short query shows no states to guess by
    source = Source.of(config["input"], options, uncut=True)
    query_source = Source.of(as_paths(config["query"], "query"), options, uncut=True)
    output = output_file(cfg, ".csv", input=source.inputs, query=query_source.inputs)
    query, rate = _query(query_source, cfg.query_start, cfg.query_end)
    length = query.values.shape[2]

    pieces: list[_Piece] = []
    kept: dict[int, np.ndarray] = {}

    def recordings() -> Iterator[np.ndarray]:
        room = KEPT_VALUES
        each = _pieces(source, query, rate)
        for piece in tqdm(
            each, "Searching", unit=" recordings", delay=1, leave=False, disable=None
        ):
            room -= piece.values.size
            if room > 0 or not kept:
                kept[len(pieces)] = piece.values
            pieces.append(piece._replace(values=np.empty(0)))
            yield piece.values

    found = search.find(query.values[0], recordings(), **{x: config[x] for x in OPTIONS + SETTINGS})
    _write(output, found, length, pieces)
    summary = f"{len(found.starts):,} match{'es' * (len(found.starts) != 1)}"
    log.info(
        "%s in %s for a query of %s in %s\nWrote %s",
        *(
            summary,
            counted(sum(not x.first for x in pieces), "recording"),
            counted(length, "sample"),
        ),
        *(counted(query.values.shape[1], "channel"), output),
    )

    shown = list(dict.fromkeys(found.recordings.tolist()))[:MOST_RECORDINGS] or [0]
    if not kept.keys() >= set(shown):
        again = islice(enumerate(_pieces(source.quietly(), query, rate)), max(shown) + 1)
        kept = {index: piece.values for index, piece in again if index in shown}
    searched = []
    for index in shown:
        ranks = np.flatnonzero(found.recordings == index)
        name, first = pieces[index].name, pieces[index].first
        label = f"recording {name}" * (len(pieces) > 1) if isinstance(name, int) else name
        label += f" from sample {first:,}" * (first > 0) + ", resampled" * (
            pieces[index].ratio != 1
        )
        searched.append(Searched(label, kept[index], found.starts[ranks], ranks))
    channels = channel_names(query.channel_names, query.values.shape[1])
    title = f"{summary} in {shorten(source.name, 60)}, by {cfg.distance.upper()}"
    if len(shown) < len(np.unique(found.recordings)):
        title += f"\nThe {len(shown)} recordings with the best of them"
    path = output.with_name(f"{output.stem}_matches.png")
    drawn = query.values[0], searched, found.distances, channels
    plot_matches(path, *drawn, normalize=cfg.normalize, title=title)
    log.info("Wrote %s", path)


def _query(source: Source, start: Any, end: Any) -> tuple[SeriesSet, Rate | None]:
    blocks = list(read_blocks(source))
    series, clock = without_timelines(join(blocks, source.name)), clocks_in(blocks[0], source)[0]
    if len(series) > 1:
        raise InputError(
            f"The query must be one series, but {source.name} holds {len(series):,}. Put one in a "
            "file of its own, or set data.layout=recording if a row is an instant."
        )
    values = series.values[:, :, : lengths_of(series.values)[0]]
    if values.shape[2] == 1:  # a lone row can only be a series
        values, series = values.swapaxes(1, 2), replace(series, channel_names=None)
    elif values.shape[1] > values.shape[2] and not series.channel_names:
        source.warn(
            f"the query has {values.shape[1]:,} channels of {values.shape[2]} samples. If time "
            "runs along the rows, set data.layout=rows, or data.axes=NCT for an array of channels."
        )
    size = values.shape[2]
    first = 0 if start is None else count("query_start", start, least=0)
    last = size if end is None else count("query_end", end)
    if not first + 2 <= last <= size:
        raise InputError(
            f"The query would be samples {first:,} to {last:,} of {source.name}, which has "
            f"{size:,}. Set query_start and query_end within that, at least two apart."
        )
    if any(first < gap < last for gap in clock.breaks):
        raise InputError("The query spans a gap in its times. Set query_start and query_end.")
    return replace(series, values=values[:, :, first:last]), clock.rate


def _pieces(source: Source, query: SeriesSet, rate: Rate | None) -> Iterator[_Piece]:
    """The recordings with the query's channels and rate, parted so that no match spans a gap."""
    position = 0
    with closing(read_blocks(source)) as blocks:
        for block in blocks:
            block = match_channels(block, query.channel_names, source, "the query has")
            if block.values.shape[1] != query.values.shape[1]:
                raise InputError(
                    f"{source.name} has {counted(block.values.shape[1], 'channel')}, but the query "
                    f"has {query.values.shape[1]:,}. Choose them with data.value_columns, or set "
                    "data.layout=rows if each row is a recording."
                )
            for index, timeline in enumerate(timelines_in(block, source)):
                clock, ratio = timeline.clock, Fraction(1)
                if rate and clock.rate and clock.differs_from(rate):
                    source.warn(f"resampling from {clock.rate} to the query's {rate}.")
                    ratio = ratio_of(clock.rate.value, rate.value)
                    check_shape(round(block.values[index].size * ratio), 1, 1, source.name)
                name = block.ids[index] if block.ids else position
                for first, end in pairwise([0, *clock.breaks, timeline.size]):
                    values = resample(block.values[index, :, first:end], ratio)
                    yield _Piece(name, values, first, float(ratio), clock)
                position += 1


def _write(path: Path, found: search.Matches, length: int, pieces: list[_Piece]) -> None:
    """Samples are those of the files, also where a recording was resampled."""
    is_named = any(piece.name for piece in pieces)
    is_timed = any(x.clock.rate or x.clock.stamps is not None for x in pieces)
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    header = ["start", "end", *["start_time", "end_time"] * is_timed, "distance"]
    writer.writerow(["recording"] * is_named + header)
    for index, start, distance in zip(found.recordings, *found, strict=True):
        name, _, first, ratio, clock = pieces[index]
        span = first + (np.array([[start, start + length]]) / ratio).round().astype(np.int64)
        times = clock.times_of(span)[0] if clock.rate or clock.stamps is not None else ["", ""]
        row = [*span[0], *list(times) * is_timed, distance]
        writer.writerow([spreadsheet_text(str(name))] * is_named + row)
    write_text(path, table.getvalue())
