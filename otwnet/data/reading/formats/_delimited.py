"""Text with a row on each line: .csv, .tsv and .txt."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from otwnet.data.reading._numbers import Numbers, is_missing, is_number
from otwnet.data.reading._source import DELIMITERS, Source
from otwnet.data.reading._text import numbered_lines
from otwnet.data.reading.tables._rows import HEAD_ROWS, Block, Roles, Row, Table

Line = tuple[int, str]

BLOCK_CHARACTERS = 2_000_000
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_PADDING = " \t\n\0\u00a0\u200b"


def _split(text: str, delimiter: str) -> list[str]:
    """The cells of a line. The delimiter " " stands for any run of white space."""
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    elif delimiter == " ":
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(text)]
    else:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(_PADDING) for cell in cells]


def _detect_delimiter(lines: list[str]) -> str:
    """The first candidate that finds about as many numbers as any other does.

    Decimal commas, and spaces in labels, let a later candidate find a few as well.
    """
    sample = [line[:2000] for line in lines[len(lines) // 2 :][-20:]]
    found = {}
    for delimiter in "\t;|, ":
        rows = [cells for line in sample if len(cells := _split(line, delimiter)) > 1]
        cells = [cell for row in rows for cell in row if cell]
        found[delimiter] = sum(is_number(cell) or is_missing(cell) for cell in cells)
    most = max(found.values())
    return next(delimiter for delimiter in found if 2 * found[delimiter] >= most)


def _take(lines: Iterator[Line]) -> list[Line]:
    taken, size = [], 0
    for line in lines:
        taken.append(line)
        size += len(line[1]) + 50  # a short line costs more than its characters
        if size > BLOCK_CHARACTERS and len(taken) > 5:
            break
    return taken


class DelimitedTable(Table):
    """Regular blocks go through NumPy's parser; any other is taken apart cell by cell."""

    def __init__(self, source: Source) -> None:
        self.source = source
        lines = numbered_lines(source)
        first = _take(lines)
        if not first:
            raise source.error("the file is empty.")
        given = source.options.delimiter
        if declared := re.fullmatch(r'"?sep=(.)"?\n', first[0][1]):  # Excel's convention
            given, first = given or declared[1], first[1:]
        texts = [text for _, text in first[:HEAD_ROWS]]
        self.delimiter = DELIMITERS.get(given, given) if given else _detect_delimiter(texts)
        self.likely_decimal = "," if self.delimiter == ";" else ""

        self._lines = self._join_quoted(chain(first, lines))
        self._first = _take(self._lines)
        super().__init__(source, map(self._row, self._first))
        self._widths: Counter[int] = Counter()

    def _row(self, line: Line) -> Row:
        try:
            return Row(line[0], _split(line[1], self.delimiter))
        except csv.Error as error:
            raise self.source.error(f"{error}. Check the quotes.", line[0]) from None

    def _join_quoted(self, lines: Iterator[Line]) -> Iterator[Line]:
        """Join the lines of a row that has a line break within quotes."""
        opens = re.compile(rf'(^|{re.escape(self.delimiter)}) ?"([^"]|"")*+$')
        for number, text in lines:
            if '"' in text and text.count('"') % 2 and opens.search(text):
                for _, more in islice(lines, 20):
                    text += more
                    if '"' in more:
                        break
                if text.count('"') % 2:
                    raise self.source.error("a quote is never closed. Is the file cut off?", number)
            yield number, text

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        lines = [line for line in self._first if line[0] >= self.head[start].line]
        while lines:
            following = _take(self._lines)
            block = self._regular_block(lines, roles) if numbers.mark != "," else None
            if block is not None:
                self._widths[roles.width] += len(lines)
                yield block
            elif rows := [row for row in map(self._row, lines) if any(row.cells)]:
                self._widths.update(len(row.cells) for row in (rows if following else rows[:-1]))
                if not following:
                    self._refuse_if_cut(rows[-1], ended=lines[-1][1].endswith("\n"))
                yield self._block(rows, roles, numbers)
            lines = following

    def _refuse_if_cut(self, last: Row, *, ended: bool) -> None:
        """Rows may differ in length, but if only the last one does, the file is cut off."""
        usual = max(self._widths, default=0)
        if (
            len(self._widths) == 1
            and len(last.cells) < usual
            and (self._widths[usual] > 3 or not ended)
        ):
            raise self.source.error(
                f"the last row has {len(last.cells)} cells and all others have {usual}, so the "
                "file seems to be cut off. If that series is shorter, pad it with NaN.",
                last.line,
            )

    def _regular_block(self, lines: list[Line], roles: Roles) -> Block | None:
        """None unless every line has the table's width, no quotes, and only plain numbers."""
        first, count = roles.values[0], len(roles.values)
        texts = [text for _, text in lines]
        if roles.values != list(range(first, first + count)) or -1 in roles.keys.values():
            return None
        if any('"' in text for text in texts):
            return None
        before = [(str(column), object) for column in range(first)]
        after = [(str(column), object) for column in range(first + count, roles.width)]
        try:
            table = np.loadtxt(
                texts,
                dtype=[*before, ("values", np.float64, (count,)), *after],
                delimiter=None if self.delimiter == " " else self.delimiter,
                comments=None,
                ndmin=1,
            )
        except ValueError:
            return None
        keys = {
            key: [cell.strip(_PADDING) for cell in table[str(column)]]
            for key, column in roles.keys.items()
        }
        return Block([number for number, _ in lines], table["values"].copy(), keys)
