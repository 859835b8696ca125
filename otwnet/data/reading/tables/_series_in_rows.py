"""The layout with a series in each row."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise, takewhile

from otwnet.data._series import CompoundId, SeriesSet
from otwnet.data.reading._described import column_of, described, is_described
from otwnet.data.reading._numbers import has_decimals
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._channel_rows import gather_channels
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._edges import label_side, starts_with_ids
from otwnet.data.reading.tables._evidence import Evidence, Strength
from otwnet.data.reading.tables._rows import Block, Table
from otwnet.data.reading.tables._signs import Signs

MEANING = "a series in each row"


def weigh(signs: Signs) -> Evidence:
    if signs.has_a_row_for_each_channel:
        return Evidence(Strength.CLEAR, "a series has one row for each channel")
    if signs.naming == "samples":
        return Evidence(Strength.PLAUSIBLE, "the columns are named like instants")
    return Evidence(Strength.PLAUSIBLE)


def build(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    roles = columns.roles
    if "channel" in roles.keys:
        yield gather_channels(blocks, columns)
        return
    for block in _without_totals(blocks, columns.source):
        labels, groups = block.keys.get("label"), block.keys.get("group")
        ids = zip(*(x for role, x in block.keys.items() if role.startswith("id")), strict=True)
        series = SeriesSet(
            block.values.reshape(len(block.values), len(roles.channel_names or [""]), -1),
            parse_labels(roles.respell_labels(labels)) if labels else None,
            [CompoundId.of(parts) for parts in ids] or None,
            roles.id_name,
            roles.channel_names,
            block.lines,
            groups=parse_labels(groups) if groups else None,
        )
        found = {
            role: column_of(cells, role, columns.decimals, block.lines.__getitem__)
            for role, cells in block.keys.items()
            if is_described(role)
        }
        yield described(series, found)


def _without_totals(blocks: Iterable[Block], source: Source) -> Iterator[Block]:
    """A last row called Total is no series, unless another series or a class is called so."""
    seen: Counter[str] = Counter()
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        for cells in (x for role, x in block.keys.items() if not is_described(role)):
            seen.update(word for word in map(str.casefold, cells) if word in words.TOTALS)
            last, line = cells[-1], block.lines[-1]
            if not following and seen[last.casefold()] == 1 and last not in source.classes:
                raise source.error("this is a row of totals, not a series. Remove it.", line)
        yield block


def assign_roles(signs: Signs, table: Table) -> None:
    columns = signs.columns
    roles, source, chosen = columns.roles, columns.source, columns.roles.values
    if roles.width == 1 and signs.count > 1:
        reading = Reading("one series down the column", {"layout": "recording"})
        doubt = "each row has one value (if a row has more, data.delimiter says what parts them)"
        raise source.ask(doubt, [reading], columns.rows[0].line)
    roles.keys.pop("time", None)
    if signs.has_a_row_for_each_channel:
        columns.assign("channel", signs.channel, shared=True)
        columns.assign_ids(signs.row_ids)
    if not columns.called(["x"]):
        columns.choose_label(columns.called(["y"]))
    _assign_extras(columns, columns.free if chosen else _extras(columns), quietly=bool(chosen))
    if "label" in roles.keys and "label" not in signs.keys and roles.keys["label"] == signs.channel:
        source.warn(
            f"taking the labels from {columns.describe([roles.keys['label']])}. If it says which "
            "channel a row holds, set data.channel_column."
        )
    if chosen:
        return

    numbers = [words.numbered(columns.names[column]) for column in columns.free[:2]]
    in_time = any(number and number[0] in words.TIME_PREFIXES for number in numbers)
    if not in_time and not _channels(columns):
        labelled = "label" in roles.keys or source.has_labels_elsewhere
        is_open = "id" not in columns.settled
        if is_open and starts_with_ids(columns.rows, columns.free, source, labelled):
            columns.assign_ids(columns.free[:1])
        if "label" not in columns.settled:
            side = label_side(columns, expected=table.is_text and not columns.named)
            columns.assign("label", None if side is None else columns.free[side])

    _take_index_as_labels(columns)
    roles.values = _in_order(columns)
    if roles.values and not columns.named:
        after = [role for role, column in roles.keys.items() if column > roles.values[0]]
        if columns.ragged and [roles.keys[role] for role in after] == [roles.width - 1]:
            roles.keys[after.pop()] = -1
        reaches_end = -1 in roles.keys.values() or roles.values[-1] == roles.width - 1
        roles.open_ended = not after and reaches_end


def _take_index_as_labels(columns: Columns) -> None:
    """A first column with no name is usually ids, but not if it is a few words that recur."""
    keys, options = columns.roles.keys, columns.source.options
    is_told = options.id_column is not None or options.label_column is not None
    is_open = keys == {"id": 0} and not is_told and not columns.source.has_labels_elsewhere
    if is_open and columns.named and not columns.names[0] and columns.has_text(0):
        are_few = 1 < columns.distinct(0) <= len(columns.rows) / 2
        if are_few or columns.has_classes(0):
            keys["label"] = keys.pop("id")


def _extras(columns: Columns) -> list[int]:
    """Free columns that are plainly not values: of text, or named unlike t0, t1, ..."""
    free = columns.free
    numbered = [column for column in free if words.has_digit(columns.names[column])]
    if len(numbered) > max(1, len(free) / 2):
        odd = {column for column in free if not words.has_digit(columns.names[column])}
        stems = Counter(words.stem(columns.names[column]) for column in numbered)
        usual, count = stems.most_common(1)[0]
        if count <= len(numbered) / 2 and len(set(stems.values())) > 1:
            # Among names such as K3, N1 and Q7, which count nothing, M is one more.
            whole_ends = set(filter(columns.is_whole, (free[0], free[-1])))
            odd = {i for i in odd if columns.has_text(i) or i in whole_ends}
        if usual in words.COUNTER_PREFIXES and count >= max(3, len(numbered) / 2):
            # Such as `class1` or `co2` beside t0, t1, ...
            odd |= {i for i in numbered if stems[words.stem(columns.names[i])] == 1}
        edges = {column for column in free[:2] + free[-1:] if columns.has_text(column)}
        return sorted(odd | edges)
    if columns.named:
        times = columns.called(words.TIMES)
        return [column for column in free if column in times or columns.has_text(column)]
    leading = takewhile(columns.has_text, free)
    if columns.ragged:
        return sorted({*leading, *(free[-1:] if columns.has_text(-1) else ())})
    return sorted({*leading, *takewhile(columns.has_text, reversed(free))})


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
    if source.numeric_targets:
        labels = [i for i in extras if not columns.has_text(i) and i not in times]
    elif source.has_labels_elsewhere and "id" not in columns.settled and len(candidates) == 1:
        columns.assign_ids(candidates)  # the names in which `label_pattern` is to search
    if not source.has_labels_elsewhere:
        columns.choose_label(labels)
    ids = [column for column in discrete if column in columns.free and not columns.repeats(column)]
    if "id" not in columns.settled and ids:
        columns.assign_ids(ids[:1])
    columns.drop([column for column in extras if column in columns.free], quietly=quietly)


def _groups(columns: Columns) -> dict[str, dict[int, int]]:
    """The free columns by the prefix and the number of their names, if all have both."""
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for column in columns.free if columns.named else ():
        number = words.numbered(columns.names[column])
        is_negative = number and number[0].replace("_", "") in ("-", "t-", "time-")
        if number is None or is_negative or number[1] in groups[number[0]]:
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
