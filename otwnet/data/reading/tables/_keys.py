"""The rows of a table in which several make one series: whose each is, and what they share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import CompoundId
from otwnet.data._static import Static
from otwnet.data.reading._described import Described, column_of, is_described
from otwnet.data.reading._options import DESCRIBED
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._times import number_cells
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import Block


class Key(NamedTuple):
    """A column as its distinct cells, in order of appearance, and each row's index among them."""

    texts: list[str]
    codes: np.ndarray

    def by_name(self) -> "Key":
        """With the cells sorted, the shorter first, so that 2 comes before 10."""
        order = sorted(range(len(self.texts)), key=lambda i: (len(self.texts[i]), self.texts[i]))
        return Key([self.texts[index] for index in order], np.argsort(order)[self.codes])


class KeyedRows:
    """All rows of a table. Their keys stay in Arrow, which never makes an object for a cell."""

    def __init__(self, blocks: Iterable[Block], columns: Columns) -> None:
        self.columns, self.source, self._blocks = columns, columns.source, []
        size = 0
        for block in blocks:
            self._blocks.append(block)
            size += block.values.size
            check_shape(size, 1, 1, self.source.name)
        self.roles = list(self._blocks[0].keys)
        self.lines = np.concatenate([block.lines for block in self._blocks])
        self.values = [block.values for block in self._blocks]

    def cells(self, role: str) -> Any:
        import pyarrow as pa

        parts = [block.keys[role] for block in self._blocks]
        arrays = ([pa.array(x, pa.string())] if isinstance(x, list) else x.chunks for x in parts)
        return pa.chunked_array([array for some in arrays for array in some], pa.string())

    def key(self, role: str) -> Key:
        distinct, codes = number_cells(self.cells(role))
        texts = distinct.to_pylist()
        return Key(self.columns.roles.respell_labels(texts) if role == "label" else texts, codes)

    def ids(self) -> Key | None:
        parts = [self.key(role) for role in self.roles if role.startswith("id")]
        for part in parts:
            if "" in part.texts:
                line = self.lines[(part.codes == part.texts.index("")).argmax()]
                raise self.source.error("the row has no id. Fill it in or remove it.", line)
        if len(parts) < 2:
            return parts[0] if parts else None
        codes = np.zeros(len(self.lines), dtype=np.int64)
        for part in parts:
            combined = codes * len(part.texts) + part.codes
            _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
        texts = [CompoundId.of([x.texts[x.codes[row]] for x in parts]) for row in np.sort(first)]
        return Key(texts, first.argsort().argsort()[codes])

    def shared(self, role: str, series: np.ndarray) -> tuple[np.ndarray, tuple[int, int] | None]:
        """The label or group of each series, which may stand in all of its rows or in only some.

        With it comes a row that contradicts an earlier one, and that earlier row, or None.
        """
        texts, codes = self.key(role)
        parsed = parse_labels(texts)
        names, merged = np.unique(parsed, return_inverse=True)
        first, conflict = _first_given(merged[codes], (parsed.astype(str) != "")[codes], series)
        of_series = np.append(merged[codes], (names.astype(str) == "").argmax())[first]
        return parse_labels(map(str, names[of_series].tolist())), conflict

    def described(
        self, series: np.ndarray, ids: list[str], *, is_cut: bool = False
    ) -> tuple[Described, Described]:
        """The static values and targets of each series, and of each row where they change.

        They may do so only along a recording that `is_cut`.
        """
        of_series, of_rows = {}, {}
        for role in filter(is_described, self.roles):
            kind, name = role.split(" ", 1)
            distinct, codes = self._parsed(role)
            is_given = ~Static({name: distinct}).gaps(name)[codes]
            merged = np.unique(distinct.astype(str), return_inverse=True)[1][codes]
            first, conflict = _first_given(merged, is_given, series)
            first = np.where(first < len(series), first, is_given.argmin())
            of_series[role] = distinct[codes[first]]
            if is_cut and (conflict or kind == "target"):
                is_lone = (np.bincount(series, is_given) == 1)[series]  # it speaks for all rows
                of_rows[role] = np.where(is_lone, of_series[role][series], distinct[codes])
            elif conflict:
                remedy = f"check data.id_column and data.{DESCRIBED[kind]}"
                raise self._contradiction(role, repr(name), conflict, series, ids, remedy)
        return of_series, of_rows

    def _parsed(self, role: str) -> tuple[np.ndarray, np.ndarray]:
        texts, codes = self.key(role)
        lines = self.lines[np.unique(codes, return_index=True)[1]]
        return column_of(texts, role, self.columns.decimals, lines.__getitem__), codes

    def _contradiction(
        self,
        role: str,
        what: str,
        rows: tuple[int, int],
        series: np.ndarray,
        ids: list[str],
        remedy: str,
    ) -> Exception:
        here, before = (self.cells(role)[row].as_py().strip() for row in rows)
        whose = "the recording" if ids == [""] else f"series {ids[series[rows[0]]]!r}"
        return self.source.error(
            f"{whose} has the {what} {here!r} here and {before!r} before. A series has one "
            f"{what}; {remedy}.",
            self.lines[rows[0]],
        )

    def one_for_each(
        self, role: str, series: np.ndarray, ids: list[str], remedy: str = ""
    ) -> np.ndarray | None:
        if role not in self.roles:
            return None
        found, conflict = self.shared(role, series)
        if conflict:
            remedy = f"check data.id_column and data.{role}_column{remedy}"
            raise self._contradiction(role, role, conflict, series, ids, remedy)
        return found


def _first_given(
    cells: np.ndarray, is_given: np.ndarray, series: np.ndarray
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Each series' first row that `is_given`, or else the count of rows; and any conflict."""
    rows = np.flatnonzero(is_given)
    first = np.full(int(series.max()) + 1, len(series))
    np.minimum.at(first, series[rows], rows)
    wrong = rows[cells[rows] != cells[first[series[rows]]]]
    return first, (int(wrong[0]), int(first[series[wrong[0]]])) if wrong.size else None


def occurrences(*keys: np.ndarray) -> np.ndarray:
    """For each row, how many rows before it have the same keys."""
    order = np.lexsort(keys)
    is_new = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
    counts = np.empty(len(order), dtype=np.int64)
    counts[order] = np.arange(len(order)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return counts
