"""The layout with a row for each series and instant."""

from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._instant_roles import assign_instant_roles
from otwnet.data.reading.tables._instants import gather_instants
from otwnet.data.reading.tables._rows import HEAD_ROWS, Table
from otwnet.data.reading.tables._signs import MOST_CHANNELS_GUESSED, Signs

MEANING = "long form, with a row for each id and instant"
build = gather_instants


def assign_roles(signs: Signs, table: Table) -> None:
    assign_instant_roles(signs, signs.ids)


def weigh(signs: Signs) -> Evidence:
    if signs.has_a_row_for_each_channel:
        return Evidence()
    if not signs.ids:
        return _weigh_unnamed_keys(signs) if signs.time is None else Evidence()
    ids = signs.columns.describe(signs.ids)
    length = signs.source.cut_length
    if length and (len(signs.measured) < length or signs.naming == "words"):
        return Evidence(Strength.CLEAR, f"{ids} names the recordings to cut")
    if "time" in signs.keys:
        return Evidence(Strength.CLEAR, f"{ids} names the series, and data.time_column is set")
    if signs.time is not None and signs.time in signs.named_times:
        return _weigh_with_times(signs, signs.time)
    if signs.restart == [*signs.ids, signs.time] and not _are_samples(signs):
        reason = f"{signs.columns.describe(signs.restart[1:])} counts anew wherever {ids} changes"
        name, time = map(signs.columns.key, signs.restart)
        keys = {"id_column": name, "time_column": time}
        is_wide = len(signs.measured) > MOST_CHANNELS_GUESSED and signs.flows_along
        return Evidence(Strength.HINT if is_wide else Strength.LIKELY, reason, keys)
    return _weigh_without_times(signs)


def _weigh_with_times(signs: Signs, time: int) -> Evidence:
    columns = signs.columns
    either = Evidence(
        Strength.PLAUSIBLE,
        "a row could be a whole series, which data.time_column=none would say, or one instant",
        {"time_column": columns.key(time)},
    )
    if _are_samples(signs):
        spans = ("id" in signs.keys or signs.flows_down) and _ids_span_rows(signs)
        return either if spans and not _are_plainly_samples(signs) else Evidence()
    if columns.distinct(*signs.ids) == signs.count and len(signs.free) - len(signs.times) > 2:
        # Sorted by time, a long table repeats no id until it has listed them all.
        is_one_instant = columns.distinct(time) == 1 and signs.count > 0.9 * HEAD_ROWS
        return either if is_one_instant else Evidence()
    ids, times = columns.describe(signs.ids), columns.describe([time])
    return Evidence(Strength.CLEAR, f"{ids} names the series and {times} the time")


def _weigh_without_times(signs: Signs) -> Evidence:
    """The rows of a series would be in order, or a column that no name marks has the times."""
    columns, ids = signs.columns, signs.ids
    if signs.count < 6 or signs.naming == "samples":
        return Evidence()
    if not _ids_span_rows(signs):
        return _weigh_unnamed_keys(signs)
    is_wide = len(signs.measured) > MOST_CHANNELS_GUESSED
    flows = signs.flows_down and not signs.flows_along
    if is_wide and not flows and not (signs.naming == "words" and signs.options.id_column):
        return Evidence()
    reason = "each id has several rows, as in long form, but no column is named as the time"
    keys = {} if ids == [signs.keys.get("id")] else {"id_column": columns.key(*ids)}
    others = [column for column in signs.free if column not in ids]
    rising = signs.times + [column for column in others[:3] if signs.rises(column, ids)]
    if rising and len(rising) < len(others):
        return Evidence(Strength.PLAUSIBLE, reason, keys | {"time_column": columns.key(rising[0])})
    if signs.channel is not None and len(set(signs.measured) - {signs.channel}) == 1:
        return Evidence(Strength.CLEAR, "a row has an id, a channel and one value")
    is_named = "id" in signs.keys or ids[0] in signs.sessions
    if signs.naming == "words" and (is_named or flows):
        is_sure = signs.options.id_column or signs.source.siblings or (is_named and flows)
        return Evidence(Strength.CLEAR if is_sure else Strength.LIKELY, reason, keys)
    has_inner_text = not columns.named and columns.has_text(1) and not columns.has_text(0)
    if flows or "id" in signs.keys or signs.naming == "words" or has_inner_text:
        return Evidence(Strength.PLAUSIBLE, reason, keys)
    return Evidence() if columns.named else Evidence(Strength.HINT, reason, keys)


def _weigh_unnamed_keys(signs: Signs) -> Evidence:
    """In a narrow table, two columns that together identify a row are its id and its time."""
    columns, has_id = signs.columns, "id" in signs.keys
    order = [signs.keys["id"], *signs.free] if has_id else signs.free
    if signs.count < 6 or _are_samples(signs) or not 3 <= len(order) <= (8 if has_id else 5):
        return Evidence()
    if columns.distinct(*order[:2]) < signs.count or 2 * columns.distinct(order[0]) > signs.count:
        return Evidence()
    if 2 * columns.distinct(order[1]) > signs.count and not (has_id and len(order) == 3):
        return Evidence()
    keys = {"id_column": columns.key(order[0]), "time_column": columns.key(order[1])}
    reason = "this looks like long form, but no column is named as the time"
    return Evidence(Strength.PLAUSIBLE, reason, keys)


def _are_samples(signs: Signs) -> bool:
    """Whether the names are like t0, t1, ... or are a long run of numbers or dates."""
    if signs.naming == "words":
        return False
    names = [signs.columns.names[column] for column in signs.free]
    prefixes = [number[0] for number in map(words.numbered, names) if number]
    in_time = sum(prefix in words.TIME_PREFIXES for prefix in prefixes)
    return in_time > 1 or sum(map(words.has_digit, names)) > MOST_CHANNELS_GUESSED


def _are_plainly_samples(signs: Signs) -> bool:
    """Whether the names cannot be those of channels, as T1, T2 or s1, ..., s21 could."""
    names = [signs.columns.names[column] for column in signs.free]
    stems = [words.stem(name) for name in names if words.has_digit(name)]
    return sum(stem in ("", *words.TIME_PREFIXES) for stem in stems) > MOST_CHANNELS_GUESSED


def _ids_span_rows(signs: Signs) -> bool:
    """Whether most ids have several rows, and the rows of an id agree on the label."""
    columns = signs.columns
    series = columns.codes(*signs.ids)
    labels = columns.cells(signs.keys.get("label", signs.ids[0]))
    pairs = {pair for pair in zip(series, labels, strict=True) if pair[1]}
    is_filled = any(columns.cells(signs.ids[0]))
    agree = len(pairs) == len(dict(pairs))
    if not agree and signs.naming == "words" and "label" in signs.keys:  # recordings, then
        agree = signs.is_contiguous(signs.ids[0]) and signs.is_in_runs(signs.keys["label"])
    return is_filled and 2 * len(set(series)) <= signs.count and agree
