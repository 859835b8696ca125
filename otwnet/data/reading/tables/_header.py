"""Where the data of a table starts, and which row above it, if any, names the columns."""

import logging
from statistics import median_high

import numpy as np

from otwnet.data._labels import identity
from otwnet.data.reading._numbers import is_missing, is_number, is_text, rough_value
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._rows import Row
from otwnet.data.reading.tables._vocabulary import KNOWN, has_digit, plain

logger = logging.getLogger(__name__)

SAMPLE = 100  # cells of a row that are enough to tell what kind of row it is
_EITHER = "the row has {}, so it could be a header or a series. Set data.header=true or false."


def find_header(head: list[Row], source: Source) -> tuple[list[str] | None, int]:
    """The column names, and the index in `head` of the first row of data."""
    body = _Body(head, source)
    start = next((i for i, row in enumerate(head) if body.is_data(row)), len(head) - 1)
    header = None
    if source.options.header is not False:
        candidates = [i for i in range(start) if body.could_be_header(head[i])]
        if candidates:  # rows of group names or of units have fewer known and distinct cells
            header = max(reversed(candidates), key=lambda i: _name_count(head[i]))
        elif source.options.header or _is_header_of_numbers(head[start:], source):
            header = start

    if header is None:
        # A short first row is a title above a header, but a short series where none follows.
        while start and body.could_be_short_series(head[start - 1]):
            start -= 1
    else:
        start = header + 1
        while start < len(head) and body.could_be_units(head[start]):
            start += 1
    if start == len(head):
        raise source.error("there is a header but no series. Is the file cut off?")
    if skipped := start - (header is not None):
        logger.info("%s: skipped %d rows of text above the data.", source.path, skipped)
    return (None if header is None else _names(head[header], head[start:])), start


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
    names[0] = names[0].removeprefix("# ")
    first_cells = {row.cells[0] for row in rows}
    if all(row.filled == len(names) + 1 for row in rows) and len(first_cells) == len(rows):
        names.insert(0, "")  # R gives its column of row names no header
    return names


def _numbers(row: Row) -> np.ndarray:
    numbers = np.array([rough_value(cell) for cell in row.cells[:SAMPLE]])
    return numbers[np.isfinite(numbers)]


def _is_sorted(numbers: np.ndarray) -> bool:
    return bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())


def _is_uneven_axis(first: Row, rest: list[Row], column: int) -> bool:
    """Whether `first` is like `species, 400.5, 402.1, ...`, with its one-off word in `column`."""
    numbers, below = _numbers(first), [row.cell(column) for row in rest]
    over_labels = 2 * len(set(below)) <= len(below)
    if len(numbers) < (6 if over_labels else 12) or not _is_sorted(numbers):
        return False
    return not any(_is_sorted(_numbers(row)[1:-1]) for row in rest[:3])


def _steps(row: Row) -> np.ndarray | None:
    """The row's numbers if they are evenly spaced, as times or column numbers are."""
    numbers = _numbers(row)
    # pandas also calls an unnamed column of labels 0, before or after the others.
    trimmed = [numbers[1:]] * ("0" in row.cells[:2]) + [numbers[:-1]] * (row.cell(-1) == "0")
    for run in (numbers, *trimmed):
        gaps = np.diff(run)
        if len(run) > 1 and gaps[0] and np.allclose(gaps, gaps[0], rtol=0.02, atol=0):
            return run
    return None


def _is_header_of_numbers(rows: list[Row], source: Source) -> bool:
    first, rest = rows[0], rows[1:]
    words = {i: cell for i, cell in enumerate(first.cells) if is_text(cell)}
    if any(row.cell(i) == word for i, word in words.items() for row in rest):
        return False
    if set(map(identity, words.values())) & set(map(identity, source.classes)):
        return False
    options = source.options
    given = {options.label_column, options.id_column} - {"first", "last", "none"}
    if any(plain(word) in KNOWN - {"y", "t"} or word in given for word in words.values()):
        return True
    steps = _steps(first)
    if not rest:
        return False
    if steps is None:
        if not any(_is_uneven_axis(first, rest, column) for column in words):
            return False
        if len(_numbers(first)) >= 12 or any(
            all(is_number(row.cell(column)) for row in rest) for column in words
        ):
            return True
        raise source.error(_EITHER.format("numbers in order"), first.line)
    others = [_steps(row) for row in rest[:20]]
    if not first.cells[0] and all(row.cells[0] for row in rest):
        return True
    if len(steps) < 3 or sum(other is not None for other in others) > len(others) / 2:
        return False
    counts = steps[0] in (0, 1) and steps[1] == steps[0] + 1
    has_decimals = any("." in cell or "," in cell for row in rest[:20] for cell in row.cells)
    is_whole = not any("." in cell or "," in cell for cell in first.cells)
    name_over_numbers = any(all(is_number(row.cell(i)) for row in rest) for i in words)
    if (counts and is_whole and (has_decimals or len(steps) > 7)) or name_over_numbers:
        return True
    if words and len(steps) > 7 and len({row.cell(min(words)) for row in rest}) < len(rest):
        return True
    raise source.error(_EITHER.format("evenly spaced numbers"), first.line)
