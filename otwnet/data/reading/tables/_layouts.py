"""The series of a table: each layout gives its evidence, and the clear winner builds them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data.reading._advice import try_readings
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import as_settings
from otwnet.data.reading._source import Reading
from otwnet.data.reading.tables import _long_form, _recording, _series_in_columns, _series_in_rows
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._counters import warn_of_counted_rows, warn_of_counters
from otwnet.data.reading.tables._evidence import Strength
from otwnet.data.reading.tables._header import find_header, warn_of_odd_start
from otwnet.data.reading.tables._roles import follow_names, follow_settings
from otwnet.data.reading.tables._rows import Row, Table
from otwnet.data.reading.tables._series_ids import series_ids
from otwnet.data.reading.tables._signs import Signs

# Each module has MEANING, and the functions `weigh`, `assign_roles` and `build`.
LAYOUTS = {
    "rows": _series_in_rows,
    "long": _long_form,
    "recording": _recording,
    "columns": _series_in_columns,
}
_ROLES = ("label", "id", "time", "channel", "group")


def open_columns(table: Table) -> tuple[Columns, int]:
    """The columns, as yet without roles, and the index in `table.head` of the first row of data."""
    names, start = find_header(table) if table.is_text else (table.names, 0)
    rows = table.without_footer(table.head[start:], quietly=True)
    return Columns(rows, names, table.source), start


def read_table(table: Table, sibling_rows: Callable[[], list[Row]]) -> Iterator[SeriesSet]:
    source = table.source
    if not table.head:
        return
    columns, start = open_columns(table)
    columns.look_further = lambda: table.later_rows() + sibling_rows()
    follow_settings(columns)
    follow_names(columns)
    signs = Signs(columns)
    if source.options.layout not in ("rows", "columns"):
        signs.ids = series_ids(signs)
    name = _choose(signs, table)
    LAYOUTS[name].assign_roles(signs, table)
    rows, roles = columns.rows, columns.roles
    if not roles.values:
        raise source.error("the row has no values. Check data.delimiter.", rows[0].line)
    columns.report()
    if name != "columns":
        (warn_of_counters if roles.by_instant else warn_of_counted_rows)(signs)
        warn_of_odd_start(rows, roles.values, roles.by_instant, source)
        _warn_of_guessed_label(signs)
    sample = (row.cell(column) for row in rows[:200] for column in roles.values[:200])
    numbers = Numbers(source, sample, likely=table.likely_decimal)
    roles.respell_labels, columns.decimals = numbers.labels, numbers
    for series in LAYOUTS[name].build(table.blocks(start, roles, numbers), columns):
        yield replace(series, reading=_reading(columns, name))


def _warn_of_guessed_label(signs: Signs) -> None:
    """Labels are a guess unless a name, a key, a model or the archive's convention places them."""
    columns, source, roles = signs.columns, signs.source, signs.columns.roles
    label, is_told = roles.keys.get("label"), "label" in signs.keys or source.preprocessor
    is_usual = columns.named or (label == 0 and source.has_archive_suffix)
    if label is None or is_told or (is_usual and not roles.by_instant):
        return
    ends = {} if columns.named else {0: "first", -1: "last", roles.width - 1: "last"}
    (setting,) = as_settings({"label_column": ends.get(label, columns.key(label))})
    guess = f"the labels are a guess; {setting} confirms it"
    # Words cannot be values, but one word throughout may be a unit or the name of a device.
    if columns.has_text(label) and not (roles.by_instant and len({*columns.cells(label), ""}) == 2):
        source.tell("guess", guess)
    else:
        source.warn(f"{guess}, and data.label_column=none reads the file without labels.")


def _choose(signs: Signs, table: Table) -> str:
    """The layout with the strongest evidence. If several have it, the user is asked."""
    source, options = signs.source, signs.options
    if options.layout:
        why = "as in training" if "layout" in source.optional else "as data.layout says"
        source.note("layout", f"{LAYOUTS[options.layout].MEANING}, {why}")
        return options.layout
    seen = {name: layout.weigh(signs) for name, layout in LAYOUTS.items()}
    if options.time_column == "none" and not source.cut_length and not source.siblings:
        seen = {"rows": seen["rows"]._replace(reason="data.time_column is none")}
    ranked = sorted(seen, key=lambda name: -seen[name].strength)
    best, most = ranked[0], seen[ranked[0]].strength
    readings = {x: Reading(LAYOUTS[x].MEANING, {"layout": x, **seen[x].keys}) for x in ranked}
    close = [x for x in ranked if seen[x].strength >= max(most - 1, Strength.HINT)]
    reasons = "; ".join(dict.fromkeys(seen[name].reason for name in close if seen[name].reason))
    if len(ranked) > 1 and seen[ranked[1]].strength == most:
        raise source.ask(f"the layout is unclear: {reasons}", [readings[name] for name in close])
    why = seen[best].reason or "nothing speaks clearly for another layout"
    source.note("layout", f"{LAYOUTS[best].MEANING}, because {why}")
    rivals = [name for name in ranked[1:] if seen[name].strength and len(close) > 1]
    if rivals := [name for name in rivals if _reads(table, readings[name])]:
        source.report.rivals = [readings[name] for name in (best, *rivals)]
        others = ", or ".join(str(readings[name]) for name in rivals)
        source.warn(
            f"reading {LAYOUTS[best].MEANING}, which is not certain: {reasons}. Set "
            f"{' '.join(as_settings(readings[best].keys))} to confirm it, or {others}."
        )
    return best


def _reads(table: Table, reading: Reading) -> bool:
    """Whether the head of `table` can be read in that way, perhaps after further questions."""
    if table.source.report.quiet:  # this is a trial already
        return False
    trials = try_readings(table.source, [reading], lambda x: list(read_table(table.top(x), list)))
    return any(not isinstance(outcome, InputError) for _, outcome in trials)


def _reading(columns: Columns, layout: str) -> dict[str, Any]:
    """The keys that read this table, and under "form" how to know another like it."""
    source, roles = columns.source, columns.roles
    keys = source.options.given() | {"layout": layout}
    guessed: dict[str, Any] = {}
    for role in _ROLES if layout != "columns" else ():
        key = f"{role}_column"
        found = [column for name, column in roles.keys.items() if name.split()[0] == role]
        at_end = not columns.named and found in ([-1], [roles.width - 1])
        setting = -1 if at_end else columns.key(*found) if found else "none"
        # Where labels are classes, the model finds them again wherever they stand.
        is_lasting = columns.named or roles.by_instant or source.numeric_targets
        is_lasting |= "static" in source.options.described  # whose places depend on the others'
        is_lasting &= not (columns.named and isinstance(setting, int))
        if found and (key in keys or is_lasting):
            keys[key] = setting
        elif not columns.named and role in ("label", "id"):
            guessed[key] = setting
    if "value_columns" in keys and not columns.aliases:
        keys["value_columns"] = [columns.key(column) for column in roles.values]
    if not columns.named:
        return keys | {"form": {"width": roles.width, "guessed": guessed}}
    telling = [column for role, column in roles.keys.items() if role in ("time", "channel")]
    if not (layout == "columns" and telling) and not columns.aliases:
        telling += roles.values[: 20 if roles.by_instant and layout != "columns" else 3]
    return keys | {"form": {"names": [columns.plain_names[column] for column in telling]}}
