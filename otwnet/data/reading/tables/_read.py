"""The series of a table."""

from collections.abc import Iterator

from otwnet.data._series import SeriesSet
from otwnet.data.reading._numbers import Numbers, is_number
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading.tables._header import find_header
from otwnet.data.reading.tables._layout import find_layout
from otwnet.data.reading.tables._long import gather_long
from otwnet.data.reading.tables._rows import Block, Layout, Table

_TOTALS = ("total", "totals", "sum", "grand total")


def read_table(
    table: Table, *, detect_header: bool = True, wary: bool = False
) -> Iterator[SeriesSet]:
    """Blocks of series; a table in long form gives one. For `wary`, see `label_side`."""
    source = table.source
    if not table.head:
        raise source.error("the file holds no series. Is it cut off?")
    names, start = find_header(table.head, source) if detect_header else (table.names, 0)
    rows = table.head[start:]
    layout = find_layout(rows, names, source, wary=wary)
    sample = (row.cell(column) for row in rows[:200] for column in layout.values[:200])
    numbers = Numbers(source, sample, likely=table.likely_decimal)
    blocks = _tidied(table.blocks(start, layout, numbers), numbers)
    if "time" in layout.keys:
        yield gather_long(blocks, layout, source)
        return

    words = {cell.casefold() for row in rows[:-1] for cell in row.cells[:2] + row.cells[-1:]}
    for block in blocks:
        for cells in block.keys.values():
            last = cells[-1].casefold()
            if last in _TOTALS and last not in words and not source.classes.count(cells[-1]):
                raise source.error(
                    "this is a row of totals, not a series. Remove it.", block.lines[-1]
                )
        yield _series(block, layout)


def _tidied(blocks: Iterator[Block], numbers: Numbers) -> Iterator[Block]:
    """Where values have a decimal comma, so has a label such as 1,0."""
    for block in blocks:
        if numbers.mark == "," and (labels := block.keys.get("label")):
            labels[:] = [cell.replace(",", ".") if is_number(cell) else cell for cell in labels]
        yield block


def _series(block: Block, layout: Layout) -> SeriesSet:
    channels = len(layout.channel_names or [""])
    return SeriesSet(
        block.values.reshape(len(block.values), channels, -1),
        parse_labels(block.keys["label"]) if "label" in block.keys else None,
        block.keys.get("id"),
        layout.id_name,
        layout.channel_names,
        block.lines,
    )
