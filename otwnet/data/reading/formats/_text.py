"""The lines of a text file, in whatever encoding and with whatever line ends."""

import codecs
import re
from collections.abc import Iterator
from io import TextIOWrapper
from itertools import chain

from otwnet.data import _limits
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats._code_pages import guess_code_page

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a zip archive, .xlsx or .npz",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB 5.0 MAT-file": "a .mat file",
    b"PAR1": "a .parquet file",
    b"\x93NUMPY": "a .npy file",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook",
    b"\x89HDF": "an .h5 file",
    b"MATLAB 7.3 MAT-file": "a .mat file",
    b"RIFF": "a .wav file",
    b"fLaC": "a .flac file",
    b"OggS": "an .ogg file",
    b"\xffBIOSEMI": "a .bdf file",
}
Line = tuple[int, str]

_CHUNK = 1 << 20
# Joined files have a byte order mark in the middle, DOS programs end a file with Ctrl-Z, and text
# from a web page may have the fence of a code block.
_NOT_CONTENT = re.compile(r"^[\ufeff\x1a]*```.*|^[\ufeff\x1a]+", re.MULTILINE)
_NON_ASCII_LINE = re.compile(rb"(?:^|(?<=[\r\n]))[^\r\n\x80-\xff]*+[\x80-\xff][^\r\n]*")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]")
_CELL_BREAK = re.compile(rb"[,;:\t\"]")


def numbered_lines(source: Source) -> Iterator[Line]:
    """The lines that are not blank, with their numbers. All but a cut-off last end in "\\n"."""
    return (line for chunk in numbered_chunks(source, _CHUNK) for line in lines_of(chunk))


def lines_of(chunk: Line) -> Iterator[Line]:
    *ended, last = chunk[1].split("\n")
    lines = enumerate(chain((line + "\n" for line in ended), [last]), start=chunk[0])
    return (line for line in lines if line[1] and not line[1].isspace())


def numbered_chunks(source: Source, characters: int) -> Iterator[Line]:
    """Runs of whole lines, of about `characters`, each with the number of its first line."""
    size, limit = source.path.stat().st_size, _limits.MAX_LINE_CHARACTERS
    encoding, errors = _encoding(source)
    with source.path.open("rb") as raw, TextIOWrapper(raw, encoding, errors) as file:
        number = 1
        try:
            while number <= (source.options.skip_rows or 0) and (line := file.readline(limit)):
                number += line.endswith("\n")
            while text := file.read(min(characters, limit)) + file.readline(limit):
                count = text.count("\n")
                if text[-1] != "\n":
                    last = text[text.rfind("\n") + 1 :]
                    if len(last) >= limit:
                        raise source.error(
                            f"the line exceeds the limit of {limit:,} characters. "
                            "Put each series on a line of its own.",
                            number + count,
                        )
                    if _NOT_CONTENT.sub("", last).strip():
                        source.unended = number + count, last
                source.advance(raw.tell() / size)
                if "\ufeff" in text or "\x1a" in text or "`" in text:
                    text = _NOT_CONTENT.sub("", text)
                yield number, text
                number += count
        except UnicodeError as error:
            number += getattr(error, "object", b"")[: getattr(error, "start", 0)].count(b"\n")
            raise source.error(
                f"the text after line {number - 1} is not valid {encoding}. Either the file is "
                "cut off, or data.encoding must name another encoding."
            ) from None


def _encoding(source: Source) -> tuple[str, str]:
    """The encoding, and what to do with bytes outside it."""
    with source.path.open("rb") as file:
        start = file.read(4096)
    for mark, kind in _BINARY_FORMATS.items():
        if start.startswith(mark):
            raise source.error(f"this is not text but {kind}. Correct its extension.")
    wide = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    encoding = wide or source.options.encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        wide = wide or ("utf-16-be" if even > odd else "utf-16-le")
    if _is_binary(start.decode(encoding or wide or "utf-8", "replace")):
        raise source.error(
            "this is not a text file. Check its extension; if it holds the samples of a WFDB "
            "record, put the .hea file beside it."
        )
    if encoding or wide:
        return str(encoding or wide), "strict"
    return _eight_bit_encoding(source), "replace"  # only comments can be left undecodable


def _is_binary(start: str) -> bool:
    """Text has few control characters, and either short lines or mostly ASCII."""
    is_foreign = len(start.encode("ascii", "ignore")) < 0.7 * len(start)
    is_unbroken = len(start) > 500 * (1 + start.count("\n") + start.count("\r"))
    return len(_CONTROL.findall(start)) > max(8, len(start) / 64) or (is_foreign and is_unbroken)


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
    if remembered := source.remembered.get("encoding"):
        return remembered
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
