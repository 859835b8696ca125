"""`otwnet find`: list and draw the stretches of recordings that are most like a query."""

import csv
import io
import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._paths import output_file
from otwnet.data._labels import spreadsheet_text
from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data._summary import counted
from otwnet.data.reading._checks import match_channels
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_blocks, read_whole
from otwnet.data.reading._source import Source, as_paths
from otwnet.distances import _find as search
from otwnet.distances._arguments import count
from otwnet.reporting._figures import channel_names, shorten
from otwnet.reporting._match_plots import MOST_RECORDINGS, Searched, plot_matches

log = logging.getLogger(__name__)

OPTIONS = ("k", "threshold", "distance", "normalize")
SETTINGS = ("window", "waste_cost", "beta", "split_sign", "band")
KEPT_VALUES = 1 << 25  # of the recordings, for the picture; beyond that they are read again


def find(cfg: DictConfig) -> None:
    """Write a row for each match of `cfg.query` in `cfg.input`, best first."""
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    options = ReadOptions(**config["data"])
    if options.segment_length:
        raise InputError("find searches whole recordings. Remove data.segment_length.")
    if options.layout == "recording" and options.label_column is None:
        options = replace(options, label_column="none")  # labels that change ask for segments
    source = Source.of(config["input"], options)
    query_source = Source.of(as_paths(config["query"], "query"), options)
    output = output_file(cfg, ".csv", input=source.inputs, query=query_source.inputs)
    query = _query(query_source, cfg.query_start, cfg.query_end)
    length = query.values.shape[2]

    names: list[str] = []
    kept: dict[int, np.ndarray] = {}

    def recordings() -> Iterator[np.ndarray]:
        room = KEPT_VALUES
        each = _recordings(source, query)
        for name, values in tqdm(each, "Searching", unit=" recordings", delay=1, leave=False):
            room -= values.size
            if room > 0 or not kept:
                kept[len(names)] = values
            names.append(name)
            yield values

    found = search.find(query.values[0], recordings(), **{x: config[x] for x in OPTIONS + SETTINGS})
    _write(output, found, length, names)
    summary = f"{len(found.starts):,} match{'es' * (len(found.starts) != 1)}"
    log.info(
        "%s in %s for a query of %s in %s\nWrote %s",
        *(summary, counted(len(names), "recording"), counted(length, "sample")),
        *(counted(query.values.shape[1], "channel"), output),
    )

    shown = list(dict.fromkeys(found.recordings.tolist()))[:MOST_RECORDINGS] or [0]
    if not kept.keys() >= set(shown):
        again = islice(enumerate(_recordings(source.quietly(), query)), max(shown) + 1)
        kept = {index: values for index, (_, values) in again if index in shown}
    searched = []
    for index in shown:
        ranks = np.flatnonzero(found.recordings == index)
        searched.append(Searched(names[index], kept[index], found.starts[ranks], ranks))
    channels = channel_names(query.channel_names, query.values.shape[1])
    title = f"{summary} in {shorten(source.name, 60)}, by {cfg.distance.upper()}"
    if len(shown) < len(np.unique(found.recordings)):
        title += f"\nThe {len(shown)} recordings with the best of them"
    path = output.with_name(f"{output.stem}_matches.png")
    drawn = query.values[0], searched, found.distances, channels
    plot_matches(path, *drawn, normalize=cfg.normalize, title=title)
    log.info("Wrote %s", path)


def _query(source: Source, start: Any, end: Any) -> SeriesSet:
    series = read_whole(source)
    if len(series) > 1:
        raise InputError(
            f"The query must be one series, but {source.name} holds {len(series):,}. Put one in a "
            "file of its own, or set data.layout=recording if a row is an instant."
        )
    values = series.values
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
    return replace(series, values=values[:, :, first:last])


def _recordings(source: Source, query: SeriesSet) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each recording, or "", and its values `(C, T)` with the query's channels."""
    with closing(read_blocks(source)) as blocks:
        for block in blocks:
            block = match_channels(block, query.channel_names, source, "the query has")
            if block.values.shape[1] != query.values.shape[1]:
                raise InputError(
                    f"{source.name} has {counted(block.values.shape[1], 'channel')}, but the query "
                    f"has {query.values.shape[1]:,}. Choose them with data.value_columns, or set "
                    "data.layout=rows if each row is a recording."
                )
            for index, size in enumerate(lengths_of(block.values)):
                yield block.ids[index] if block.ids else "", block.values[index, :, :size]


def _write(path: Path, found: search.Matches, length: int, names: list[str]) -> None:
    columns: dict[str, list[Any]] = {}
    if len(names) > 1 or names[0]:
        columns["recording"] = [spreadsheet_text(names[i]) or i for i in found.recordings.tolist()]
    columns |= {"start": found.starts.tolist(), "end": (found.starts + length).tolist()}
    columns["distance"] = found.distances.tolist()
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows(
        [columns, *zip(*columns.values(), strict=True)]
    )
    write_text(path, table.getvalue())
