"""The layout with a series in each column, whose class or id is in the header."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from otwnet.data._labels import UNSEEN, encode
from otwnet.data._series import SeriesSet
from otwnet.data.reading._numbers import is_number
from otwnet.data.reading._options import listed
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._keys import KeyedRows
from otwnet.data.reading.tables._rows import Block, Row, Table
from otwnet.data.reading.tables._signs import Signs

MEANING = "a series in each column"


def weigh(signs: Signs) -> Evidence:
    columns, trained = signs.columns, signs.source.preprocessor
    others = [column for column in signs.markers if column != 0 and columns.has_text(column)]
    has_keys = any(column != 0 for column in signs.keys.values()) or signs.options.id_column
    if has_keys or others or signs.keys.get("label") == 0 or (trained and trained.channels > 1):
        return Evidence()
    if signs.count < 3 or (columns.has_text(0) and 0 not in signs.times):
        return Evidence()
    has_axis = _has_axis(signs)
    names = _unmangled(columns.names[has_axis:]) if columns.named else []
    repeats = len(names) - len(set(names))
    are_classes = repeats and encode(names, signs.source.classes).min() != UNSEEN
    if 2 * repeats >= len(names) > 0 or are_classes:
        reason = f"the header repeats names such as {max(set(names), key=names.count)!r}"
        if has_axis and (len(set(names)) > 1 or not signs.markers):
            return Evidence(Strength.CLEAR, f"{reason}, beside an axis in the first column")
        if len(set(names)) > 1 and not signs.markers:
            return Evidence(Strength.LIKELY if signs.flows_down else Strength.PLAUSIBLE, reason)
    if (
        signs.options.segment_length
        or signs.options.time_column is not None
        or signs.label is not None
    ):
        return Evidence()
    if (
        signs.source.fixed_length == signs.count
        and len(signs.measured) not in range(signs.count, signs.count + 3)
        and len(signs.measured) > 1
    ):
        return Evidence(Strength.LIKELY, "the columns have the model's length")
    if (
        len(signs.measured) < 2
        or signs.naming == "samples"
        or signs.source.fixed_length
        or columns.called(words.VALUES)
    ):
        return Evidence()
    if signs.source.numeric_targets and not columns.named:  # the first column may be the target
        return Evidence()
    flows = signs.flows_down and not signs.flows_along
    is_counter = columns.is_whole(0) and columns.plain_names[0] not in (*words.TIMES, *words.AXES)
    if has_axis and not is_counter and not (columns.has_text(0) and len(names) > 16):
        reason = f"{columns.describe([0])} could be the axis of the other columns"
        stems = {words.stem(name) for name in names}
        if (names and stems <= {*words.SESSIONS, *words.IDS}) or columns.plain_names[
            0
        ] in words.AXES:
            return Evidence(Strength.LIKELY, reason)
        is_like_channels = 0 in signs.times and len(stems) == len(names)
        return Evidence(Strength.HINT if is_like_channels else Strength.PLAUSIBLE, reason)
    if flows and not signs.source.siblings:
        return Evidence(Strength.HINT, "the values change gradually from row to row")
    return Evidence()


def _has_axis(signs: Signs) -> bool:
    """Whether the first column holds times, wavelengths or the like, and so is no series."""
    columns = signs.columns
    name = columns.plain_names[0]
    if signs.options.time_column == "none" or len(columns.names) < 2:
        return False
    if 0 in signs.times or (columns.named and name in (*words.AXES, *words.ROW_NUMBERS)):
        return True
    steps = signs.steps(0, [])
    if len(steps) < 4 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if columns.named and not is_number(name):
        return words.stem(name) not in {words.stem(other) for other in columns.names[1:]}
    next_steps = signs.steps(1, [])
    return np.allclose(steps, steps.mean(), rtol=0.05, atol=0) and not np.allclose(
        next_steps, next_steps.mean(), rtol=0.05
    )


def _unmangled(names: list[str]) -> list[str]:
    """pandas writes a name that repeats as hop, hop.1, hop.2."""
    plain = {name for name in names if not is_number(name)}
    bases = [re.sub(r"\.\d+$", "", name) for name in names]
    return [base if base in plain else name for name, base in zip(names, bases, strict=True)]


def assign_roles(signs: Signs, table: Table) -> None:
    """Names such as `class` or `id` mark no columns here, so the roles start afresh."""
    columns, chosen = signs.columns, signs.columns.roles.values
    axis = signs.keys.get("time", 0 if _has_axis(signs) else None)
    columns.forget_roles()
    columns.assign("time", axis)
    if (
        axis is not None
        and not columns.named
        and "time" not in signs.keys
        and not columns.has_text(0)
    ):
        signs.source.warn(
            "taking the first column, which is evenly spaced, as the axis and not as a series. "
            "Set data.time_column=first to confirm that, or none."
        )
    is_blank = (i for i in columns.free if not columns.names[i] and not any(columns.cells(i)))
    columns.drop(list(is_blank), quietly=True)
    columns.roles.values, columns.roles.by_instant = chosen or columns.free, True
    first = columns.rows[0].line
    columns.captions = [
        row for row in table.head if row.line < first and row.filled >= len(columns.names) > 1
    ]


def build(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    source, roles = columns.source, columns.roles
    rows = KeyedRows(blocks, source)
    values = np.concatenate(rows.values)
    # A spectrum may run from long waves to short; only times are put in order.
    if "time" in roles.keys and columns.plain_names[roles.keys["time"]] in words.TIMES:
        values = values[parse_times(rows.cells("time"), rows.lines, source).argsort(kind="stable")]
    labels, ids, groups = _from_header(columns)
    source.unit = "column"
    yield SeriesSet(
        np.ascontiguousarray(values.T)[:, None],
        parse_labels(labels) if labels else None,
        ids,
        lines=[column + 1 for column in roles.values],
        groups=parse_labels(groups) if groups else None,
    )


def _from_header(columns: Columns) -> tuple[list[str] | None, list[str] | None, list[str] | None]:
    """The labels, ids and groups. With several header rows, the first cell of each names it."""
    source, values = columns.source, columns.roles.values
    captions = (
        columns.captions if len(columns.captions) > 1 else [Row(0, columns.names)] * columns.named
    )
    cells = {
        row.cell(0) if len(captions) > 1 else "": [row.cell(i) for i in values] for row in captions
    }
    unnamed = [[row.cell(i) for i in values] for row in captions]

    def named(role: str, usual: tuple[str, ...]) -> list[str] | None:
        wanted = [words.plain(str(x)) for x in listed(getattr(source.options, f"{role}_column"))]
        found = [row for name, row in cells.items() if words.plain(name) in (wanted or usual)]
        return found[0] if found else None

    labels, ids, groups = named("label", words.LABELS), named("id", words.IDS), named("group", ())
    rest = [row for row in unnamed if row not in (labels, ids, groups)]
    if labels is None and source.options.label_column != "none" and not source.has_labels_elsewhere:
        for row in sorted(
            map(_unmangled, rest), key=lambda row: (len(set(row)) == 1, len(set(row)))
        ):
            are_known = (encode(row, source.classes) != UNSEEN).mean() > 0.5
            are_targets = source.numeric_targets and all(map(is_number, row))
            repeats = len(set(row)) <= 0.75 * len(row) and not source.numeric_targets
            if labels is None and (are_known or are_targets or repeats):
                labels = [x.replace(",", ".") if is_number(x) else x for x in row]
                rest = [other for other in rest if _unmangled(other) != row]
    if ids is None and rest:
        ids = max(rest, key=lambda row: len(set(row)))
    source.note(
        "header",
        "holds the "
        + " and the ".join(name for name, row in (("labels", labels), ("ids", ids)) if row)
        if labels or ids
        else "none",
    )
    return labels, ids, groups
