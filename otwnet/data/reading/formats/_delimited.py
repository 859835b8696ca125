"""Text with a row on each line: .csv, .tsv and .txt."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain, islice, pairwise, takewhile

from otwnet.data.reading._numbers import PADDING, Numbers, is_missing, is_number, is_text
from otwnet.data.reading._options import DELIMITERS
from otwnet.data.reading._source import Source
from otwnet.data.reading._times import looks_like_time
from otwnet.data.reading.formats._regular_text import regular_block
from otwnet.data.reading.formats._text import Line, lines_of, numbered_chunks
from otwnet.data.reading.tables._rows import HEAD_ROWS, Block, Roles, Row, Table

BLOCK_CHARACTERS = 2_000_000
HEAD_CHARACTERS = 2_000_000
MOST_FOOTER_LINES = 50
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LAST_SEMICOLON = re.compile(r";[ \t]*$", re.MULTILINE)


def _split(text: str, delimiter: str) -> list[str]:
    """The cells of a line. The delimiter " " stands for any run of white space."""
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    elif delimiter == " ":
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(text)]
    else:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(PADDING) for cell in cells]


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
    # In `s1,dose 5 mg`, spaces find a number only by cutting through a cell.
    for delimiter in ";|," if found[" "] else ():
        if len({line.count(delimiter) for line in sample} - {0}) == 1:
            cut = [x for line in sample for x in line.split() if delimiter in x and is_text(x)]
            found[" "] *= sum(not looks_like_time(cell) for cell in cut) < len(sample)
    most = max(found.values())
    if not most:  # a table of words, such as ids and labels
        return next(
            (x for x in found if sample and all(x in line.strip() for line in sample)), "\t"
        )
    return next(delimiter for delimiter in found if 2 * found[delimiter] >= most)


class DelimitedTable(Table):
    """A library parses regular chunks. Any other is taken apart cell by cell, to find its fault."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._unread = numbered_chunks(source, BLOCK_CHARACTERS)
        self._ahead: deque[Line] = deque()  # read for the head, and still to be made blocks
        first = list(islice(self._first_lines(), HEAD_ROWS))
        if not first:
            skipped = " after data.skip_rows" if source.options.skip_rows else ""
            raise source.error(f"the file is empty{skipped}.")
        given = source.options.delimiter
        if declared := re.fullmatch(r'"?sep=(.)"?\n', first[0][1]):  # Excel's convention
            given, first = given or declared[1], first[1:]
        texts = [text for _, text in first]
        self.delimiter = DELIMITERS.get(given, given) if given else _detect_delimiter(texts)
        self.likely_decimal = "," if self.delimiter == ";" else ""
        ending = sum(text.rstrip().endswith(";") for text in texts)
        self._ends_in_semicolon = self.delimiter != ";" and 2 * ending > len(texts)
        self._widths: Counter[int] = Counter()
        lines = islice(self._first_lines(), 1 if declared else 0, None)
        super().__init__(source, self._rows(lines))

    def _first_lines(self) -> Iterator[Line]:
        """The lines from the top. Only as much is read as a head can need."""
        size = count = 0
        for chunk in list(self._ahead):
            size += len(chunk[1])
            for line in lines_of(chunk):
                count += 1
                yield line
        while count < 6 or size < HEAD_CHARACTERS:
            if (following := next(self._unread, None)) is None:
                return
            self._ahead.append(following)
            size += len(following[1])
            for line in lines_of(following):
                count += 1
                yield line

    def _chunks(self) -> Iterator[Line]:
        """All chunks. One that may end within quotes is joined to the next."""
        ahead = (self._ahead.popleft() for _ in range(len(self._ahead)))
        chunks = chain(ahead, self._unread)
        for number, text in chunks:
            if '"' in text and text.count('"') % 2:
                text += next(chunks, (0, ""))[1]
            yield number, text

    def all_rows(self) -> Iterator[Row]:
        lines = (line for chunk in self._chunks() for line in lines_of(chunk))
        start = self.head[0].line if self.head else 0
        return (row for row in self._rows(lines) if any(row.cells) and row.line >= start)

    def later_rows(self) -> list[Row]:
        """The last line of each chunk, and some from all over the last chunk."""
        ends, last = [], (0, "")
        for last in numbered_chunks(self.source.quietly(), BLOCK_CHARACTERS):
            ends.append((last[0] + last[1].count("\n") - 1, last[1].rstrip().rpartition("\n")[2]))
        tail = list(lines_of(last))
        lines = ends[: -1 : 1 + len(ends) // 200] + tail[:: -1 - len(tail) // 100][::-1]
        later = (line for line in lines if line[0] > self.head[-1].line)
        return list(self._rows(line for line in later if not line[1].count('"') % 2))

    def _rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        """A row takes several lines if it has a line break within quotes."""
        opens = re.compile(rf'(^|{re.escape(self.delimiter)}) ?"([^"]|"")*+$')
        for number, text in lines:
            if '"' in text and text.count('"') % 2 and opens.search(text):
                for _, more in islice(lines, 20):
                    text += more
                    if not text.count('"') % 2:
                        break
                if text.count('"') % 2:
                    raise self.source.error("a quote is never closed. Is the file cut off?", number)
            try:
                yield Row(number, _split(self._trimmed(text), self.delimiter))
            except csv.Error as error:
                raise self.source.error(f"{error}. Check the quotes.", number) from None

    def _trimmed(self, text: str) -> str:
        """Some loggers end each row with a semicolon, whatever stands between its cells."""
        return _LAST_SEMICOLON.sub("", text) if self._ends_in_semicolon else text

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        first, width = self.head[start].line, len(self.head[start].cells)
        for chunk, following in pairwise(chain(self._chunks(), [None])):
            assert chunk is not None
            number, text = chunk
            if number < first:
                pieces = text.split("\n", first - number)
                number, text = first, pieces[-1] if len(pieces) > first - number else ""
            chunk = number, self._trimmed(text)
            chunk = chunk if following else self._above_footer(chunk)
            if (block := regular_block(chunk, self.delimiter, width, roles, numbers)) is not None:
                self._widths[max(width, roles.width)] += len(block.lines)
                yield block
            elif rows := [row for row in self._rows(lines_of(chunk)) if any(row.cells)]:
                self._widths.update(len(row.cells) for row in (rows if following else rows[:-1]))
                if not following:
                    self._refuse_if_cut(rows[-1], roles.width, ended=self.source.unended is None)
                yield self._block(rows, roles, numbers)

    def _above_footer(self, chunk: Line) -> Line:
        number, text = chunk
        lines = text.rsplit("\n", MOST_FOOTER_LINES)
        tail = list(enumerate(lines, start=number + text.count("\n") + 1 - len(lines)))
        tail = tail[len(lines) > MOST_FOOTER_LINES :]  # the first is then all the rest
        if not self.is_footer or any(line.count('"') % 2 for _, line in tail):
            return chunk
        rows = (row for row in self._rows(reversed(tail)) if any(row.cells))
        if not (footer := list(takewhile(self.is_footer, rows))):
            return chunk
        self.warn_of_footer(footer[-1])
        return number, "".join(line + "\n" for line in lines[: footer[-1].line - tail[-1][0] - 1])

    def _refuse_if_cut(self, last: Row, width: int, *, ended: bool) -> None:
        """Rows may differ in length, but if only the last one does, the file is cut off."""
        usual = max(self._widths, default=0)
        if (
            len(self._widths) == 1
            and len(last.cells) < min(usual, width)
            and (self._widths[usual] > 3 or not ended)
        ):
            raise self.source.error(
                f"the last row has {len(last.cells)} cells and all others have {usual}, so the "
                "file seems to be cut off. If that series is shorter, pad it with NaN.",
                last.line,
            )
