"""The layout with a series in each row."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import takewhile

from otwnet.data._series import SeriesSet
from otwnet.data.reading._numbers import has_decimals
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._edges import label_side, starts_with_ids
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._rows import Block, Table

MEANING = "a series in each row"
_TOTALS = ("total", "totals", "sum", "grand total")


def weigh(columns: Columns) -> Evidence:
    return Evidence(Strength.PLAUSIBLE, keys="data.time_column=none")


def build(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    source, roles = columns.source, columns.roles
    seen = {cell.casefold() for row in columns.rows[:-1] for cell in row.cells[:2] + row.cells[-1:]}
    for block in blocks:
        for cells in block.keys.values():
            last = cells[-1].casefold()
            if last in _TOTALS and last not in seen and not source.classes.count(cells[-1]):
                raise source.error(
                    "this is a row of totals, not a series. Remove it.", block.lines[-1]
                )
        yield SeriesSet(
            block.values.reshape(len(block.values), len(roles.channel_names or [""]), -1),
            parse_labels(block.keys["label"]) if "label" in block.keys else None,
            block.keys.get("id"),
            roles.id_name,
            roles.channel_names,
            block.lines,
        )


def assign_roles(columns: Columns, table: Table) -> None:
    roles, source, chosen = columns.roles, columns.source, columns.roles.values
    if not columns.called(["x"]):
        columns.choose_label(columns.called(["y"]))
    _assign_extras(columns, columns.free if chosen else _extras(columns), quietly=bool(chosen))
    if chosen:
        return

    numbers = [words.numbered(columns.names[column]) for column in columns.free[:2]]
    in_time = any(number and number[0] in words.TIME_PREFIXES for number in numbers)
    rows = columns.rows
    if not in_time and not _channels(columns):
        labelled = "label" in roles.keys
        if "id" not in columns.settled and starts_with_ids(rows, columns.free, source, labelled):
            columns.assign("id", columns.free[0])
        if "label" not in columns.settled:
            free = [*columns.free[:-1], -1] if columns.ragged else columns.free
            side = label_side(rows, free, source, expected=table.is_text and not columns.named)
            columns.assign("label", None if side is None else columns.free[side])

    roles.values = _in_order(columns)
    if roles.values and not columns.named:
        after = [role for role, column in roles.keys.items() if column > roles.values[0]]
        if columns.ragged and [roles.keys[role] for role in after] == [roles.width - 1]:
            roles.keys[after.pop()] = -1
        roles.open_ended = not after and (
            -1 in roles.keys.values() or roles.values[-1] == roles.width - 1
        )


def _extras(columns: Columns) -> list[int]:
    """Free columns that are plainly not values: of text, or named unlike t0, t1, ..."""
    free = columns.free
    numbered = [column for column in free if words.has_digit(columns.names[column])]
    if len(numbered) > max(1, len(free) / 2):
        odd = {column for column in free if not words.has_digit(columns.names[column])}
        edges = {column for column in free[:2] + free[-1:] if columns.has_text(column)}
        return sorted(odd | edges | _strays(columns, numbered))
    if columns.named:
        times = columns.called(words.TIMES)
        return [column for column in free if column in times or columns.has_text(column)]
    leading = takewhile(columns.has_text, free)
    if columns.ragged:
        return sorted({*leading, *(free[-1:] if columns.has_text(-1) else ())})
    return sorted({*leading, *takewhile(columns.has_text, reversed(free))})


def _strays(columns: Columns, numbered: list[int]) -> set[int]:
    """Columns such as `class1` or `co2` beside t0, t1, ..."""
    stems = {column: words.stem(columns.names[column]) for column in numbered}
    counts = Counter(stems.values())
    usual, count = counts.most_common(1)[0]
    if usual not in words.COUNTER_PREFIXES or count < max(3, len(numbered) / 2):
        return set()
    return {column for column, stem in stems.items() if counts[stem] == 1}


def _assign_extras(columns: Columns, extras: list[int], *, quietly: bool) -> None:
    """Extra columns hold the labels if their cells repeat, and the ids if they do not."""
    source = columns.source
    blank = [i for i in extras if columns.named and not any([columns.names[i], *columns.cells(i)])]
    columns.drop(blank, quietly=True)
    extras = [column for column in extras if column not in blank]
    times = columns.called(words.TIMES)
    discrete = [i for i in extras if columns.has_text(i) or not has_decimals(columns.cells(i))]
    candidates = [column for column in discrete if column not in times]
    labels = [i for i in candidates if columns.repeats(i) or columns.has_classes(i)]
    if not labels and not source.preprocessor and len(columns.rows) < 5:  # too few rows for repeats
        labels = candidates[-1:]
    columns.choose_label(labels)
    ids = [column for column in discrete if column in columns.free and not columns.repeats(column)]
    if "id" not in columns.settled and ids:
        columns.assign("id", ids[0])
    columns.drop([column for column in extras if column in columns.free], quietly=quietly)


def _groups(columns: Columns) -> dict[str, dict[int, int]]:
    """The free columns by the prefix and the number of their names, if all have both."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for column in columns.free if columns.named else ():
        number = words.numbered(columns.names[column])
        if number is None or number[1] in groups[number[0]]:
            return {}
        groups[number[0]][number[1]] = column
    return groups


def _channels(columns: Columns) -> list[str] | None:
    """Names such as x0, x1, ..., y0, y1, ... are the channels x and y."""
    groups = _groups(columns)
    steps = {frozenset(group) for group in groups.values()}
    return list(groups) if len(groups) > 1 and len(steps) == 1 and len(steps.pop()) > 1 else None


def _in_order(columns: Columns) -> list[int]:
    """The value columns, channel by channel; t0, t1, ... are put in the order of their numbers."""
    groups = _groups(columns)
    columns.roles.channel_names = _channels(columns)
    counted = len(groups) == 1 and all(
        prefix in words.COUNTER_PREFIXES and min(group) <= 1 and max(group) <= len(group)
        for prefix, group in groups.items()
    )
    if counted or columns.roles.channel_names:
        return [group[number] for group in groups.values() for number in sorted(group)]
    return columns.free
