"""The columns of a table that hold static values, or one of several targets."""

from collections.abc import Sequence

import numpy as np

from otwnet.data.reading._described import Described, column_of, is_described, is_name
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import DESCRIBED
from otwnet.data.reading._records import parse_targets
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import Row
from otwnet.data.reading.tables._vocabulary import places_of


def assign_described(columns: Columns, source: Source, *, is_beside: bool = False) -> None:
    """As the settings of `source` say. A table that `is_beside` the series need not have all."""
    keys = columns.roles.keys
    for role, wanted in source.options.described.items():
        key = DESCRIBED[role]
        for place, one in enumerate(wanted):
            found = places_of(str(one), columns.names, matrices=is_beside) if is_name(one) else []
            if not found and not (is_name(one) and (is_beside or key in source.optional)):
                found = [columns.find(one, key)]
            for column in found:
                own = f"{role} {columns.names[column] or f'{role}_{place}'}"
                others = [x for x in keys if keys[x] == column and x != own]
                if any(x == "label" or x == "time" or is_described(x) for x in others):
                    raise columns.source.error(
                        f"{columns.describe([column])} is given two roles. Check data.{key}."
                    )
                columns.assign(own, column, shared=True)


def described_in(
    rows: Sequence[Row], names: list[str], file: Source, source: Source
) -> tuple[Described, list[int]]:
    """Those that `source` names in a small table beside the series, and their columns."""
    if not source.options.described or not names:
        return {}, []
    columns = Columns([Row(0, names)], names, file)
    by_name = {DESCRIBED[k]: list(filter(is_name, x)) for k, x in source.options.described.items()}
    assign_described(columns, source.with_keys(**by_name), is_beside=True)
    return read_described(rows, columns, source), list(columns.roles.keys.values())


def read_described(rows: Sequence[Row], columns: Columns, source: Source) -> Described:
    """From `rows`, which have no values that could show their decimal mark."""
    keys = {role: column for role, column in columns.roles.keys.items() if is_described(role)}
    cells = {role: [row.cell(column) for row in rows] for role, column in keys.items()}
    for role in cells if source.numeric_targets and not source.options.label_map else ():
        kind, name = role.split(" ", 1)
        if kind == "target":  # later, a word among them could no longer be traced to this file
            places = [f"{columns.source.where(row.line)}, {name!r}" for row in rows]
            parse_targets(np.array(cells[role]), places.__getitem__)
    numbers = Numbers(columns.source, (cell for some in cells.values() for cell in some[:200]))
    return {x: column_of(cells[x], x, numbers, lambda index: rows[index].line) for x in cells}
