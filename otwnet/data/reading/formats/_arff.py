"""Weka's .arff: a table of attributes, or one relational attribute with a line per channel."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from otwnet.data._series import SeriesSet
from otwnet.data._summary import counted
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import listed
from otwnet.data.reading._records import Record, gather_records
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats._text import numbered_lines
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import Row, Table
from otwnet.data.reading.tables._vocabulary import IDS, LABELS, places_of, plain

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_CELL = re.compile(rf"(?:^|,)\s*((?:{_QUOTED}|[^,])*+)")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_WORD = re.compile(rf"{_QUOTED}|[^,\s]+")
_WEIGHT = re.compile(r"(?<=[^,\s])[,\s]+\{\s*([\d.eE+-]+)\s*\}$")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class Attribute(NamedTuple):
    name: str
    kind: str  # "numeric", "nominal", "string", "date" or "relational"
    default: str  # what a sparse row leaves out
    has_percent: bool = False  # one of its declared values has a % in it


def read_arff(source: Source) -> Table | Iterator[SeriesSet]:
    lines = ((number, line.strip()) for number, line in numbered_lines(source))
    lines = (line for line in lines if not line[1].startswith("%"))
    attributes = _attributes(lines, source)
    rows = (_row(number, line, attributes, source) for number, line in lines)
    names = [attribute.name for attribute in attributes]

    static = [
        names[i] for x in listed(source.options.static_columns) for i in places_of(str(x), names)
    ]
    words = [a.name for a in attributes if a.kind in ("nominal", "string") and a.name not in static]
    labels = [name for name in names if plain(name) in LABELS[:3]]
    if not source.numeric_targets:
        labels = labels or [name for name in words if plain(name) not in IDS]
    elif source.needs_labels:  # Weka's convention
        labels = labels or names[-1:]
    if source.options.label_column is None and (labels or not source.numeric_targets):
        source.options = replace(source.options, label_column=labels[-1] if labels else "none")

    kinds = [attribute.kind for attribute in attributes]
    if "relational" in kinds:
        return gather_records(_relational(rows, names, kinds.index("relational"), source), source)
    table = Table(source, rows)
    table.is_text, table.names = False, names
    return table


def _unquote(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), cell[1:-1])
    return cell


def _attributes(lines: Iterator[tuple[int, str]], source: Source) -> list[Attribute]:
    """The attributes at the top level, reading up to @data."""
    attributes: list[Attribute] = []
    nested, number = False, None
    for number, line in lines:
        keyword = line.split()[0].lower()
        if keyword == "@data" and attributes:
            return attributes
        if keyword == "@end":
            nested = False
        elif (match := _ATTRIBUTE.match(line)) and not nested:
            kind, default = match[2].split()[0].lower(), "0"
            if kind.startswith("{"):
                kind, default = (
                    "nominal",
                    _unquote(_CELL.findall(match[2][1:].rpartition("}")[0] or match[2][1:])[0]),
                )
            attributes.append(
                Attribute(_unquote(match[1]), kind, default, "%" in match[2].rpartition("}")[0])
            )
            nested = kind == "relational"
        elif keyword == "@data" or (line.count(",") > 2 and re.match(r"[-\d'?{]", line)):
            raise source.error("the @attribute lines and @data must come before this.", number)
    cause = "the file is empty." if number is None else "there is no @data line. Is it cut off?"
    raise source.error(cause, number)


def _values_of(line: str, attributes: list[Attribute], source: Source) -> str:
    """A row without the weight in braces and the comment that may follow its values."""
    if "%" in line:
        start = r"\s%" if any(attribute.has_percent for attribute in attributes) else "%"
        signs = (match for match in re.finditer(f"{_QUOTED}|({start})", line) if match[1])
        line = line[: next((match.start() for match in signs), None)].strip()
    if line.endswith("}") and (weight := _WEIGHT.search(line, max(0, len(line) - 100))):
        source.warn("the weights in braces after the rows are not used.")
        return line[: weight.start()]
    return line


def _row(number: int, line: str, attributes: list[Attribute], source: Source) -> Row:
    line = _values_of(line, attributes, source)
    if line.startswith("{") and line.endswith("}"):
        cells = [attribute.default for attribute in attributes]
        for entry in filter(str.strip, _CELL.findall(line[1:-1])):
            index, _, cell = entry.strip().partition(" ")
            if not index.isdecimal() or int(index) >= len(cells):
                raise source.error(f"{entry!r} does not start with an attribute's index.", number)
            cells[int(index)] = _unquote(cell)
    elif "'" in line or '"' in line:
        cells = [_unquote(cell) for cell in _CELL.findall(line)]
    else:
        cells = [cell.strip() for cell in line.split("," if "," in line else None)]
    if len(cells) < len(attributes) and len(words := _WORD.findall(line)) == len(attributes):
        cells = list(map(_unquote, words))  # to Weka, commas and white space are alike
    if len(cells) != len(attributes):
        raise source.error(
            f"the row has {counted(len(cells), 'cell')}, but {len(attributes)} attributes are "
            "declared. If the file is not cut off, write ? for each missing value.",
            number,
        )
    return Row(number, cells)


def _relational(
    rows: Iterator[Row], names: list[str], column: int, source: Source
) -> Iterator[Record]:
    numbers = Numbers(source)
    wanted, label = source.options.column("label"), None
    if wanted is not None and wanted != "none":
        label = Columns([Row(0, names)], names, source).find(wanted, "label_column")
    for line, cells in rows:
        channels = [
            numbers.row(part.split(","), line) for part in cells[column].strip().split("\n")
        ]
        yield Record(line, channels, None if label is None else cells[label])
