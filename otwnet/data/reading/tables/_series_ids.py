"""Which columns name a series, in a table where a row is an instant."""

from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._signs import Signs


def series_ids(signs: Signs) -> list[int]:
    """Those that are given, named or guessed, and any others that divide their series further."""
    columns, options = signs.columns, signs.options
    ids = [column for role, column in signs.keys.items() if role.startswith("id")]
    if not options.id_column and (not ids or _counts_rows(signs, ids[0])):
        ids = signs.restart[:1] if signs.restart[1:] == [signs.time] else _guess(signs)
    more = [] if options.id_column or not ids else signs.sessions + columns.spare_ids
    for column in more:
        if column not in ids and _divides(signs, ids, column):
            ids = [*ids, column]
    group = signs.keys.get("group")
    if group is not None and group not in ids:
        ends_recordings = signs.source.cut_length and all(columns.cells(group))
        if ends_recordings or _divides(signs, ids, group):
            ids = [*ids, group]
    return ids


def _is_recording(signs: Signs) -> bool:
    return signs.options.layout == "recording" or bool(signs.source.cut_length)


def _counts_rows(signs: Signs, column: int) -> bool:
    """Whether a column that is named like an id is only an index, of numbers or of times."""
    columns = signs.columns
    is_index = columns.plain_names[column] in words.ROW_NUMBERS or _is_recording(signs)
    return column in signs.times or (is_index and not columns.repeats(column))


def _divides(signs: Signs, ids: list[int], column: int) -> bool:
    """Whether `column` changes within a series of `ids`, and leaves several rows to each part."""
    columns = signs.columns
    pairs = {x for x in zip(columns.codes(*ids), columns.cells(column), strict=True) if x[1]}
    has_rows = 2 * columns.distinct(*ids, column) <= signs.count
    return len(pairs) > len(dict(pairs)) and has_rows and signs.is_discrete(column)


def _guess(signs: Signs) -> list[int]:
    """A column with a name such as `trial`, or else the first, if it behaves like an id."""
    columns, time = signs.columns, signs.time
    named = [i for i in signs.sessions + columns.spare_ids if signs.is_discrete(i)]
    group = signs.keys.get("group")
    if not named and group is not None and time is not None:
        named = [group] * (columns.plain_names[group] in (*words.IDS, *words.SESSIONS))
    others = [column for column in signs.free if column not in (*signs.times, signs.channel)]
    first = others[:1] if len(others) + len(columns.roles.values) > 1 else []
    first = [column for column in first if _could_name_series(signs, column)]
    if time is None:
        return (named + first)[:1]
    place = [time] if signs.channel is None else [time, signs.channel]
    is_crowded = place[1:] and columns.distinct(*place) < signs.count
    rest = sorted((i for i in others if is_crowded and signs.is_discrete(i)), key=columns.distinct)
    unique = [i for i in first + named + rest if columns.distinct(i, *place) == signs.count]
    return (unique + named + first)[:1]


def _could_name_series(signs: Signs, column: int) -> bool:
    """A first column that repeats can also be a coarse channel, or a label that changes."""
    columns, time = signs.columns, signs.time
    if not signs.is_discrete(column) or columns.plain_names[column] in words.VALUES:
        return False
    others = (i for i in [signs.label, *signs.markers[::-1]] if i != column)
    label = signs.keys.get("label", next(others, None))
    count, classes = columns.distinct(column), 0 if label is None else columns.distinct(label)
    fixes_label = label is not None and columns.distinct(column, label) == count
    is_contiguous = signs.is_contiguous(column)
    if time is None:
        if signs.options.layout == "long":
            return is_contiguous or columns.has_text(column)
        if signs.options.column("label") == "none" or signs.source.has_labels_elsewhere:
            return is_contiguous and count > 1
        return is_contiguous and fixes_label and count > classes
    if columns.distinct(time) < columns.distinct(column, time) == signs.count:
        return True  # the series share their times
    if columns.plain_names[column] in words.STATES and label is None:
        return False
    if _is_recording(signs) or signs.source.siblings:
        return is_contiguous and count > 1 and fixes_label
    cells = columns.cells(time)
    is_one_clock = signs.rises(time, []) or (columns.has_text(time) and cells == sorted(cells))
    if signs.is_in_runs(column):
        return is_contiguous or (fixes_label and not is_one_clock)
    return columns.has_text(column) or (fixes_label and classes > 1) or not is_one_clock
