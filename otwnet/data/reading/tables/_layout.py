"""Which columns hold the labels, the ids, the times and the values.

The user's settings decide first, then the names in the header, then what the cells look like.
"""

from collections import Counter, defaultdict
from itertools import takewhile

from otwnet._errors import InputError
from otwnet.data.reading._numbers import rough_value
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import HEAD_ROWS, Layout, Row
from otwnet.data.reading.tables._unnamed import label_side, starts_with_ids

MOST_CHANNELS_GUESSED = 16  # more numbered columns than this are samples in time


def find_layout(rows: list[Row], names: list[str] | None, source: Source, *, wary: bool) -> Layout:
    """`rows` are the first rows of data. For `wary`, see `label_side`."""
    columns = Columns(rows, names, source)
    chosen = _follow_settings(columns)
    _follow_names(columns)
    if _is_long(columns):
        _long_layout(columns, chosen)
    else:
        _wide_layout(columns, chosen, wary)
    layout = columns.layout
    if not layout.values:
        raise source.error("the row has no values. Check data.delimiter.", rows[0].line)
    if layout.width == 1 and len(rows) > 1:
        raise source.error(
            "each row has one value. Put a whole series in each row, or add columns of ids and "
            "times; if a row has more, set data.delimiter.",
            rows[0].line,
        )
    return layout


def _follow_settings(columns: Columns) -> list[int]:
    """Assign the roles that the user gave, and return the value columns if they are given."""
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
    chosen = [columns.find(column, "value_columns") for column in wanted]
    columns.drop(chosen, quietly=True)
    return chosen


def _follow_id_names(columns: Columns) -> None:
    row_numbers = [i for i in columns.called(words.ROW_NUMBERS) if i == 0 or columns.names[i]]
    suffixed = [name for name in columns.plain_names if name.endswith("_id")]
    ids = columns.called([*words.IDS, *(name for name in suffixed if name not in words.KNOWN)])
    if "id" not in columns.settled and ids + row_numbers:
        columns.assign("id", (ids + row_numbers)[0])
    columns.drop(row_numbers, quietly=True)
    columns.drop([column for column in ids if column in columns.free], quietly=len(ids) < 2)


def _follow_names(columns: Columns) -> None:
    _follow_id_names(columns)
    labels = columns.called(name for name in words.LABELS if name != "y")
    labels = [column for column in labels if any(columns.cells(column))] or labels
    columns.choose_label([i for i in labels if columns.plain_names[i] == "label"] or labels)
    columns.drop([column for column in labels if column in columns.free], quietly=len(labels) < 2)


def _are_samples(columns: Columns, candidates: list[int]) -> bool:
    """Whether the names are like t0, t1, ... or are a long run of numbers or dates."""
    names = [columns.names[column] for column in candidates]
    prefixes = [number[0] for number in map(words.numbered, names) if number]
    in_time = sum(prefix in words.TIME_PREFIXES for prefix in prefixes)
    return in_time > 1 or sum(map(words.has_digit, names)) > MOST_CHANNELS_GUESSED


def _is_long(columns: Columns) -> bool:
    """Whether a row is one instant of a series. If so, the ids and the times get their roles."""
    keys = columns.layout.keys
    times = columns.called(words.TIMES)
    if "time" not in keys:
        if "time" in columns.settled:
            return False
        if _are_samples(columns, columns.free):
            if times and _ids_span_rows(columns) and not _are_plainly_samples(columns):
                raise _long_or_wide(columns, times[0])
            return False
        if not times:
            _refuse_if_long(columns)
            return False
    others = [column for column in columns.free if column not in times]
    row_numbers = "id" in keys and columns.plain_names[keys["id"]] in words.ROW_NUMBERS
    if row_numbers and not columns.repeats(keys["id"]):  # these count rows, not series
        del keys["id"]
        columns.settled.discard("id")
        columns.layout.id_name = "id"
    if "id" not in columns.settled and len(others) > 1 and _could_be_key(columns, others[0]):
        columns.assign("id", others.pop(0))

    if "time" not in keys:
        if "id" in keys and not columns.repeats(keys["id"]) and len(others) > 2:
            # Sorted by time, a long table repeats no id until it has listed them all.
            if len(columns.rows) > 0.9 * HEAD_ROWS and len(set(columns.cells(times[0]))) == 1:
                raise _long_or_wide(columns, times[0])
            return False
        if "id" not in columns.settled and not columns.called(words.VALUES):
            raise columns.source.error(
                f"there is a time column, {columns.describe(times[:1])}, but no id column. Set "
                "data.id_column (none if this is one series), or data.time_column=none if each "
                "row is a series."
            )
        columns.assign("time", times[0])
        if columns.plain_names[times[0]] == "time" and (dates := columns.called(["date"])):
            columns.assign("date", dates[0])
    columns.drop(times, quietly=True)
    return True


def _are_plainly_samples(columns: Columns) -> bool:
    """Whether the names cannot be those of channels, as T1, T2 or s1, ..., s21 could."""
    names = [columns.names[column] for column in columns.free]
    stems = [words.stem(name) for name in names if words.has_digit(name)]
    return sum(stem in ("", *words.TIME_PREFIXES) for stem in stems) > MOST_CHANNELS_GUESSED


def _ids_span_rows(columns: Columns) -> bool:
    """Whether most ids have several rows, and the rows of an id agree on the label."""
    keys = columns.layout.keys
    if "id" not in keys:
        return False
    ids = columns.cells(keys["id"])
    labels = columns.cells(keys.get("label", keys["id"]))
    pairs = {pair for pair in zip(ids, labels, strict=True) if pair[1]}
    return any(ids) and 2 * len(set(ids)) <= len(ids) and len(pairs) == len(dict(pairs))


def _long_or_wide(columns: Columns, time: int) -> InputError:
    return columns.source.error(
        "a row could be a whole series, or one instant of several channels. Set "
        f"data.time_column=none for the first, or data.time_column={columns.names[time]}."
    )


def _could_be_key(columns: Columns, column: int) -> bool:
    whole = all(rough_value(cell).is_integer() for cell in columns.cells(column))
    is_value = columns.plain_names[column] in words.VALUES + words.CHANNELS
    return not is_value and columns.repeats(column) and (whole or columns.has_text(column))


def _refuse_if_long(columns: Columns) -> None:
    """A narrow table in which ids recur, or two columns identify a row, has unnamed times."""
    keys = columns.layout.keys
    order = [keys["id"], *columns.free] if "id" in keys else columns.free
    if len(columns.rows) < 6:
        return
    if _ids_span_rows(columns) and len(columns.free) <= MOST_CHANNELS_GUESSED:
        raise columns.source.error(
            "each id has several rows, as in long form, but no column is named as the time. Set "
            "data.time_column (add such a column if there is none), or data.time_column=none if "
            "each row is a series."
        )
    if not 3 <= len(order) <= (8 if "id" in keys else 5):
        return
    ids, times = columns.cells(order[0]), columns.cells(order[1])
    if len(set(zip(ids, times, strict=True))) < len(ids) or 2 * len(set(ids)) > len(ids):
        return
    if 2 * len(set(times)) <= len(times) or ("id" in keys and len(order) == 3):
        raise columns.source.error(
            "this looks like long form, with a row for each instant, but no column is named as "
            "the time. Set data.id_column and data.time_column, or data.time_column=none if "
            "each row is a series."
        )


def _long_layout(columns: Columns, chosen: list[int]) -> None:
    layout = columns.layout
    if channels := columns.called(words.CHANNELS):
        columns.assign("channel", channels[0])
    trained_on = [words.plain(name) for name in columns.source.channel_names or ()]
    if not chosen:
        chosen = columns.called(trained_on) or columns.called(words.VALUES)
        columns.drop(chosen, quietly=True)

    ids = columns.cells(layout.keys["id"]) if "id" in layout.keys else [""] * len(columns.rows)

    def describes_series(column: int) -> bool:
        pairs = {pair for pair in zip(ids, columns.cells(column), strict=True) if pair[1]}
        cells = {cell for _, cell in pairs}
        whole = all(rough_value(cell).is_integer() for cell in cells)
        varies = len(cells) > 1 or bool(chosen) or columns.has_classes(column)
        is_label = columns.has_text(column) or (whole and varies and len(set(ids)) < len(ids))
        return bool(cells) and len(pairs) == len(dict(pairs)) and is_label

    if chosen or len(columns.free) > 1:
        columns.choose_label([column for column in columns.free if describes_series(column)])
    layout.values = chosen or [column for column in columns.free if not columns.has_text(column)]
    if not columns.source.options.value_columns:
        columns.drop([column for column in columns.free if column not in layout.values])
    guessed = layout.values if not chosen and len(layout.values) > 1 and len(set(ids)) > 1 else []
    if constant := [column for column in guessed if describes_series(column)]:
        columns.source.warn(
            f"reading {columns.describe(constant)} as a channel, though it does not change "
            "within a series. data.value_columns chooses the channels."
        )
    if columns.named:
        layout.channel_names = [columns.names[column] for column in layout.values]


def _wide_layout(columns: Columns, chosen: list[int], wary: bool) -> None:
    layout, source = columns.layout, columns.source
    if not columns.called(["x"]):
        columns.choose_label(columns.called(["y"]))
    _assign_extras(columns, columns.free if chosen else _extras(columns), quietly=bool(chosen))
    if chosen:
        layout.values = chosen
        return

    numbers = [words.numbered(columns.names[column]) for column in columns.free[:2]]
    in_time = any(number and number[0] in words.TIME_PREFIXES for number in numbers)
    rows = columns.rows
    if not in_time and not _channels(columns):
        labelled = "label" in layout.keys
        if "id" not in columns.settled and starts_with_ids(rows, columns.free, source, labelled):
            columns.assign("id", columns.free[0])
        if "label" not in columns.settled:
            free = [*columns.free[:-1], -1] if columns.ragged else columns.free
            side = label_side(rows, free, source, wary=wary or columns.named)
            columns.assign("label", None if side is None else columns.free[side])

    layout.values = _in_order(columns)
    if layout.values and not columns.named:
        after = [role for role, column in layout.keys.items() if column > layout.values[0]]
        if columns.ragged and [layout.keys[role] for role in after] == [layout.width - 1]:
            layout.keys[after.pop()] = -1
        layout.open_ended = not after and (
            -1 in layout.keys.values() or layout.values[-1] == layout.width - 1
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
    extras = [column for column in extras if not (columns.named and _is_blank(columns, column))]
    times = columns.called(words.TIMES)
    discrete = [
        column
        for column in extras
        if columns.has_text(column)
        or all(not rough_value(cell) % 1 > 0 for cell in columns.cells(column))
    ]
    candidates = [column for column in discrete if column not in times]
    labels = [i for i in candidates if columns.repeats(i) or columns.has_classes(i)]
    if not labels and not source.model and len(columns.rows) < 5:  # too few rows for repeats
        labels = candidates[-1:]
    columns.choose_label(labels)
    ids = [column for column in discrete if column in columns.free and not columns.repeats(column)]
    if "id" not in columns.settled and ids:
        columns.assign("id", ids[0])
    columns.drop([column for column in extras if column in columns.free], quietly=quietly)


def _is_blank(columns: Columns, column: int) -> bool:
    """Drop a column that has no name and no cells."""
    blank = not columns.names[column] and not any(columns.cells(column))
    columns.drop([column] * blank, quietly=True)
    return blank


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
    columns.layout.channel_names = _channels(columns)
    counted = len(groups) == 1 and all(
        prefix in words.COUNTER_PREFIXES and min(group) <= 1 and max(group) <= len(group)
        for prefix, group in groups.items()
    )
    if counted or columns.layout.channel_names:
        return [group[number] for group in groups.values() for number in sorted(group)]
    return columns.free
