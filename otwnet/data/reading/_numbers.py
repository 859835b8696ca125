"""Numbers and missing values as people write them."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from otwnet.data._labels import PLAIN_DIGITS
from otwnet.data.reading._options import DECIMALS
from otwnet.data.reading._source import Source

BLANK = frozenset({"", "?", "nan", "NaN"})  # these cannot be labels either
MISSING = frozenset({"", "?", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})

PADDING = " \t\n\0\u00a0\u200b"  # around a cell

_GROUP_GAP = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), re.escape(thousands)
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return re.compile(
        rf"[+-]?(({whole}({mark}\d+)?|\d+\.|{mark}\d+)(e[+-]?\d+)?|inf(inity)?)", re.I
    )


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NAMES = {".": "point", ",": "comma"}


def _tidy(cell: str) -> str:
    return _GROUP_GAP.sub("", cell if cell.isascii() else cell.translate(PLAIN_DIGITS)).strip()


_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_PLAIN_DECIMAL = re.compile(r"-?(?:0|[0-9]{4,})\.[0-9]+|-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")


def _marks(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number: `12` and `1,234` have both."""
    if _PLAIN_DECIMAL.fullmatch(cell):  # most cells are, and this is several times quicker
        return ["."]
    if ":" in cell:  # and most others are times
        return []
    cell = _tidy(cell)
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)]


def _to_float(cell: str, mark: str) -> float:
    return float(_tidy(cell).replace("," if mark == "." else ".", "").replace(",", "."))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_PLAIN_NUMBER.fullmatch(cell) or _marks(cell))


def is_text(cell: str) -> bool:
    return not (_PLAIN_NUMBER.fullmatch(cell) or is_missing(cell) or _marks(cell))


def rough_value(cell: str) -> float:
    """The number in `cell`, or NaN, for use before the file's decimal mark is known."""
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdecimal():
        return float(cell)
    marks = _marks(cell)
    return _to_float(cell, marks[-1] if "," in cell else marks[0]) if marks else math.nan


def with_point(cell: str) -> str:
    """A label such as 1,5 as 1.5. Words keep their commas."""
    return cell.replace(",", ".") if "," in cell and is_number(cell) else cell


def has_decimals(cells: Iterable[str]) -> bool:
    return any(rough_value(cell) % 1 > 0 for cell in cells)


class Numbers:
    """Converts the cells of one file, which has one decimal mark throughout."""

    def __init__(self, source: Source, sample: Iterable[str] = (), *, likely: str = "") -> None:
        """`sample` holds early cells; `likely` is the mark to assume if they fit both."""
        self.source = source
        self.mark = DECIMALS.get(source.options.decimal or "", "")
        self.given = bool(self.mark)
        if not self.given:
            marked = [cell for cell in sample if "," in cell or "." in cell]
            votes = [marks[0] for marks in map(_marks, marked[:500]) if len(marks) == 1]
            if votes:
                self.mark = max(".,", key=votes.count)
            elif any("," in cell for cell in marked):
                self.mark = likely

    def labels(self, cells: list[str]) -> list[str]:
        """Where values have a decimal comma, a label such as 1,0 has one too."""
        return list(map(with_point, cells)) if self.mark == "," else cells

    def row(self, cells: Sequence[str], line: int) -> np.ndarray:
        whole = "".join(cells)
        if "_" not in whole:  # Python reads 1_0 as 10
            with suppress(ValueError):
                if self.mark != ",":
                    return np.array(cells, dtype=np.float64)
                if "." not in whole:
                    return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
        return np.array([self.cell(cell.strip(), line) for cell in cells], dtype=np.float64)

    def cell(self, cell: str, line: int) -> float:
        if is_missing(cell):
            return math.nan
        marks = _marks(cell)
        if not marks:
            raise self.source.error(
                f"{cell[:40]!r} is not a number. Correct it, or leave it empty if it is missing.",
                line,
            )
        if not self.mark and len(marks) == 1:
            self.mark = marks[0]
        mark = self.mark or "."
        if mark not in marks:
            raise self.source.error(
                f"{cell!r} is not a number in a file with a decimal {_NAMES[mark]}. Write all "
                "values alike, or set data.decimal=point or comma.",
                line,
            )
        guessed_thousands = "," in cell and not self.mark
        guessed_thousands |= mark == "," and cell.count(".") == 1 and "," not in cell
        if guessed_thousands and not self.given:
            raise self.source.error(
                f"{cell!r} could have decimals or thousands. Set data.decimal=point or comma.", line
            )
        return _to_float(cell, mark)
