"""The data are the longest block of rows of one shape. Above it is a preamble, with the names."""

import re
from statistics import median_high

import numpy as np

from otwnet.data._summary import counted
from otwnet.data.reading._numbers import has_decimals, is_missing, is_number, is_text, rough_value
from otwnet.data.reading._source import Source
from otwnet.data.reading._times import looks_like_time
from otwnet.data.reading.tables._number_headers import SAMPLE, is_further_header, starts_with_header
from otwnet.data.reading.tables._rows import Row, Table
from otwnet.data.reading.tables._vocabulary import KNOWN, SUMMARIES, has_digit, plain

SURE_BLOCK = 50  # rows of one shape, after which no preamble can follow
UNIT = re.compile(r"[(\[].*[)\]]|[mkuµn]?([VAWNgms]|Hz|Pa)|°.?|deg.?|%|-|\w+/\S+")


def find_header(table: Table) -> tuple[list[str] | None, int]:
    """The column names, and the index in `table.head` of the first row of data."""
    head, source = table.head, table.source
    shape = _Shape(head, source)
    start = next((i for i, row in enumerate(head) if shape.could_be_data(row)), len(head) - 1)
    top, start = _below_preamble(table, start, shape)
    header, table.is_footer = None, shape.is_footer
    if source.options.header is not False:
        # Rows of settings, of group names or of units have fewer known and distinct words.
        if candidates := [i for i in range(top, start) if shape.could_be_header(head[i])]:
            header = max(reversed(candidates), key=lambda i: _name_count(head[i]))
        elif source.options.header or starts_with_header(head[start:], source):
            header, start = start, start + 1
    # A short first row is a title above a header, but a short series where none follows.
    while header is None and start and shape.could_be_short_series(head[start - 1]):
        start -= 1
    while header is not None and is_further_header(head[header], head[start:], source):
        start += 1
    while header is not None and start < len(head) and shape.is_summary(head[start]):
        start += 1
    if start == len(head):
        raise source.error("there is a header but no series. Is the file cut off?")
    _refuse_blocks(head, start, source)
    source.note("header", "none" if header is None else f"{source.unit} {head[header].line}")
    if (skipped := start - (header is not None)) and not source.number:
        source.tell("skipped", f"skipped {counted(skipped, 'row')} of text above the data")
    return (None if header is None else _names(head[header], head[start:])), start


def _below_preamble(table: Table, start: int, shape: "_Shape") -> tuple[int, int]:
    """Where the names can be, and where the longest block starts, if captions stand above it."""
    head, captions = table.head, [start - 1]
    for index in range(start, len(head)):
        if index - captions[-1] > SURE_BLOCK and shape.is_whole(head[index]):
            break
        captions += [index] * shape.is_caption(head[index])
    last = captions[int(np.diff([*captions, len(head)]).argmax())]
    like_data = [x for x in range(start, last) if x not in captions and shape.is_whole(head[x])]
    if like_data:  # a table of settings, or data with a fault in them
        line, cells = head[last]
        is_new = len(set(cells)) > 1 and all(row.cells != cells for row in head[:last])
        if len(like_data) > 2 or len(head) - last < 10 or not is_new:
            return 0, start
        table.source.warn(f"passing over a short table, as data.skip_rows={line - 1} confirms.")
    return (like_data[-1] + 1 if like_data else 0), last + 1


def warn_of_odd_start(rows: list[Row], values: list[int], by_instant: bool, source: Source) -> None:
    """Settings can be bare numbers, which are far from the data or fill fewer columns."""
    if len(rows) < 20 or source.options.skip_rows is not None:
        return
    top = np.array([[rough_value(row.cell(i)) for i in values[:4]] for row in rows[:20]])
    size = np.fmax.reduce(np.abs(top[5:]), axis=None)
    is_odd = (np.abs(top[:5]) > max(1e5 * size, 1e6)).any(axis=1)
    if by_instant and (top[5:] % 1 > 0).any():  # a count or a rate, above measurements
        is_odd |= ((top[:5] % 1 == 0) & (np.abs(top[:5]) > 20 * size)).any(axis=1)
    if by_instant and len(widths := {len(row.cells) for row in rows[5:20]}) == 1:
        is_odd |= [len(row.cells) < min(rows[5].filled, *widths) for row in rows[:5]]
    if is_odd[0]:
        count = int(np.flatnonzero(is_odd)[-1]) + 1
        is_one_number = np.ptp(top[count]) == 0 and top[count, 0] > 0 and top[count, 0] % 1 == 0
        line = rows[count - 1 + bool(is_one_number)].line  # as a rate is, under a starting time
        source.warn(
            f"the rows down to {source.unit} {line} are unlike the others, and are read as data. "
            f"If they hold settings, set data.skip_rows={line}."
        )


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


class _Shape:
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
        self.is_regular = 4 * sum(row.filled != self.width for row in last) < len(last)
        columns = [[row.cell(i) for row in last] for i in range(min(self.width, SAMPLE))]
        self.texts = {i for i, x in enumerate(columns) if 2 * sum(map(is_text, x)) > len(x)}
        self.numbers = [i for i, x in enumerate(columns) if i not in self.texts and any(x)][:12]
        self.starts_with_word = 0 in self.texts and not looks_like_time(last[0].cells[0])
        self.starts_with_measure = len(last) == 20 and (0 in self.texts or has_decimals(columns[0]))

    def _words(self, row: Row) -> int:
        """The count of text cells where data have none."""
        return sum(is_text(x) for i, x in enumerate(row.cells[:SAMPLE]) if i not in self.texts)

    def is_caption(self, row: Row) -> bool:
        """Whether a row has words where data have numbers, and too many to be faulty values."""
        cells = [row.cell(i) for i in self.numbers]
        words = sum(is_text(cell) and not cell[0].isdigit() for cell in cells)
        if self.is_regular and row.filled != self.width and not self.starts_with_word:
            words += len(cells) * bool(
                re.match(r"\W*[^\W\d]", row.cells[0]) and is_text(row.cells[0])
            )
        return 2 * words > len(cells)

    def is_summary(self, row: Row) -> bool:
        return not self.starts_with_word and plain(row.cells[0]).rstrip(".:") in SUMMARIES

    def is_footer(self, row: Row) -> bool:
        is_word = self.starts_with_measure and row.cells[0].isalpha() and is_text(row.cells[0])
        is_odd = is_word or self.is_summary(row) or self.is_caption(row)
        return not self.starts_with_word and self.width > 1 and is_odd

    def is_whole(self, row: Row) -> bool:
        return row.filled == self.width and not self._words(row)

    def could_be_data(self, row: Row) -> bool:
        first = row.cells[0]
        later = (other for other in self.rows if other.line > row.line)
        if 0 in self.texts and is_text(first) and any(first == x.cells[0] for x in later):
            return not _is_comment(first) or not self._words(row)
        if _is_comment(first) or self._is_lone_number(row):
            return False
        if not any(map(is_number, row.cells)):
            return not self._words(row) and any(cell and is_missing(cell) for cell in row.cells[1:])
        return not is_text(first) or row.filled > min(self.width - 1, max(2, self.width / 2))

    def _is_lone_number(self, row: Row) -> bool:
        return row.filled == 1 and self.width > 2 and is_number(row.cells[0])

    def could_be_short_series(self, row: Row) -> bool:
        has_label = row.filled > 2 and self.starts_with_word
        return (has_label and not any(map(is_text, row.cells[1:]))) or self._is_lone_number(row)

    def could_be_header(self, row: Row) -> bool:
        filled = sum(map(bool, row.cells))
        if filled > max(1, self.width / 2) and len(row.cells) >= self.width - 1:
            return True
        # Too short for the data, but plainly a header: the mismatch is reported later.
        names = sum(plain(cell) in KNOWN or has_digit(cell) for cell in row.cells)
        return (filled > 2 and names == filled) or filled == len(row.cells) == self.width


def _is_comment(cell: str) -> bool:
    return cell.split(" ")[0] in ("#", "%")


def _name_count(row: Row) -> tuple[bool, int, int]:
    words = [x for x in row.cells if is_text(x) and not looks_like_time(x)]
    known = sum(plain(cell) in KNOWN for cell in row.cells)
    are_units = all(UNIT.fullmatch(cell) for cell in row.cells if cell)
    return 2 * len(words) > row.filled and not are_units, known, len(set(row.cells))


def _names(header: Row, rows: list[Row]) -> list[str]:
    names = header.cells.copy()
    if _is_comment(names[0]) and len(names) > len(rows[0].cells):  # as numpy.savetxt writes
        names = names[1:]
    names[0] = re.sub(r"^#( |(?=[^\W\d]))", "", names[0])
    first_cells = {row.cells[0] for row in rows}
    if all(row.filled == len(names) + 1 for row in rows) and len(first_cells) == len(rows):
        names.insert(0, "")  # R gives its column of row names no header
    return names
