"""The series of a table: each layout gives its evidence, and the clear winner builds them."""

from collections.abc import Iterator

from otwnet.data._series import SeriesSet
from otwnet.data.reading._numbers import Numbers, is_number
from otwnet.data.reading.tables import _long_form, _series_in_rows
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._header import find_header
from otwnet.data.reading.tables._roles import follow_names, follow_settings
from otwnet.data.reading.tables._rows import Block, Table

# Each module has MEANING, and the functions `weigh`, `assign_roles` and `build`.
LAYOUTS = {"rows": _series_in_rows, "long": _long_form}


def read_table(table: Table) -> Iterator[SeriesSet]:
    source = table.source
    if not table.head:
        return iter(())
    names, start = find_header(table.head, source) if table.is_text else (table.names, 0)
    columns = Columns(table.head[start:], names, source)
    follow_settings(columns)
    follow_names(columns)
    layout = LAYOUTS[_choose(columns)]
    layout.assign_roles(columns, table)
    rows, roles = columns.rows, columns.roles
    if not roles.values:
        raise source.error("the row has no values. Check data.delimiter.", rows[0].line)
    if roles.width == 1 and len(rows) > 1:
        raise source.error(
            "each row has one value. Put a whole series in each row, or add columns of ids and "
            "times; if a row has more, set data.delimiter.",
            rows[0].line,
        )
    sample = (row.cell(column) for row in rows[:200] for column in roles.values[:200])
    numbers = Numbers(source, sample, likely=table.likely_decimal)
    return layout.build(_tidied(table.blocks(start, roles, numbers), numbers), columns)


def _choose(columns: Columns) -> str:
    """The layout with the strongest evidence. If several have it, the user is asked."""
    seen = {name: layout.weigh(columns) for name, layout in LAYOUTS.items()}
    most = max(evidence.strength for evidence in seen.values())
    best = [name for name in seen if seen[name].strength == most]
    if len(best) > 1:
        reasons = "; ".join(seen[name].reason for name in best if seen[name].reason)
        choices = ", or ".join(f"{seen[name].keys} for {LAYOUTS[name].MEANING}" for name in best)
        raise columns.source.error(f"{reasons}. Set {choices}.")
    return best[0]


def _tidied(blocks: Iterator[Block], numbers: Numbers) -> Iterator[Block]:
    """Where values have a decimal comma, so has a label such as 1,0."""
    for block in blocks:
        if numbers.mark == "," and (labels := block.keys.get("label")):
            labels[:] = [cell.replace(",", ".") if is_number(cell) else cell for cell in labels]
        yield block
