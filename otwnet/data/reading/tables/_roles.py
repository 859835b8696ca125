"""The roles that columns have in any layout: by the user's settings, then by their names."""

from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns


def follow_settings(columns: Columns) -> None:
    options = columns.source.options
    for role in ("id", "time", "label"):
        wanted = getattr(options, f"{role}_column")
        if wanted == "none":
            columns.assign(role, None)
        elif wanted is not None:
            if wanted == "first" and role == "label":  # first after the ids
                _follow_id_names(columns)
            columns.assign(role, columns.find(wanted, f"{role}_column"))
    wanted = options.value_columns
    wanted = [wanted] if isinstance(wanted, str | int) else wanted or []
    columns.roles.values = [columns.find(column, "value_columns") for column in wanted]
    columns.drop(columns.roles.values, quietly=True)


def _follow_id_names(columns: Columns) -> None:
    row_numbers = [i for i in columns.called(words.ROW_NUMBERS) if i == 0 or columns.names[i]]
    suffixed = [name for name in columns.plain_names if name.endswith("_id")]
    ids = columns.called([*words.IDS, *(name for name in suffixed if name not in words.KNOWN)])
    if "id" not in columns.settled and ids + row_numbers:
        columns.assign("id", (ids + row_numbers)[0])
    columns.drop(row_numbers, quietly=True)
    columns.drop([column for column in ids if column in columns.free], quietly=len(ids) < 2)


def follow_names(columns: Columns) -> None:
    _follow_id_names(columns)
    labels = columns.called(name for name in words.LABELS if name != "y")
    labels = [column for column in labels if any(columns.cells(column))] or labels
    columns.choose_label([i for i in labels if columns.plain_names[i] == "label"] or labels)
    columns.drop([column for column in labels if column in columns.free], quietly=len(labels) < 2)
