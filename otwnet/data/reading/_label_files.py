"""Labels and groups in a file of their own, matched to the series by id or by position."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from otwnet.data._labels import name_some, parse_label
from otwnet.data._series import SeriesSet, parts_of
from otwnet.data._summary import counted
from otwnet.data.reading._decoding import decode_as_stored
from otwnet.data.reading._described import described, is_name
from otwnet.data.reading._files import bare_name, find_files
from otwnet.data.reading._many_files import BY_FILE, BY_PLACE
from otwnet.data.reading._numbers import is_number, is_text
from otwnet.data.reading._options import ReadOptions, listed
from otwnet.data.reading._records import parse_labels, parse_targets
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import labelled_by_instant
from otwnet.data.reading._variables import Arrays, texts_of
from otwnet.data.reading._wildcards import is_wildcard
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._described_columns import assign_described, read_described
from otwnet.data.reading.tables._header import UNIT
from otwnet.data.reading.tables._rows import Row, Table
from otwnet.data.reading.tables._vocabulary import places_of

MOST_COLUMNS = 1000  # of a matrix of targets or static values
_ID_NAMES = (*words.IDS, "file", "filename", "file_name", "path")


def _number_in(name: str) -> str:
    numbers = re.findall(r"\d+", bare_name(Path(name)))
    return str(int(numbers[-1])) if numbers else name


# The ways in which a table of labels may call a file such as hop/take_07.csv.
FILE_SPELLINGS: tuple[Callable[[str], str], ...] = (
    lambda path: path.replace("\\", "/"),
    lambda path: (
        str(PurePosixPath(path.replace("\\", "/")).with_suffix("")) if path.strip("./\\") else path
    ),
    lambda path: bare_name(Path(path.replace("\\", "/"))),
)


def rows_of(
    decoded: Table | Arrays, file: Source, *, matrices: bool = False
) -> tuple[list[str] | None, list[Row]]:
    """The names of the columns, if the format has any, and the rows. A vector is a column."""
    if isinstance(decoded, Table):
        return decoded.names, list(decoded.all_rows())
    file.unit = "entry"
    arrays = {name: x for name, x in decoded.items() if isinstance(x, np.ndarray)}
    vectors = {name: texts_of(x) for name, x in arrays.items() if np.squeeze(x).ndim < 2}
    for name, x in arrays.items() if matrices else ():
        if name not in vectors and x.ndim == 2 and x.shape[1] <= MOST_COLUMNS:
            stem = "y" if file.path.suffix.lower() == ".npy" else name  # which names no array
            vectors |= {f"{stem}_{index}": texts_of(column) for index, column in enumerate(x.T)}
    if not vectors:
        raise file.error(
            "it must hold arrays of one axis, (N,). If each column of a matrix is a target, set "
            "data.label_column=[*]."
        )
    count = max(map(len, vectors.values()))
    vectors = {name: cells for name, cells in vectors.items() if len(cells) == count}
    cells = zip(*vectors.values(), strict=True)
    return list(vectors), [Row(i, list(row)) for i, row in enumerate(cells, start=1)]


class LabelFile:
    def __init__(self, path: Path, source: Source) -> None:
        self.input = source
        options = ReadOptions(encoding=source.options.encoding)
        with find_files(Source(path, options, report=source.report)) as files:
            if len(files) > 1:
                raise files[1].error(f"{source.labels_key} must name files, one by one.")
            self.file = files[0]
            self.file.inputs, self.file.labels = source.inputs, source.labels
            self.names, self.rows = self._read()
        if not self.rows:
            raise self.file.error("the file holds no labels.")

    def _read(self) -> tuple[list[str] | None, list[Row]]:
        decoded = decode_as_stored(self.file)
        if isinstance(decoded, dict):
            return rows_of(decoded, self.file, matrices=bool(self.input.options.described))
        if not isinstance(decoded, Table):
            raise self.file.error("labels must be in a table or an array.")
        rows = list(decoded.all_rows())
        if len(rows) == 1 and decoded.names is None:  # all labels on one line
            return None, [Row(rows[0].line, [cell]) for cell in rows[0].cells[: rows[0].filled]]
        if (
            getattr(decoded, "delimiter", "") == " "
            and len({x.cells[0] for x in rows}) < len(rows) - 1
        ):
            rows = [Row(row.line, [" ".join(row.cells)]) for row in rows]  # as in "class 1"
        width = Counter(row.filled for row in rows).most_common(1)[0][0] if rows else 0
        while len(rows) > 1 and rows[0].filled == 1 < width:  # a title
            rows.pop(0)
        return decoded.names, self._from_header(rows) if decoded.names is None else rows

    def _from_header(self, rows: list[Row]) -> list[Row]:
        """Columns that are asked for by name show the header, among rows of groups and units."""
        wanted = self.input.options.described.values()
        names = [str(x) for some in wanted for x in some if is_name(x) and not is_wildcard(x)]
        counts = [sum(bool(places_of(x, row.cells)) for x in names) for row in rows[:5]]
        if not any(counts):
            return rows
        header, *rest = rows[counts.index(max(counts)) :]
        cells = rest[0].cells if rest else ["id"]
        are_units = not cells[0] and all(UNIT.fullmatch(cell) for cell in cells if cell)
        return [header, *rest[are_units:]]

    def has(self, column: object) -> bool:
        """Whether a setting names a column of this file."""
        names = self.names or self.rows[0].cells
        if isinstance(column, list):
            return any(map(self.has, column))
        if isinstance(column, str) and is_name(column):
            return bool(places_of(column, names, matrices=self.names is not None))
        return column is not None and len(names) > 1

    @cached_property
    def _static(self) -> list[str]:
        """The items of `static_columns` that are here. An index counts the series' own columns."""
        wanted = self.input.options.described.get("static", ())
        return [str(x) for x in wanted if is_name(x) and self.has(x)]

    @property
    def offers_labels(self) -> bool:
        """A file of static values does so only by name, as its other columns are likely more."""
        options, names = self.input.options, self.names or self.rows[0].cells
        if not self._static or self.has(options.label_column):
            return True
        is_open = options.label_column is None and not options.label_pattern
        others = [name for name in names if name not in self._static]
        return is_open and any(words.plain(name) in words.LABELS for name in others)

    def attach(self, series: SeriesSet, source: Source, *, labels: bool) -> SeriesSet:
        """`series` with the groups, if this file has them, and with the `labels` if asked."""
        options, columns = self.input.options, self._columns(series)
        if has_groups := self.has(options.group_column):
            columns.assign("group", columns.find(listed(options.group_column)[0], "group_column"))
        if has_targets := "target" in options.described:
            labels = False
        elif labels and self.has(options.label_column):
            columns.assign("label", columns.find(listed(options.label_column)[0], "label_column"))
        targets = options.label_column if has_targets and self.has(options.label_column) else None
        own = self.input.with_keys(label_column=targets, static_columns=self._static)
        assign_described(columns, own, is_beside=True)
        ids = self._id_columns(columns, series, spare=labels and "label" not in columns.settled)
        columns.drop(ids + columns.called(words.ROW_NUMBERS if ids else ()), quietly=True)
        if labels and len(columns.names) == 1:  # a list of ids alone is no list of labels
            columns.drop(columns.called({words.plain(series.id_name), "id"}), quietly=True)
        if labels:
            columns.choose_label(columns.called(words.LABELS)[:1] or columns.free)
        keys = columns.roles.keys
        if labels and "label" not in keys:
            raise self.file.error("it has no column of labels. Set data.label_column.")
        if labels and len(series) == 1 and len(columns.rows) == series.values.shape[2] > 1:
            cells = columns.cells(keys["label"])
            return labelled_by_instant(
                replace(series, labels=None), cells, replace(source, name=self.file.name)
            )

        rows = self._match(series, columns, ids)

        def taken(role: str) -> np.ndarray:
            cells = [row.cell(keys[role]) for row in rows]
            found = parse_labels(x.replace(",", ".") if is_number(x) else x for x in cells)
            if "" in found.tolist() and (role == "group" or self.input.needs_labels):
                line = rows[found.tolist().index("")].line
                raise self.file.error(f"the {role} is missing. Fill it in.", line)
            if role == "label" and self.input.numeric_targets:
                return parse_targets(found, lambda index: self.file.where(rows[index].line))
            return found

        series = described(series, read_described(rows, columns, self.input))
        series = replace(series, groups=taken("group")) if has_groups else series
        return replace(series, labels=taken("label")) if labels else series

    def _columns(self, series: SeriesSet) -> Columns:
        names, rows = self.names, self.rows
        if names is None and len(rows) > 1 and self._has_header(series):
            names, rows = rows[0].cells, rows[1:]
        return Columns(rows, names, self.file)

    def _has_header(self, series: SeriesSet) -> bool:
        first, *rest = self.rows
        options = self.input.options
        one_off = [x for i, x in enumerate(first.cells) if all(x != row.cell(i) for row in rest)]
        if self._static or self.has(list(filter(is_name, options.described.get("target", ())))):
            return True
        given = [options.label_column, options.group_column, *parts_of(series.id_name)]
        if any(words.plain(x) in (*words.KNOWN, *_ID_NAMES, "") or x in given for x in one_off):
            return True
        if first.filled > 1 and series.ids and series.id_name != BY_PLACE:
            matched = self._by_id(series, [row.cells[0] for row in self.rows])
            if len(set(matched) - {None}) > len(rest) / 2:
                return 0 not in matched and len(one_off) == len(first.cells)
        if len(one_off) < len(first.cells):
            return False
        if any(
            is_text(x) and all(is_number(row.cell(i)) for row in rest)
            for i, x in enumerate(first.cells)
        ):
            return True
        is_word = is_text(first.cells[-1]) or first.cells == ["0"]  # pandas calls a column 0
        if (
            is_word
            and len(rest) in (len(series), series.values.shape[2])
            and len(self.rows) != len(series)
        ):
            return True
        if is_word and min(Counter(row.cells[-1] for row in rest).values()) > 1:
            self.file.warn(
                f"taking {first.cells[-1]!r} in the first row as a label. If it is a header, a "
                "label is missing; data.label_column names the column."
            )
        return False

    def _id_columns(self, columns: Columns, series: SeriesSet, *, spare: bool) -> list[int]:
        """`spare` says that a column must be left for the labels."""
        if len(columns.free) <= spare:
            return []
        own = [words.plain(part) for part in parts_of(series.id_name)]
        if len(found := columns.called(own)) == len(own):
            return found
        suffixed = [x for x in columns.plain_names if x.endswith("_id") and x not in words.KNOWN]
        if found := columns.called([*_ID_NAMES, *suffixed, *words.ROW_NUMBERS]):
            return found[:1]
        first = columns.free[: len(own)]
        distinct = set(zip(*map(columns.cells, first), strict=True))
        is_label = bool(set(first) & set(columns.called(words.LABELS)))
        return first if len(distinct) > 0.9 * len(columns.rows) and not is_label else []

    def _by_id(self, series: SeriesSet, names: list[str]) -> list[int | None]:
        """For each series, the index of its id among `names`, in the spelling that fits best."""
        best: list[int | None] = []
        ids = series.ids or []
        for spell in (*FILE_SPELLINGS, _number_in) if series.id_name == BY_FILE else (str,):
            index = {parse_label(spell(name)): position for position, name in enumerate(names)}
            own = [parse_label(spell(name)) for name in ids]
            if len(set(own)) == len(set(ids)) or spell is str:
                found = [index.get(name) for name in own]
                best = found if not best or found.count(None) < best.count(None) else best
        return best

    def _match(self, series: SeriesSet, columns: Columns, id_columns: list[int]) -> list[Row]:
        """The row of each series."""
        rows = columns.rows
        names = ["/".join(row.cell(column) for column in id_columns) for row in rows]
        counts_rows = (
            id_columns and columns.named and columns.plain_names[id_columns[0]] in words.ROW_NUMBERS
        )
        if id_columns and series.ids and series.id_name != BY_PLACE:
            found = self._by_id(series, names)
            if not (counts_rows and None in found):
                self.input.note("labels", f"from {self.file.name}, by id")
                return self._checked(series.ids, found, names, columns)
        if len(rows) != len(series):
            raise self.file.error(
                f"it has {counted(len(rows), 'label')}, but {self.input.name} has "
                f"{len(series):,} series. Each needs one; if the series were misread, see "
                "data.layout, and data.files_are=channels for a file for each channel."
            )
        numbers = [parse_label(name) for name in names]
        if (
            id_columns
            and set(numbers) in ({*range(len(rows))}, {*range(1, len(rows) + 1)})
            and not counts_rows
        ):
            self.input.note("labels", f"from {self.file.name}, by the numbers of the series")
            return [rows[index] for index in np.argsort(np.array(numbers))]
        if id_columns and not counts_rows:
            self.file.warn("the series have no ids, so labels go by position. See data.id_column.")
        self.input.note("labels", f"from {self.file.name}, by position")
        return rows

    def _checked(
        self, ids: list[str], found: list[int | None], names: list[str], columns: Columns
    ) -> list[Row]:
        rows, remedy = columns.rows, "The ids must be the same in both."
        if lacking := [name for name, row in zip(ids, found, strict=True) if row is None]:
            raise self.file.error(
                f"it has no row for {name_some(lacking)} of {self.input.name}; its ids are like "
                f"{names[0]!r}. {remedy}"
            )
        what = "entry" if self.input.options.described else "label"
        used = {parse_label(names[index]): rows[index] for index in found if index is not None}
        for name, row in zip(names, rows, strict=True):
            if (other := used.get(parse_label(name))) is None:
                raise self.file.error(
                    f"{self.input.name} has no series {name!r}. {remedy}", row.line
                )
            if any(
                row.cell(column) != other.cell(column) for column in columns.roles.keys.values()
            ):
                raise self.file.error(
                    f"{name!r} has another {what} in {self.file.unit} {other.line}. Remove one.",
                    row.line,
                )
        return [rows[index] for index in found if index is not None]
