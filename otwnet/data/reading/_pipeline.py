"""The one way to series: find the files, decode each, decide the layout, build and check."""

import logging
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from tqdm import tqdm

from otwnet.data._limits import check_bytes
from otwnet.data._series import SeriesSet, changed, join, lengths_of
from otwnet.data._summary import Summary
from otwnet.data.reading._checks import check_for_training, checked, missing_labels, require_labels
from otwnet.data.reading._described import as_found, described, is_name
from otwnet.data.reading._events import open_events
from otwnet.data.reading._files import find_files
from otwnet.data.reading._label_files import LabelFile
from otwnet.data.reading._label_map import with_new_names, without_left_out
from otwnet.data.reading._many_files import read_files
from otwnet.data.reading._options import DESCRIBED, DURATIONS, Column, ReadOptions, listed
from otwnet.data.reading._rates import at_rate, choose_rate
from otwnet.data.reading._remembered import OF_ANY_FILE, recall
from otwnet.data.reading._segments import Cutter
from otwnet.data.reading._sorting_out import with_known_columns, with_settled_kinds
from otwnet.data.reading._source import Paths, Source
from otwnet.data.reading._timelines import Recordings
from otwnet.data.reading._wildcards import is_wildcard

logger = logging.getLogger(__name__)

KEPT_BYTES = 1 << 28  # of values, while their labels are looked up
PROGRESS_AFTER = 1.0  # seconds


def read_series(
    path: Paths,
    *,
    label_column: Sequence[Column] | Column | None = None,
    id_column: Sequence[Column] | Column | None = None,
    time_column: Column | None = None,
    value_columns: Sequence[Column] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    layout: str = "auto",
    files_are: str | None = None,
    labels: Paths | None = None,
    label_pattern: str | None = None,
    axes: str = "auto",
    channel_column: Column | None = None,
    group_column: Column | None = None,
    segment_length: int | str | None = None,
    segment_step: int | str | None = None,
    skip_rows: int | None = None,
    group_pattern: str | None = None,
    rate: float | None = None,
    resample_rate: float | str | None = None,
    segment_offset: int | str | None = None,
    events: Paths | None = None,
    event_columns: Sequence[str] | None = None,
    label_map: Mapping[Any, Any] | None = None,
    static_columns: Sequence[Column] | Column | None = None,
) -> tuple[Any, ...]:
    """Read series from tables, arrays, .ts and .arff files, sound, EDF, BDF or WFDB records.

    Each option is detected when it is None. A column is given by its name, by its index from 0,
    or as "first", "last" or "none". Messages call an option by its config key, `data.<option>`.

    Args:
        path: A file, a folder, a glob, or a list of them. Files may be packed as .gz or .zip.
        label_column: The class labels. In an .npz or .mat file, the name of their array.
            A list names several targets, each of which may have gaps.
        id_column: The names of the series; a list if several columns name a series together.
        time_column: The times, in a file with a row for each instant (long form).
        value_columns: The samples of a row, or the channels: columns, arrays or signals. A name
            may have the wildcards `*` and `?`.
        header: Whether a row names the columns.
        delimiter: "comma", "semicolon", "tab", "space" (any run of it), or one character.
        decimal: "point" or "comma".
        encoding: Of a text file, such as "cp1252".
        date_format: Of the times, as for `datetime.strptime`.
        sheet: Of a workbook, by name or by index from 0.
        layout: A series in each of the "rows" or "columns"; "long", with a row for each id and
            instant; or "recording", with a row for each instant and a column for each channel.
        files_are: Whether several files hold more "series", the default, or the "channels".
        labels: A file of labels, matched by id if it has ids and otherwise by position.
        label_pattern: A regular expression whose first group finds the label in the name of a
            file or of a series. The default is the name of the file's sub-folder.
        axes: The order of a 3-D array: "NCT", or "NTC" with the channels last.
        channel_column: Says which channel a row holds.
        group_column: Who or what was recorded. It is kept out of the values.
        segment_length: Cuts recordings into series of this many samples, or of a time such as
            "2s" or "250ms".
        segment_step: The samples from one such series to the next; the default is their length.
        skip_rows: The number of rows to pass over at the top.
        group_pattern: As `label_pattern`, for the group.
        rate: Samples a second, for data that do not state it.
        resample_rate: The rate to bring recordings to; the default is the commonest, and "none"
            leaves each as it is.
        segment_offset: Where a segment begins, counted from its event. By default an instant is
            in the middle of its segment, and the segments of a span begin with it.
        events: A table of spans or instants at which recordings are cut, or "own" for their own
            annotations.
        event_columns: The role of each column of that table, as in ["id", "start", "end", "label"].
        label_map: From a label to another, or to None to leave those series out. The key "*"
            stands for all other labels.
        static_columns: Columns or arrays that describe a whole series, with numbers or
            categories. They may stand in the file of labels or the table of events.

    Returns:
        `X` of shape (N, C, T) in float64, with NaN for missing values and after the end of
        shorter series, and `y` of shape (N,): int, float or str, or None without labels.
        With several targets `y` is (N, K): float64 with NaN for gaps if all are numbers, and
        otherwise objects with None. With `static_columns`, a DataFrame of them comes third, which
        is what `static=` takes.

    Raises:
        ValueError: If the file is malformed or ambiguous, naming the line and the cause.
    """
    keys = {key: value for key, value in locals().items() if key not in ("path", "labels")}
    series = read_whole(source := Source.of(path, ReadOptions(**keys), labels=labels))
    if series.labels is not None:
        require_labels(series, source)
    if logger.isEnabledFor(logging.INFO):  # counting the gaps takes as long as reading sound does
        logger.info("%s", Summary(source.name).add(series))
    X, y = series.values.astype(np.float64, copy=False), series.labels
    if y is not None and y.ndim == 2 and not any(isinstance(x, str) for x in y.flat):
        y = y.astype(np.float64)
    if series.static is None:
        return X, y
    from pandas import DataFrame

    return X, y, DataFrame(series.static.columns)


def read_whole(
    source: Source, gather: Callable[[Iterable[SeriesSet], Source], SeriesSet] | None = None
) -> SeriesSet:
    """All the series in one set, which is in memory unless `gather` puts the blocks elsewhere."""
    with _progress(source), closing(read_blocks(source, whole=gather is None)) as blocks:
        series = join(blocks, source.name) if gather is None else gather(blocks, source)
    if missing_labels(series).all():
        series = replace(series, labels=None, target_names=None)
        if source.needs_labels:  # the columns of several targets were there, but empty
            require_labels(series, source)
    if source.preprocessor is None:
        series = with_settled_kinds(series, source)
        if series.values.shape[2] and np.isnan(series.values[:, :, -1]).all():
            series = replace(series, values=series.values[:, :, : lengths_of(series.values).max()])
        if source.needs_labels:
            check_for_training(series, source)
    return series


@contextmanager
def _progress(source: Source) -> Iterator[None]:
    """The bar is made only for a long read: tqdm would draw a delayed one after any warning."""
    start = time.monotonic()
    bars: list[Any] = []
    form = "Reading: {percentage:3.0f}%|{bar}| {remaining} left"

    def show(share: float) -> None:
        if bars:
            bars[0].update(share - bars[0].n)
        elif share < 1 and time.monotonic() - start > PROGRESS_AFTER:
            bars.append(tqdm(total=1, initial=share, bar_format=form, mininterval=0.5, leave=False))

    source.report.on_progress = show if sys.stderr and sys.stderr.isatty() else None
    try:
        yield
    finally:
        for bar in bars:
            bar.close()


def read_blocks(source: Source, *, whole: bool = False) -> Generator[SeriesSet, None, None]:
    """Checked blocks of series in order. Text with a series on each line is streamed."""
    with find_files(source) as files:
        for file in files if whole else ():
            check_bytes(file.path.stat().st_size, file.name)
        label_files = _open_labels(source)
        source = _settle_keys(source, files, label_files)

        def read() -> Iterable[SeriesSet]:
            if label_files:
                return _with_labels(lambda: read_files(files, source), label_files, source)
            return read_files(files, source)

        if source.uncut:
            yield from read()
            return
        lasting = _lasting_keys(source)
        for block in _shaped(read, files, source):
            reading = block.reading | lasting | source.report.lasting
            yield checked(changed(block, reading=reading), source)


def _shaped(
    read: Callable[[], Iterable[SeriesSet]], files: list[Source], source: Source
) -> Iterator[SeriesSet]:
    """The series that `read` gives, at one rate, cut, and with their final labels."""
    options = source.options
    for key, needs, is_met in (
        ("segment_step", "data.segment_length", options.segment_length),
        ("segment_offset", source.events_key, source.has_events or source.preprocessor),
        ("event_columns", source.events_key, source.event_files or source.preprocessor),
    ):
        if getattr(options, key) is not None and not is_met:
            raise source.error(f"data.{key} needs {needs} too.")
    rate, blocks = choose_rate(read, source)
    first = next(blocks)
    blocks = chain([first], blocks)
    if options.label_map:
        blocks = with_new_names(blocks, source)
    if _is_cut_already(first, source):
        whole = source.with_keys(rate=None) if "rate" in source.optional else source
        blocks = (at_rate(block, rate, whole) for block in blocks)
    elif (events := open_events(source, files, first)) or options.segment_length:
        blocks = Cutter(source, rate, events).cut(blocks)
    else:
        blocks = (at_rate(block, rate, source) for block in blocks)
    return without_left_out(blocks, source) if options.label_map else blocks


def _open_labels(source: Source) -> list[LabelFile]:
    source = source.with_keys(**source.remembered.get("label_keys", {}) | source.options.given())
    return [LabelFile(path, with_known_columns(source)) for path in source.labels]


def _settle_keys(source: Source, files: list[Source], label_files: list[LabelFile]) -> Source:
    """Give each file the keys that apply to it, and return `source` with those of the input."""
    first = recall(files[0]) if source.remembered else with_known_columns(files[0])
    options, optional, given = first.options, first.optional, source.options
    source = replace(source, options=options, optional=optional, has_many_files=len(files) > 1)
    is_own = bool(label_files) and not any(file.offers_labels for file in label_files)
    source = replace(source, labels_are_own=is_own)
    for role, columns in options.described.items():
        names = list(filter(is_name, columns))
        is_spread = source.event_files or options.files_are == "channels"
        if is_spread or any(file.has(names) for file in label_files):  # `sorted_out` misses none
            optional |= {DESCRIBED[role]}
    for key, wanted in (("label_column", given.label_column), ("group_column", given.group_column)):
        if source.preprocessor and key == "group_column" and isinstance(wanted, str):
            optional |= {key}
        if source.event_files and isinstance(wanted, str):  # it may name a column of the events
            optional |= {key}
        if any(file.has(wanted) for file in label_files):
            # The series may have a column of that name too, but a position means one file only.
            if any(is_wildcard(x) or not is_name(x) for x in listed(wanted)):
                unset: Any = {key: "none" if isinstance(wanted, list) else None}
                options = replace(options, **unset)
            optional |= {key}
    for file in files:
        file.options, file.optional, file.labels_are_own = options, optional, is_own
        if options.files_are == "channels":
            file.needs_labels = False
    return source


def _with_labels(
    read: Callable[[], Iterable[SeriesSet]], label_files: list[LabelFile], source: Source
) -> Iterable[SeriesSet]:
    """Labels are matched to the whole set, so that a count or an id that is off shows.

    Values that are too many to keep meanwhile are read a second time.
    """
    blocks: list[SeriesSet] = []
    size = 0
    for block in read():
        size += block.values.nbytes
        if blocks and size > KEPT_BYTES:
            block = replace(block, values=block.values[:, :, :0].copy())
        blocks.append(block)
    series = join([replace(block, values=block.values[:, :, :0]) for block in blocks], source.name)
    if len(blocks) == 1:
        series = blocks[0]
    named = [file for file in label_files if file.has(file.input.options.label_column)]
    offering = named or [file for file in label_files if file.offers_labels]
    for file in label_files:
        only_groups = source.has_events and not named and file.has(source.options.group_column)
        has_labels = file in offering[:1] and not only_groups
        series = file.attach(series, source, labels=has_labels)
    if len(blocks) == 1:
        return [series]
    ends = np.cumsum([len(block) for block in blocks])
    parts = [series.take(np.arange(end - len(x), end)) for x, end in zip(blocks, ends, strict=True)]
    pairs = zip(read() if size > KEPT_BYTES else blocks, parts, strict=True)
    return (
        described(replace(block, labels=part.labels, groups=part.groups), as_found(part))
        for block, part in pairs
    )


def _is_cut_already(first: SeriesSet, source: Source) -> bool:
    """A model that was trained on segments also takes series of their length."""
    could_be = "segment_length" in source.optional and not isinstance(first, Recordings)
    could_be &= not source.has_events and first.rate in (None, source.remembered.get("rate_hz"))
    return could_be and first.values.shape[2] == source.options.segment_length


def _lasting_keys(source: Source) -> dict[str, Any]:
    """The keys that concern the input as a whole, for the checkpoint."""
    given = source.options.given()
    whole = ("files_are", "encoding", "resample_rate", *OF_ANY_FILE)
    keys = {key: given[key] for key in whole if key in given and key not in DURATIONS}
    if others := [*source.labels, *source.event_files]:
        keys["label_files"] = [path.name for path in others]
    if source.labels:
        keys["label_keys"] = {x: given[x] for x in ("label_column", "group_column") if x in given}
    return keys
