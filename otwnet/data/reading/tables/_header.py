"""Where the data of a table starts, and which row above it, if any, names the columns."""

import logging
import re
from statistics import median_high

from otwnet.data._summary import counted
from otwnet.data.reading._numbers import is_missing, is_number, is_text
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._number_headers import SAMPLE, is_further_header, starts_with_header
from otwnet.data.reading.tables._rows import Row
from otwnet.data.reading.tables._vocabulary import KNOWN, has_digit, plain

logger = logging.getLogger(__name__)


def find_header(head: list[Row], source: Source) -> tuple[list[str] | None, int]:
    """The column names, and the index in `head` of the first row of data."""
    body = _Body(head, source)
    start = next((i for i, row in enumerate(head) if body.is_data(row)), len(head) - 1)
    header = None
    if source.options.header is not False:
        candidates = [i for i in range(start) if body.could_be_header(head[i])]
        if candidates:  # rows of group names or of units have fewer known and distinct cells
            header = max(reversed(candidates), key=lambda i: _name_count(head[i]))
        elif source.options.header or starts_with_header(head[start:], source):
            header = start

    if header is None:
        # A short first row is a title above a header, but a short series where none follows.
        while start and body.could_be_short_series(head[start - 1]):
            start -= 1
    else:
        start = header + 1
        while start < len(head) and body.could_be_units(head[start]):
            start += 1
        while is_further_header(head[header], head[start:], source):
            start += 1
    if start == len(head):
        raise source.error("there is a header but no series. Is the file cut off?")
    _refuse_blocks(head, start, source)
    source.note("header", "none" if header is None else f"{source.unit} {head[header].line}")
    if (skipped := start - (header is not None)) and not source.number:
        rows = counted(skipped, "row")
        source.note("skipped", f"{rows} above the data")
        if not source.report.quiet:
            logger.info("%s: skipped %s of text above the data.", source.name, rows)
    return (None if header is None else _names(head[header], head[start:])), start


def _refuse_blocks(head: list[Row], start: int, source: Source) -> None:
    def is_title(row: Row) -> bool:
        return row.filled == 1 and is_text(row.cells[0]) and not _is_comment(row.cells[0])

    if start and is_title(head[start - 1]) and (more := list(filter(is_title, head[start:-1]))):
        raise source.error(
            "the file is in blocks, each under a label on a line of its own, and that layout is "
            "not read. Save each block as a file in a folder named after its class, or give "
            "every row an id and a label, which is long form.",
            more[0].line,
        )


class _Body:
    """What rows of data look like in this table, judged by the last rows of its head."""

    def __init__(self, head: list[Row], source: Source) -> None:
        self.rows = [row for row in head if any(map(is_number, row.cells[:SAMPLE]))]
        self.rows = self.rows or [row for row in head if any(map(is_number, row.cells))]
        if not self.rows:
            raise source.error(
                "the file holds no numbers, so there are no series in it. If it is not cut off, "
                "set data.delimiter.",
                head[-1].line,
            )
        last = self.rows[len(self.rows) // 2 :][-20:]
        self.width = median_high(row.filled for row in last)
        self.text_columns = {
            column
            for column in range(min(self.width, SAMPLE))
            if sum(is_text(row.cell(column)) for row in last) > len(last) / 2
        }

    def _words(self, row: Row) -> int:
        """The count of text cells where data has numbers."""
        cells = enumerate(row.cells[:SAMPLE])
        return sum(is_text(cell) for column, cell in cells if column not in self.text_columns)

    def is_data(self, row: Row) -> bool:
        first = row.cells[0]
        later = [other for other in self.rows if other.line > row.line]
        if 0 in self.text_columns and is_text(first) and any(first == x.cells[0] for x in later):
            return not _is_comment(first) or not self._words(row)
        if _is_comment(first):
            return False
        if not any(map(is_number, row.cells)):
            return not self._words(row) and any(cell and is_missing(cell) for cell in row.cells[1:])
        if self._is_lone_number(row):
            return False
        is_note = (
            is_text(first) and row.filled < self.width and row.filled <= max(2, self.width / 2)
        )
        return not is_note

    def _is_lone_number(self, row: Row) -> bool:
        return row.filled == 1 and self.width > 2 and is_number(row.cells[0])

    def could_be_short_series(self, row: Row) -> bool:
        if self._is_lone_number(row):
            return True
        return row.filled > 2 and 0 in self.text_columns and not any(map(is_text, row.cells[1:]))

    def could_be_units(self, row: Row) -> bool:
        return self._words(row) > 0 and not any(map(is_number, row.cells)) and not self.is_data(row)

    def could_be_header(self, row: Row) -> bool:
        filled = sum(map(bool, row.cells))
        if filled > max(1, self.width / 2) and len(row.cells) >= self.width - 1:
            return True
        # Too short for the data, but plainly a header: the mismatch is reported later.
        names = sum(plain(cell) in KNOWN or has_digit(cell) for cell in row.cells)
        return filled > 2 and names == filled


def _is_comment(cell: str) -> bool:
    return cell.split(" ")[0] in ("#", "%")


def _name_count(row: Row) -> tuple[int, int]:
    return sum(plain(cell) in KNOWN for cell in row.cells), len(set(row.cells))


def _names(header: Row, rows: list[Row]) -> list[str]:
    names = header.cells.copy()
    if _is_comment(names[0]) and len(names) > len(rows[0].cells):  # as numpy.savetxt writes
        names = names[1:]
    names[0] = re.sub(r"^#( |(?=[^\W\d]))", "", names[0])
    first_cells = {row.cells[0] for row in rows}
    if all(row.filled == len(names) + 1 for row in rows) and len(first_cells) == len(rows):
        names.insert(0, "")  # R gives its column of row names no header
    return names
