"""The roles that columns have in any layout: by the user's settings, then by their names."""

from otwnet.data.reading._described import is_described
from otwnet.data.reading._numbers import is_text
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._described_columns import assign_described


def follow_settings(columns: Columns) -> None:
    options = columns.source.options
    roles = ("id", "time", "channel", "label", "group")
    for role in ("time",) if options.layout == "columns" else roles:  # others name header rows
        wanted = options.column(role)
        if wanted == "none":
            columns.assign(role, None)
            continue
        if wanted == "first" and role == "label":  # first after the ids
            _follow_id_names(columns)
        found = columns.given(f"{role}_column")
        if found and role == "id":
            columns.assign_ids(found)
        elif len(found) > 1:
            raise columns.source.error(f"data.{role}_column must be one column; got {wanted}.")
        elif found:
            # A group, or one part of an id, can be a label or an id as well.
            is_part = role == "label" and "id 2" in columns.roles.keys
            columns.assign(role, found[0], shared=is_part or role == "group")
    if options.layout != "columns":
        assign_described(columns, columns.source)
    apart = {column for role, column in columns.roles.keys.items() if is_described(role)}
    columns.roles.values = columns.given("value_columns")
    if both := apart.intersection(columns.roles.values).difference(columns.aliases):
        raise columns.source.error(
            f"{columns.describe(both)} is given two roles. Remove it from data.value_columns."
        )
    columns.roles.values = [column for column in columns.roles.values if column not in apart]
    columns.drop(columns.roles.values, quietly=True)


def _follow_id_names(columns: Columns) -> None:
    row_numbers = [i for i in columns.called(words.ROW_NUMBERS) if i == 0 or columns.names[i]]
    row_numbers = [column for column in row_numbers if any(columns.cells(column))]
    suffixed = [name for name in columns.plain_names if name.endswith("_id")]
    ids = columns.called([*words.IDS, *(name for name in suffixed if name not in words.KNOWN)])
    if "id" not in columns.settled and ids + row_numbers:
        columns.assign_ids((ids + row_numbers)[:1])
    if "id" in columns.roles.keys:
        columns.spare_ids += [column for column in ids if column in columns.free]
    columns.drop(row_numbers, quietly=True)
    columns.drop([column for column in ids if column in columns.free], quietly=len(ids) < 2)


def _drop_settings(columns: Columns) -> None:
    """Settings may stand beside the first rows: their names in a column, and then their values."""
    if len(columns.rows) < 50:
        return
    blank = [i for i in columns.free[:12] if not any(row.cell(i) for row in columns.rows[25:])]
    cells = {i: list(filter(None, columns.cells(i))) for i in blank}
    names = [i for i, x in cells.items() if len(set(x)) == len(x) > 1 and all(map(is_text, x))]
    columns.drop([i for i in blank if {i, i - 1, i - 2} & set(names) and cells[i]])


def follow_names(columns: Columns) -> None:
    if columns.source.options.layout == "columns":
        return
    _follow_id_names(columns)
    _drop_settings(columns)
    labels = columns.called(name for name in words.LABELS if name != "y")
    labels = [column for column in labels if any(columns.cells(column))] or labels
    columns.choose_label([i for i in labels if columns.plain_names[i] == "label"] or labels)
    columns.drop([column for column in labels if column in columns.free], quietly=len(labels) < 2)
