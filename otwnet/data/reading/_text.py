"""The lines of a text file, in whatever encoding and with whatever line ends."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from io import TextIOWrapper

from otwnet.data import _limits
from otwnet.data.reading._code_pages import guess_code_page
from otwnet.data.reading._source import Source

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive, .xlsx or .npz",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a .parquet file",
    b"\x93NUMPY": "a .npy file",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook",
}
_CHUNK = 1 << 20
_NON_ASCII_LINE = re.compile(rb"(?:^|(?<=[\r\n]))[^\r\n\x80-\xff]*+[\x80-\xff][^\r\n]*")
_CELL_BREAK = re.compile(rb"[,;:\t\"]")


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. All but a cut-off last end in "\\n"."""
    size = source.path.stat().st_size
    encoding, errors = _encoding(source)
    limit = _limits.MAX_LINE_CHARACTERS
    with source.path.open("rb") as raw, TextIOWrapper(raw, encoding, errors) as file:
        number = 0
        try:
            for number, line in enumerate(iter(partial(file.readline, limit), ""), start=1):
                if len(line) == limit:
                    raise source.error(
                        f"the line exceeds the limit of {limit:,} characters. "
                        "Put each series on a line of its own.",
                        number,
                    )
                if number % 64 == 0:
                    source.share_read = raw.tell() / size
                # Joined files have a mark in the middle; DOS programs end a file with Ctrl-Z.
                line = line.lstrip("\ufeff\x1a")
                if line and not line.isspace() and not line.startswith("```"):
                    if line[-1] != "\n":
                        source.unended = number, line
                    yield number, line
        except UnicodeError:
            raise source.error(
                f"the text after line {number} is not valid {encoding}. Either the file is cut "
                "off, or data.encoding must name another encoding."
            ) from None
    source.share_read = 1.0


def _encoding(source: Source) -> tuple[str, str]:
    """The encoding, and what to do with bytes outside it."""
    with source.path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding, "strict"
    if source.options.encoding:
        return str(source.options.encoding), "strict"
    for mark, kind in _BINARY_FORMATS.items():
        if start.startswith(mark):
            raise source.error(f"this is not text but {kind}. Unpack it, or correct its extension.")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), "strict"
    if sum(byte < 9 for byte in start) > max(8, len(start) / 64):
        raise source.error("this is not a text file. Check its extension.")
    return _eight_bit_encoding(source), "replace"  # only comments can be left undecodable


def _non_ascii_lines(source: Source) -> Iterator[tuple[int, bytes]]:
    """Lines other than comments that have bytes beyond ASCII, with their numbers."""
    number = 1
    with source.path.open("rb") as file:
        while chunk := file.read(_CHUNK) + file.readline(_CHUNK):
            position = 0
            for line in () if chunk.isascii() else _NON_ASCII_LINE.finditer(chunk):
                number += chunk.count(b"\n", position, line.start())
                position = line.start()
                is_comment = source.path.suffix.lower() in (".ts", ".arff") and line[0][0] in b"#%"
                if not is_comment:
                    yield number, line[0]
            number += chunk.count(b"\n", position)
            if len(chunk) == 2 * _CHUNK and b"\n" not in chunk and b"\r" not in chunk:
                return  # a huge line: its start has to speak for the file


def _eight_bit_encoding(source: Source) -> str:
    """UTF-8 if the file is valid as such, and otherwise the likeliest legacy code page."""
    valid, invalid = 0, []
    for number, line in _non_ascii_lines(source):
        try:
            codecs.utf_8_decode(line, "strict", len(line) < _CHUNK)
            valid += 1
        except UnicodeDecodeError:
            invalid.append((number, line))
            if len(invalid) == 200:
                break
    if not invalid:
        return "utf-8"
    number = invalid[0][0]
    if valid >= len(invalid):
        raise source.error(
            "the line is not valid UTF-8, though others are. Retype its special characters, "
            "or set data.encoding.",
            number,
        )
    cells = (cell.strip() for _, line in invalid for cell in _CELL_BREAK.split(line))
    words = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    encoding = guess_code_page(b" ".join(words))
    if encoding is None:
        raise source.error(
            "the text is not UTF-8, and its code page is unclear. Set data.encoding, as in cp1252 "
            "(Western), cp1250, cp1251 (Cyrillic), gbk, cp932 or cp949, or save it as UTF-8.",
            number,
        )
    source.warn(
        f"not UTF-8, so read as {encoding}. If line {number} should not have "
        f"{words[0].decode(encoding, 'replace')[:40]!r}, set data.encoding."
    )
    return encoding
