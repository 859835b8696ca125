"""The rows of a table in which several make one series: whose each is, and what they share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import CompoundId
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
        rows = np.flatnonzero((parsed.astype(str) != "")[codes])
        first = np.full(int(series.max()) + 1, len(series))
        np.minimum.at(first, series[rows], rows)
        of_series = np.append(merged[codes], (names.astype(str) == "").argmax())[first]
        wrong = rows[merged[codes[rows]] != of_series[series[rows]]]
        conflict = (int(wrong[0]), int(first[series[wrong[0]]])) if wrong.size else None
        return parse_labels(map(str, names[of_series].tolist())), conflict

    def one_for_each(
        self, role: str, series: np.ndarray, ids: list[str], remedy: str = ""
    ) -> np.ndarray | None:
        if role not in self.roles:
            return None
        found, conflict = self.shared(role, series)
        if conflict:
            here, before = (self.cells(role)[row].as_py().strip() for row in conflict)
            raise self.source.error(
                f"series {ids[series[conflict[0]]]!r} has the {role} {here!r} here and {before!r} "
                f"before. A series has one {role}; check data.id_column and data.{role}_column"
                f"{remedy}.",
                self.lines[conflict[0]],
            )
        return found


def occurrences(*keys: np.ndarray) -> np.ndarray:
    """For each row, how many rows before it have the same keys."""
    order = np.lexsort(keys)
    is_new = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
    counts = np.empty(len(order), dtype=np.int64)
    counts[order] = np.arange(len(order)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return counts
