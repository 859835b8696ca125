"""The layout with a series in each column, whose class or id is in the header."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from otwnet.data._labels import UNSEEN, encode
from otwnet.data._series import SeriesSet
from otwnet.data.reading._described import Described, described
from otwnet.data.reading._numbers import is_number, with_point
from otwnet.data.reading._options import listed
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._described_columns import described_in
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._keys import KeyedRows
from otwnet.data.reading.tables._number_headers import starts_with_classes
from otwnet.data.reading.tables._rows import Block, Row, Table
from otwnet.data.reading.tables._signs import MOST_CHANNELS_GUESSED, Signs

MEANING = "a series in each column"

Cells = list[str] | None


def weigh(signs: Signs) -> Evidence:
    columns, trained = signs.columns, signs.source.preprocessor
    axis = _axis(signs)
    has_keys = any(column not in (0, axis) for column in signs.keys.values())
    has_labels = "label" in signs.keys and columns.repeats(signs.keys["label"])
    if has_keys or has_labels or signs.options.id_column or signs.count < 3:
        return Evidence()
    if trained and trained.channels > 1:
        return Evidence()
    texts = [column for column in signs.markers if columns.has_text(column)]
    others = set(range(len(columns.names))) - {axis, *texts}
    names = _unmangled([columns.names[column] for column in sorted(others)] * columns.named)
    repeats = len(names) - len(set(names))
    are_classes = repeats and encode(names, signs.source.classes).min() != UNSEEN
    if 2 * repeats >= len(names) > 0 or are_classes:
        reason = f"the header repeats names such as {max(names, key=names.count)!r}"
        if axis is not None and (len(set(names)) > 1 or not signs.markers):
            strength = Strength.LIKELY if texts else Strength.CLEAR
            return Evidence(strength, f"{reason}, beside the axis {columns.describe([axis])}")
        if len(set(names)) > 1 and not signs.markers:
            return Evidence(Strength.LIKELY if signs.flows_down else Strength.PLAUSIBLE, reason)
    is_told = signs.source.cut_length or signs.options.time_column is not None
    if is_told or texts or signs.label is not None or len(signs.measured) < 2:
        return Evidence()
    return _weigh_distinct_names(signs, axis, names)


def _weigh_distinct_names(signs: Signs, axis: int | None, names: list[str]) -> Evidence:
    """The header would hold ids, which look much like the names of channels."""
    columns, source = signs.columns, signs.source
    if source.fixed_length:
        fits_rows = 0 <= len(signs.measured) - source.fixed_length <= 2  # beside an id and a label
        fits = source.fixed_length == signs.count and not fits_rows
        reason = "the columns have the model's length"
        return Evidence(Strength.LIKELY, reason) if fits else Evidence()
    could_be_target = source.numeric_targets and not columns.named
    if columns.called(words.VALUES) or could_be_target:
        return Evidence()
    if signs.naming == "samples" and (axis not in signs.times or columns.has_text(axis or 0)):
        return Evidence()
    is_varied = len(set(columns.rows[0].cells)) > 1
    if not columns.named and is_varied and signs.count > 5 and starts_with_classes(columns.rows, 0):
        strength = Strength.PLAUSIBLE if signs.flows_down else Strength.HINT
        return Evidence(strength, "the first row has a few whole numbers, as classes would")
    if axis is not None and signs.naming != "samples":
        name = columns.plain_names[axis]
        counts_rows = columns.is_whole(axis) and name not in (*words.TIMES, *words.AXES)
        dates_rows = columns.has_text(axis) and len(names) > MOST_CHANNELS_GUESSED
        if not counts_rows and not dates_rows:
            reason = f"{columns.describe([axis])} could be the axis of the other columns"
            stems = set(map(words.stem, names))
            if name in words.AXES or (stems and stems <= {*words.SESSIONS, *words.IDS}):
                return Evidence(Strength.LIKELY, reason)
            is_like_channels = axis in signs.times and len(stems) == len(names)
            return Evidence(Strength.HINT if is_like_channels else Strength.PLAUSIBLE, reason)
        steps = signs.steps(axis, [])
        if counts_rows and axis in signs.free and name and _is_even(steps) and abs(steps[0]) > 1:
            return Evidence(Strength.HINT, f"{columns.describe([axis])} is evenly spaced")
    if signs.flows_down and not signs.flows_along and not source.siblings:
        return Evidence(Strength.HINT, "the values change gradually from row to row")
    return Evidence()


def _axis(signs: Signs) -> int | None:
    """The column of times, wavelengths or the like, which is no series."""
    columns = signs.columns
    if signs.options.time_column == "none" or len(columns.names) < 2:
        return None
    named = [i for i, name in enumerate(columns.plain_names) if name in words.AXES]
    if found := signs.times + named:
        return found[0]
    name = columns.plain_names[0]
    if columns.named and name in words.ROW_NUMBERS:
        return 0
    steps = signs.steps(0, [])
    if len(steps) < 4 or not ((steps > 0).all() or (steps < 0).all()):
        return None
    if columns.named and not is_number(name):
        return None if words.stem(name) in map(words.stem, columns.names[1:]) else 0
    return 0 if _is_even(steps) and not _is_even(signs.steps(1, [])) else None


def _is_even(steps: np.ndarray) -> bool:
    return bool(np.allclose(steps, steps.mean(), rtol=0.05, atol=0))


def _unmangled(names: list[str]) -> list[str]:
    """pandas writes a name that repeats as hop, hop.1, hop.2."""
    plain = {name for name in names if not is_number(name)}
    bases = [re.sub(r"\.\d+$", "", name) for name in names]
    return [base if base in plain else name for name, base in zip(names, bases, strict=True)]


def assign_roles(signs: Signs, table: Table) -> None:
    """Names such as `class` or `id` mark no columns here, so the roles start afresh."""
    columns, chosen = signs.columns, signs.columns.roles.values
    axis = _axis(signs)
    columns.forget_roles()
    columns.assign("time", axis)
    if axis is not None and not (columns.named or "time" in signs.keys or columns.has_text(0)):
        signs.source.warn(
            "taking the first column, which is evenly spaced, as the axis and not as a series. "
            "Set data.time_column=first to confirm that, or none."
        )
    is_blank = (i for i in columns.free if not columns.names[i] and not any(columns.cells(i)))
    columns.drop(list(is_blank), quietly=True)
    columns.drop([i for i in columns.free[:3] + columns.free[3:][-2:] if columns.has_text(i)])
    columns.roles.values, columns.roles.by_instant = chosen or columns.free, True
    above = (row for row in table.head if row.line < columns.rows[0].line)
    columns.captions = [row for row in above if row.filled >= len(columns.names) > 1]


def build(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    source, roles = columns.source, columns.roles
    rows = KeyedRows(blocks, columns)
    values = np.concatenate(rows.values)
    # A spectrum may run from long waves to short; only times are put in order.
    if "time" in roles.keys and columns.plain_names[roles.keys["time"]] in words.TIMES:
        times = parse_times(rows.cells("time"), rows.lines, source)
        values = values[times.values.argsort(kind="stable")]
    labels, ids, groups, found = _from_header(columns)
    source.unit = "column"
    series = SeriesSet(
        np.ascontiguousarray(values.T)[:, None],
        parse_labels(labels) if labels else None,
        ids,
        lines=[column + 1 for column in roles.values],
        groups=parse_labels(groups) if groups else None,
    )
    yield described(series, found)


def _from_header(columns: Columns) -> tuple[Cells, Cells, Cells, Described]:
    """Labels, ids, groups and the rest. Of several header rows, the first cell of each names it."""
    source, values = columns.source, columns.roles.values
    captions = columns.captions if columns.captions[1:] else [Row(0, columns.names)] * columns.named
    names = [row.cell(0) for row in captions]
    turned = [Row(captions[0].line, [row.cell(i) for row in captions]) for i in values if names]
    found, taken = described_in(turned, names, source, source)
    are_several = bool(captions[1:])
    captions = [row for index, row in enumerate(captions) if index not in taken]
    unnamed = [[row.cell(i) for i in values] for row in captions]
    cells = {row.cell(0) if are_several else "": unnamed[i] for i, row in enumerate(captions)}

    def named(role: str, usual: tuple[str, ...]) -> list[str] | None:
        wanted = [words.plain(str(x)) for x in listed(source.options.column(role))]
        found = [row for name, row in cells.items() if words.plain(name) in (wanted or usual)]
        return found[0] if found else None

    labels, ids, groups = named("label", words.LABELS), named("id", words.IDS), named("group", ())
    rest = [row for row in unnamed if row not in (labels, ids, groups)]
    is_open = source.options.column("label") != "none" and not source.has_labels_elsewhere
    if labels is None and is_open:
        for row in sorted(map(_unmangled, rest), key=lambda x: (len(set(x)) == 1, len(set(x)))):
            are_known = (encode(row, source.classes) != UNSEEN).mean() > 0.5
            are_targets = source.numeric_targets and all(map(is_number, row))
            repeats = len(set(row)) <= 0.75 * len(row) and not source.numeric_targets
            if labels is None and (are_known or are_targets or repeats):
                labels = list(map(with_point, row))
                rest = [other for other in rest if _unmangled(other) != row]
    if ids is None and rest:
        ids = max(rest, key=lambda row: len(set(row)))
    held = " and the ".join(name for name, row in (("labels", labels), ("ids", ids)) if row)
    source.note("labels", f"the header holds the {held}" if held else "there is no header")
    return labels, ids, groups, found
