"""A table as rows of text cells, and the cutting of those rows into values and keys."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from otwnet._errors import InputError
from otwnet.data._series import stack_padded
from otwnet.data.reading._numbers import Numbers, is_text
from otwnet.data.reading._source import Reading, Source

HEAD_ROWS = 1000  # the layout is worked out from this many rows, or fewer if they are long
HEAD_CELLS = 200_000
BLOCK_CELLS = 400_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Empty beyond the row's end. Column -1 is the last cell that is filled."""
        column = self.filled - 1 if column == -1 else column
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


@dataclass
class Roles:
    """What each column holds.

    `keys` maps "label", "id", "time", "date", "channel" and "group" to columns, and "id 2" and so
    on to the further parts of an id. A static value, or one of several targets, has its name in
    its key, as in "static age". If `open_ended`, values run on past `width`.
    """

    width: int
    values: list[int] = field(default_factory=list)
    keys: dict[str, int] = field(default_factory=dict)
    open_ended: bool = False
    by_instant: bool = False  # a row is one instant, and not a whole series
    id_name: str = "id"
    first_line: int = 0
    channel_names: list[str] | None = None
    respell_labels: Callable[[list[str]], list[str]] = list  # by the file's decimal mark


class Block(NamedTuple):
    """Consecutive rows: their lines, their values (n, columns), and their cells by key.

    The cells are lists of text or, only where rows are instants, Arrow arrays.
    """

    lines: Sequence[int]
    values: np.ndarray
    keys: dict[str, Any]


class Table:
    """Rows that are read once: first `head`, to work out the layout, and then all as blocks."""

    is_text = True  # its header, if any, is among its rows; other formats give `names`
    names: list[str] | None = None
    likely_decimal = ""
    is_footer: Callable[[Row], bool] | None = None  # known once the shape of the data is

    def __init__(self, source: Source, rows: Iterable[Row]) -> None:
        self.source = source
        self._rest = (row for row in rows if any(row.cells))
        self.head: list[Row] = []
        cells = 0
        for row in self._rest:
            self.head.append(row)
            cells += len(row.cells)
            if len(self.head) == HEAD_ROWS or (cells > HEAD_CELLS and len(self.head) > 5):
                break

    def top(self, source: Source) -> "Table":
        """The head as a table of its own, for a trial with other keys."""
        top = Table(source, self.head)
        top.is_text, top.names, top.likely_decimal = self.is_text, self.names, self.likely_decimal
        return top

    def without_footer(self, rows: list[Row], *, quietly: bool = False) -> list[Row]:
        end = len(rows)
        while self.is_footer and end > 1 and self.is_footer(rows[end - 1]):
            end -= 1
        if rows[end:] and not quietly:
            self.warn_of_footer(rows[end])
        return rows[:end]

    def warn_of_footer(self, first: Row) -> None:
        self.source.warn(f"passing over the footer, from {self.source.unit} {first.line} on.")

    def all_rows(self) -> Iterator[Row]:
        return chain(self.head, self._rest)

    def later_rows(self) -> list[Row]:
        """Some rows from beyond the head, if the format can reach them without using them up."""
        return []

    def spread(self, count: int) -> list[int]:
        """Indices of up to 200 of `count` rows, from beyond the head to the last."""
        return list(range(count - 1, len(self.head) - 1, -1 - count // 200))[::-1]

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        """Every row from `head[start]` on."""
        rows, cells = [], 0
        for row in chain(self.head[start:], self._rest):
            rows.append(row)
            cells += len(row.cells)
            if cells > BLOCK_CELLS:
                yield self._block(rows, roles, numbers)
                rows, cells = [], 0
        if rows:
            yield self._block(self.without_footer(rows), roles, numbers)

    def _block(self, rows: list[Row], roles: Roles, numbers: Numbers) -> Block:
        series = [self._numbers(row, roles, numbers) for row in rows]
        values = stack_padded([one[None, None] for one in series], self.source.name)[:, 0]
        keys = {key: [row.cell(column) for row in rows] for key, column in roles.keys.items()}
        return Block([row.line for row in rows], values, keys)

    def _numbers(self, row: Row, roles: Roles, numbers: Numbers) -> np.ndarray:
        try:
            return numbers.row(self._value_cells(row, roles), row.line)
        except InputError:
            words = [x for x in map(row.cell, roles.values) if x[:1].isalpha() and is_text(x)]
            is_wide_title = row.filled > roles.width and row.line == self.head[0].line
            is_at_top = is_wide_title or (words and row.line == roles.first_line)
            is_caption = 2 * len(words) > max(2, len(roles.values)) or row.filled == 1 < roles.width
            if not self.is_text or not (is_at_top or (words and is_caption)):
                raise
        what = f"{words[0][:40]!r} is not a number" if words else f"the row has {row.filled} cells"
        doubt = f"{what}, and this may be a header or a note. A file must hold one table"
        readings = [Reading("the table under that header", {"skip_rows": row.line - 1})]
        readings.append(Reading("the rows below it alone", {"skip_rows": row.line}))
        raise self.source.ask(doubt, readings[not is_caption :], row.line)

    def _value_cells(self, row: Row, roles: Roles) -> list[str]:
        if roles.open_ended:
            end = row.filled - 1 if -1 in roles.keys.values() else None
            cells = row.cells[roles.values[0] : end]
        elif row.filled > roles.width:
            raise self.source.error(
                f"the row has {row.filled} cells, but the table has {roles.width} columns. A cell "
                "that contains the delimiter, such as a decimal comma, must be in quotes.",
                row.line,
            )
        elif roles.channel_names or roles.by_instant or len(row.cells) >= roles.width:
            cells = [row.cells[i] if i < len(row.cells) else "" for i in roles.values]
        else:
            cells = [row.cells[i] for i in roles.values if i < len(row.cells)]
        if not roles.by_instant:
            self.source.check_length(len(cells), row.line)
        return cells
