"""The layout of one recording: a row for each instant, and a column for each channel."""

from otwnet.data.reading._continuity import count_runs
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._instant_roles import SHORTEST_STATE, assign_instant_roles
from otwnet.data.reading.tables._instants import gather_instants
from otwnet.data.reading.tables._rows import Table
from otwnet.data.reading.tables._signs import MOST_CHANNELS_GUESSED, Signs

MEANING = "one recording, with a row for each instant"
build = gather_instants

_FLOWS = "the values change gradually from row to row"
_RETURNS = "the label stays for many rows and later comes back"


def assign_roles(signs: Signs, table: Table) -> None:
    is_counter = signs.columns.distinct(*signs.ids) == signs.count and not signs.options.id_column
    assign_instant_roles(signs, [] if is_counter else signs.ids)


def weigh(signs: Signs) -> Evidence:
    columns, source, count = signs.columns, signs.source, len(signs.measured)
    has_ids = bool(signs.ids) and columns.distinct(*signs.ids) < signs.count
    names = [columns.names[column] for column in signs.measured]
    if columns.named and 2 * len(set(names)) <= count:  # channels would have names of their own
        return Evidence()
    if has_ids or signs.has_a_row_for_each_channel or not count:
        return Evidence()
    length = signs.source.cut_length
    if length and (count < length or (signs.naming == "words" and signs.count >= length)):
        return Evidence(Strength.CLEAR, "the file is to be cut, and a row is no series")
    if "time" in signs.keys and not signs.ids:
        return Evidence(Strength.CLEAR, "data.time_column is set, and there are no ids")
    trained = source.preprocessor
    if trained and count == trained.channels > 1 and source.options.files_are != "channels":
        return Evidence(Strength.CLEAR, "there is a column for each of the model's channels")
    if trained and source.fixed_length and trained.channels * trained.length == count:
        return Evidence()
    if signs.naming == "samples" or _names_its_rows(signs):
        return Evidence()
    is_few = count <= MOST_CHANNELS_GUESSED
    counter = signs.row_counter  # one that never wraps may be the axis of a series in each column
    is_paced = counter is not None and (count == 1 or columns.repeats(counter))
    if counter is not None and is_paced and (is_few or not signs.flows_along):
        strength = Strength.LIKELY if signs.time is None else Strength.CLEAR
        return Evidence(strength, f"{columns.describe([counter])} counts the rows")
    if signs.time in signs.named_times and not signs.ids and (is_few or signs.naming == "words"):
        return _weigh_with_times(signs)
    if signs.label is not None and not signs.is_in_runs(signs.label) and not source.numeric_targets:
        return Evidence()  # the label changes from row to row
    if source.siblings and (count == 1 or source.options.files_are != "channels"):
        return _weigh_among_files(signs)
    return _weigh_values(signs)


def _names_its_rows(signs: Signs) -> bool:
    """Whether each row has an id of its own that is no mere counter."""
    columns = signs.columns
    named = [signs.keys["id"]] if "id" in signs.keys else []
    unique = [i for i in named + signs.markers if not columns.repeats(i) and i not in signs.times]
    telling = (column for column in unique if signs.count > 4 or columns.has_text(column))
    return signs.count > 1 and any(not signs.rises(column, []) for column in telling)


def _weigh_with_times(signs: Signs) -> Evidence:
    columns = signs.columns
    reason = f"there is a time column, {columns.describe(signs.times[:1])}, but no data.id_column"
    if signs.options.id_column == "none" or signs.source.siblings or columns.called(words.VALUES):
        return Evidence(Strength.CLEAR, reason)
    if signs.label is not None and not signs.source.numeric_targets:
        if signs.is_in_runs(signs.label):
            return Evidence(Strength.CLEAR, reason)
        return Evidence(Strength.LIKELY if signs.flows_down else Strength.PLAUSIBLE, reason)
    if len(signs.measured) == 1:
        return Evidence(Strength.CLEAR, reason)
    stems = {words.stem(columns.names[column]) for column in signs.measured}
    are_distinct = len(stems) == len(signs.measured)  # unlike hop_1, hop_2, which may be series
    return Evidence(Strength.LIKELY if are_distinct else Strength.PLAUSIBLE, reason)


def _weigh_among_files(signs: Signs) -> Evidence:
    """A file of many may well be one series."""
    count = len(signs.measured)
    reason = "each file has more rows than columns"
    if count == 1:
        return Evidence(Strength.CLEAR, "each file has one column of values")
    stem = words.stem(signs.columns.names[signs.measured[0]])
    is_word = stem[2:] and stem not in words.COUNTER_PREFIXES and count <= MOST_CHANNELS_GUESSED
    is_named = signs.naming == "words" or (is_word and not signs.flows_along)
    if is_named and (signs.count > count or signs.flows_down):
        return Evidence(Strength.CLEAR, "each file has a named column for each channel")
    flows = signs.flows_down and not signs.flows_along
    if signs.count <= count or signs.flows_along:
        if flows:
            return Evidence(Strength.PLAUSIBLE, _FLOWS)
        folders = len({x.relative.parent for x in signs.source.siblings[:500]})
        is_open = signs.label is None and signs.count > 1
        could_be = is_open and 1 < folders < len(signs.source.siblings)
        return Evidence(Strength.HINT, "each class has several files") if could_be else Evidence()
    if flows:
        return Evidence(Strength.CLEAR, f"{reason}, and {_FLOWS}")
    if count > MOST_CHANNELS_GUESSED:
        return Evidence(Strength.HINT, reason) if signs.label is None else Evidence()
    is_likely = len(signs.source.siblings) > 4 and signs.count >= 2 * count
    return Evidence(Strength.LIKELY if is_likely else Strength.PLAUSIBLE, reason)


def _weigh_values(signs: Signs) -> Evidence:
    """Nothing but the values and the labels tells a recording from many short series."""
    count, label = len(signs.measured), signs.label
    if signs.count < max(8, count):
        return Evidence()
    if count == 1:
        has_others = len(signs.columns.names) > 1
        return Evidence(Strength.LIKELY, "a row has one value") if has_others else Evidence()
    is_few, has_names = count <= MOST_CHANNELS_GUESSED, signs.naming == "words"
    if not (is_few or has_names) and signs.flows_along:
        return Evidence()
    flows = signs.flows_down and (has_names or not signs.flows_along)
    if signs.source.cut_length:
        is_sure = flows or (signs.time is not None and label is not None)
        strength = Strength.CLEAR if is_sure else Strength.HINT
        return Evidence(strength, "the file is to be cut, and its rows do not look like series")
    returns = (flows or is_few or has_names) and _label_returns(signs)
    if flows and returns:
        strength = Strength.CLEAR if has_names else Strength.PLAUSIBLE if is_few else Strength.HINT
        return Evidence(strength, f"{_FLOWS}, and {_RETURNS}")
    if flows and has_names and not signs.flows_along:
        return Evidence(Strength.LIKELY, f"the columns are named like channels, and {_FLOWS}")
    if flows:
        return Evidence(Strength.HINT, _FLOWS)
    if returns and (has_names or not signs.flows_along):
        return Evidence(Strength.PLAUSIBLE if has_names else Strength.HINT, _RETURNS)
    is_tall = signs.count >= (4 if label is None else 10) * count
    if has_names and is_tall and "id" not in signs.keys and not signs.flows_along:
        return Evidence(Strength.HINT, "the columns are named like channels")
    return Evidence()


def _label_returns(signs: Signs) -> bool:
    """Series that are sorted by class have one run of each; in a recording, states come back."""
    columns, label = signs.columns, signs.label
    if label is None or signs.source.numeric_targets:
        return False
    cells = columns.cells(label)
    runs = count_runs(cells)
    if SHORTEST_STATE * runs > signs.count:
        return False
    if runs == len(set(cells)) and not signs.source.fixed_length:
        cells = cells + [row.cell(label) for row in columns.later_rows]
    return count_runs(cells) > len(set(cells))
