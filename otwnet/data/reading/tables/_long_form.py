"""The layout with a row for each series and instant."""

from otwnet.data.reading._numbers import rough_value
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._instants import gather_instants
from otwnet.data.reading.tables._rows import HEAD_ROWS, Table

MEANING = "long form, with a row for each instant"
MOST_CHANNELS_GUESSED = 16  # more numbered columns than this are samples in time
build = gather_instants


def weigh(columns: Columns) -> Evidence:
    if "time" in columns.settled:
        return Evidence(Strength.CLEAR if "time" in columns.roles.keys else Strength.NONE)
    times = columns.called(words.TIMES)
    if not times:
        return (
            Evidence()
            if _are_samples(columns) or len(columns.rows) < 6
            else _weigh_without_times(columns)
        )
    keys = f"data.time_column={columns.names[times[0]]}"
    either = Evidence(Strength.PLAUSIBLE, "a row could be a series, or an instant of one", keys)
    if _are_samples(columns):
        return (
            either if _ids_span_rows(columns) and not _are_plainly_samples(columns) else Evidence()
        )
    ids = _id_column(columns)
    if ids is not None and not columns.repeats(ids) and len(columns.free) - len(times) > 2:
        # Sorted by time, a long table repeats no id until it has listed them all.
        is_one_instant = len(set(columns.cells(times[0]))) == 1
        return either if is_one_instant and len(columns.rows) > 0.9 * HEAD_ROWS else Evidence()
    declined = "id" in columns.settled and "id" not in columns.roles.keys
    if ids is None and not declined and not columns.called(words.VALUES):
        reason = f"there is a time column, {columns.describe(times[:1])}, but no id column"
        return Evidence(Strength.PLAUSIBLE, reason, "data.id_column (none if this is one series)")
    return Evidence(Strength.CLEAR)


def _weigh_without_times(columns: Columns) -> Evidence:
    """A narrow table in which ids recur, or two columns identify a row, has unnamed times."""
    keys = columns.roles.keys
    order = [keys["id"], *columns.free] if "id" in keys else columns.free
    if _ids_span_rows(columns) and len(columns.free) <= MOST_CHANNELS_GUESSED:
        reason = "each id has several rows, but no column is named as the time"
        return Evidence(Strength.PLAUSIBLE, reason, "data.time_column")
    if not 3 <= len(order) <= (8 if "id" in keys else 5):
        return Evidence()
    ids, times = columns.cells(order[0]), columns.cells(order[1])
    if len(set(zip(ids, times, strict=True))) < len(ids) or 2 * len(set(ids)) > len(ids):
        return Evidence()
    if 2 * len(set(times)) <= len(times) or ("id" in keys and len(order) == 3):
        reason = "this looks like long form, but no column is named as the time"
        return Evidence(Strength.PLAUSIBLE, reason, "data.id_column and data.time_column")
    return Evidence()


def _id_column(columns: Columns) -> int | None:
    """The column that names the series. One that numbers the rows does not."""
    found = columns.roles.keys.get("id")
    if found is None and "id" in columns.settled:
        return None
    if found is not None and (
        columns.plain_names[found] not in words.ROW_NUMBERS or columns.repeats(found)
    ):
        return found
    times = columns.called(words.TIMES)
    others = [column for column in columns.free if column not in times]
    return others[0] if len(others) > 1 and _could_be_key(columns, others[0]) else None


def _are_samples(columns: Columns) -> bool:
    """Whether the free names are like t0, t1, ... or are a long run of numbers or dates."""
    names = [columns.names[column] for column in columns.free]
    prefixes = [number[0] for number in map(words.numbered, names) if number]
    in_time = sum(prefix in words.TIME_PREFIXES for prefix in prefixes)
    return in_time > 1 or sum(map(words.has_digit, names)) > MOST_CHANNELS_GUESSED


def _are_plainly_samples(columns: Columns) -> bool:
    """Whether the names cannot be those of channels, as T1, T2 or s1, ..., s21 could."""
    names = [columns.names[column] for column in columns.free]
    stems = [words.stem(name) for name in names if words.has_digit(name)]
    return sum(stem in ("", *words.TIME_PREFIXES) for stem in stems) > MOST_CHANNELS_GUESSED


def _ids_span_rows(columns: Columns) -> bool:
    """Whether most ids have several rows, and the rows of an id agree on the label."""
    keys = columns.roles.keys
    if "id" not in keys:
        return False
    ids = columns.cells(keys["id"])
    labels = columns.cells(keys.get("label", keys["id"]))
    pairs = {pair for pair in zip(ids, labels, strict=True) if pair[1]}
    return any(ids) and 2 * len(set(ids)) <= len(ids) and len(pairs) == len(dict(pairs))


def _could_be_key(columns: Columns, column: int) -> bool:
    whole = all(rough_value(cell).is_integer() for cell in columns.cells(column))
    is_value = columns.plain_names[column] in words.VALUES + words.CHANNELS
    return not is_value and columns.repeats(column) and (whole or columns.has_text(column))


def assign_roles(columns: Columns, table: Table) -> None:
    roles, chosen, times = columns.roles, columns.roles.values, columns.called(words.TIMES)
    if (id_column := _id_column(columns)) != roles.keys.get("id"):
        roles.keys.pop("id", None)
        roles.id_name = "id"
        columns.assign("id", id_column)
    if "time" not in roles.keys:
        columns.assign("time", times[0])
        if columns.plain_names[times[0]] == "time" and (dates := columns.called(["date"])):
            columns.assign("date", dates[0])
    columns.drop(times, quietly=True)
    if channels := columns.called(words.CHANNELS):
        columns.assign("channel", channels[0])
    trained_on = [words.plain(name) for name in columns.source.channel_names or ()]
    if not chosen:
        chosen = columns.called(trained_on) or columns.called(words.VALUES)
        columns.drop(chosen, quietly=True)

    ids = columns.cells(roles.keys["id"]) if "id" in roles.keys else [""] * len(columns.rows)

    def describes_series(column: int) -> bool:
        pairs = {pair for pair in zip(ids, columns.cells(column), strict=True) if pair[1]}
        cells = {cell for _, cell in pairs}
        whole = all(rough_value(cell).is_integer() for cell in cells)
        varies = len(cells) > 1 or bool(chosen) or columns.has_classes(column)
        is_label = columns.has_text(column) or (whole and varies and len(set(ids)) < len(ids))
        return bool(cells) and len(pairs) == len(dict(pairs)) and is_label

    if chosen or len(columns.free) > 1:
        columns.choose_label([column for column in columns.free if describes_series(column)])
    roles.values = chosen or [column for column in columns.free if not columns.has_text(column)]
    if not columns.source.options.value_columns:
        columns.drop([column for column in columns.free if column not in roles.values])
    guessed = roles.values if not chosen and len(roles.values) > 1 and len(set(ids)) > 1 else []
    if constant := [column for column in guessed if describes_series(column)]:
        columns.source.warn(
            f"reading {columns.describe(constant)} as a channel, though it does not change "
            "within a series. data.value_columns chooses the channels."
        )
    if columns.named:
        roles.channel_names = [columns.names[column] for column in roles.values]
