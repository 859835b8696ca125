"""The one way to series: find the file, decode it, decide the layout, build and check them."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.data._labels import label_array, label_text, name_some
from otwnet.data._limits import check_bytes, check_shape
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet, check_values, lengths_of, stack_padded
from otwnet.data._summary import Summary
from otwnet.data.reading._source import Column, ReadOptions, Source
from otwnet.data.reading.formats._arff import read_arff
from otwnet.data.reading.formats._delimited import DelimitedTable
from otwnet.data.reading.formats._frames import read_parquet
from otwnet.data.reading.formats._numpy import read_npy, read_npz
from otwnet.data.reading.formats._ts import read_ts
from otwnet.data.reading.formats._workbook import read_workbook
from otwnet.data.reading.tables._layouts import read_table
from otwnet.data.reading.tables._rows import Table
from otwnet.data.reading.tables._vocabulary import plain

logger = logging.getLogger(__name__)

DECODERS: dict[str, Callable[[Source], Table | Iterator[SeriesSet]]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".data", ".tab", ""), DelimitedTable),
    ".ts": read_ts,
    ".arff": read_arff,
    ".npy": read_npy,
    ".npz": read_npz,
    ".parquet": read_parquet,
    ".xlsx": read_workbook,
}


def read_series(
    path: str | os.PathLike[str],
    *,
    label_column: Column | None = None,
    id_column: Column | None = None,
    time_column: Column | None = None,
    value_columns: Sequence[Column] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read the series in a .csv, .tsv, .txt, .ts, .arff, .npy, .npz, .parquet or .xlsx file.

    Each option is detected when it is None. A column is given by its name, by its index from 0,
    or as "first", "last" or "none". Messages call an option by its config key, `data.<option>`.

    Args:
        path: The file; its extension gives the format.
        label_column: The class labels. In an .npz file, the name of their array.
        id_column: The names of the series.
        time_column: The times, in a file with a row for each instant (long form).
        value_columns: The samples of a row or, in long form, the channels.
        header: Whether a row names the columns.
        delimiter: "comma", "semicolon", "tab", "space" (any run of it), or one character.
        decimal: "point" or "comma".
        encoding: Of a text file, such as "cp1252".
        date_format: Of the times, as for `datetime.strptime`.
        sheet: Of a workbook, by name or by index from 0.

    Returns:
        `X` of shape (N, C, T) in float64, with NaN for missing values and after the end of
        shorter series, and `y` of shape (N,): int, float or str, or None without labels.

    Raises:
        ValueError: If the file is malformed or ambiguous, naming the line and the cause.
    """
    options = ReadOptions(**{key: value for key, value in locals().items() if key != "path"})
    series = read_whole(source := Source(Path(path), options))
    if series.labels is not None:
        _require_labels(series, source)
    logger.info("%s", Summary(path).add(series))
    return series.values.astype(np.float64, copy=False), series.labels


def read_for_model(
    path: str | os.PathLike[str], preprocessor: Preprocessor, classes: Iterable[Any], **options: Any
) -> SeriesSet:
    """Series that a trained model can take. A series without a label has "" for one."""
    series = read_whole(Source(Path(path), ReadOptions(**options), preprocessor, list(classes)))
    logger.info("%s", Summary(path).add(series))
    return series


def read_whole(source: Source) -> SeriesSet:
    check_bytes(_find(source).stat().st_size, source.path)
    series = join_blocks(read_blocks(source), source)
    if series.labels is not None and not any(label != "" for label in series.labels.tolist()):
        series = replace(series, labels=None)
    _refuse_cut_label(series, source)
    if source.preprocessor is None:
        series = replace(series, values=series.values[:, :, : lengths_of(series.values).max()])
    return series


def _refuse_cut_label(series: SeriesSet, source: Source) -> None:
    """A file that is cut within its last label would gain a class of one series."""
    if series.labels is None or source.unended is None:
        return
    number, line = source.unended
    *others, last = map(label_text, [*source.classes, *series.labels.tolist()])
    cells = re.split(r"[\t,;:|]", line)
    ends_with_it = cells[0].strip() != last and last in (cells[-1].strip(), line.split()[-1])
    whole = [other for other in others if other.startswith(last)]
    if last and ends_with_it and whole and last not in whole:
        raise source.error(
            f"the file ends in {last!r}, the start of the label {whole[0]!r}, so it seems to be "
            "cut off. If it is whole, add a line end.",
            number,
        )


def read_blocks(source: Source) -> Iterator[SeriesSet]:
    """Checked blocks of series in file order. Text with a series on each line is streamed."""
    blocks = build_series(DECODERS[_find(source).suffix.lower()](source), source)
    return (_checked(block, source) for block in blocks)


def _find(source: Source) -> Path:
    path = source.path = source.path.expanduser()
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "there is no such file"
        raise source.error(f"{cause}. Check the path.")
    if path.suffix.lower() not in DECODERS:
        raise source.error(
            f"{path.suffix.lower()} is not a supported format. Unpack or convert the file to one "
            f"of {', '.join(filter(None, DECODERS))}."
        )
    if not path.stat().st_size:
        raise source.error("the file is empty.")
    return path


def build_series(decoded: Table | Iterator[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    """A table has a layout to be decided; other formats say themselves what a series is."""
    block = None
    for block in read_table(decoded) if isinstance(decoded, Table) else decoded:
        yield match_channels(block, source.channel_names, source)
    if block is None:
        raise source.error("the file holds no series. Is it cut off?")


def _checked(block: SeriesSet, source: Source) -> SeriesSet:
    lines = block.lines or range(1, len(block) + 1)
    block = replace(block, lines=lines)
    check_shape(len(block), block.values.shape[1], block.values.shape[2], source.path)
    check = source.preprocessor.check if source.preprocessor else check_values
    check(block.values, lambda index: source.where(lines[index]))
    if source.needs_labels:
        _require_labels(block, source)
    return block


def match_channels(block: SeriesSet, trained_on: list[str] | None, source: Source) -> SeriesSet:
    """Put named channels in the order of those in training."""
    if not trained_on or not block.channel_names or source.options.value_columns:
        return block
    if len(trained_on) == len(block.channel_names) == 1:  # a lone channel may have any name
        return block
    found, wanted = ([plain(name) for name in names] for names in (block.channel_names, trained_on))
    if sorted(found) != sorted(wanted):
        raise source.error(
            f"the channels are {name_some(block.channel_names)}, but the model takes "
            f"{name_some(trained_on)}. Rename them, or list them in data.value_columns."
        )
    if found == wanted:
        return block
    values = block.values[:, [found.index(name) for name in wanted]]
    return replace(block, values=values, channel_names=trained_on)


def _require_labels(series: SeriesSet, source: Source) -> None:
    if series.labels is None:
        raise source.error("no labels were found. If it has them, set data.label_column.")
    if series.lines and "" in (labels := series.labels.tolist()):
        raise source.error(
            "the series has no label. Add one or remove the series; if the file is whole and "
            "has no labels in that column, set data.label_column.",
            series.lines[labels.index("")],
        )


def join_blocks(blocks: Iterable[SeriesSet], source: Source) -> SeriesSet:
    kept: list[SeriesSet] = []
    count = length = 0
    for block in blocks:
        kept.append(block)
        count, length = count + len(block), max(length, block.values.shape[2])
        check_shape(count, block.values.shape[1], length, source.path)
    labels = [x for block in kept if block.labels is not None for x in block.labels.tolist()]
    return replace(
        kept[0],
        values=stack_padded([block.values for block in kept], source.path),
        labels=label_array(labels) if labels else None,
        ids=[name for block in kept for name in block.ids or ()] or None,
        lines=[line for block in kept for line in block.lines or ()],
    )
