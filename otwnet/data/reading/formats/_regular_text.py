"""Delimited text in which every row is whole and every value a plain number, read quickly.

Arrow is the quicker for few columns and many rows. It has a cost for each call and each column, and
cannot split at runs of spaces, so NumPy takes those tables.
"""

from typing import Any

import numpy as np

from otwnet.data.reading._numbers import MISSING, PADDING, Numbers
from otwnet.data.reading.formats._text import Line, lines_of
from otwnet.data.reading.tables._rows import Block, Roles

FEW_CHARACTERS = 20_000
_MISSING = sorted({x for cell in MISSING for x in (cell, cell.upper(), cell.title(), "NaN")})


def regular_block(
    chunk: Line, delimiter: str, width: int, roles: Roles, numbers: Numbers
) -> Block | None:
    """The rows of `chunk`, each of `width` cells, or None if the text is not that regular."""
    if not chunk[1].strip():
        return None
    suits_arrow = roles.by_instant and delimiter != " " and delimiter.isascii()
    block = None
    if numbers.mark != "," and (not suits_arrow or len(chunk[1]) < FEW_CHARACTERS):
        block = _by_numpy(chunk, delimiter, roles)
    if block is None and suits_arrow:
        return _by_arrow(chunk, delimiter, max(width, roles.width), roles, numbers.mark or ".")
    return block


def _by_arrow(chunk: Line, delimiter: str, width: int, roles: Roles, mark: str) -> Block | None:
    import pyarrow as pa
    from pyarrow import csv

    number, text = chunk
    if '"' in text and (f'{delimiter} "' in text or text.count('"') % 2):
        return None
    types = {str(column): pa.string() for column in roles.keys.values()}
    types |= {str(column): pa.float64() for column in roles.values}
    types |= {str(column): pa.null() for column in range(roles.width, width)}  # must be empty
    content = text.encode()
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(
                column_names=list(map(str, range(width))),
                use_threads=False,
                block_size=len(content) + 1,
            ),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_MISSING,
                decimal_point=mark,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    lines: Any = np.arange(number, number + text.count("\n") + (text[-1] != "\n"))
    if len(lines) != len(table):
        lines = [line for line, _ in lines_of(chunk)]
    values = np.stack([table[str(column)].to_numpy() for column in roles.values], axis=1)
    keys: dict[str, Any] = {key: table[str(column)] for key, column in roles.keys.items()}
    gaps = np.flatnonzero(np.isnan(values[:, 0]))
    gaps = gaps[np.isnan(values[gaps]).all(axis=1)]
    has_empty_rows = gaps.size and all(
        "" in cells.take(gaps).to_pylist() for cells in keys.values()
    )
    return None if len(lines) != len(table) or has_empty_rows else Block(lines, values, keys)


def _by_numpy(chunk: Line, delimiter: str, roles: Roles) -> Block | None:
    first, count = roles.values[0], len(roles.values)
    if roles.values != list(range(first, first + count)) or -1 in roles.keys.values():
        return None
    if '"' in chunk[1]:
        return None
    lines, texts = zip(*lines_of(chunk), strict=True)
    before = [(str(column), object) for column in range(first)]
    after = [(str(column), object) for column in range(first + count, roles.width)]
    try:
        table = np.loadtxt(
            texts,
            dtype=[*before, ("values", np.float64, (count,)), *after],
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            ndmin=1,
        )
    except ValueError:
        return None
    keys = {
        key: [cell.strip(PADDING) for cell in table[str(column)]]
        for key, column in roles.keys.items()
    }
    return Block(list(lines), table["values"].copy(), keys)
