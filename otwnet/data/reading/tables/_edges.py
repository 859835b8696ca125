"""Whether a column of numbers at the edge of a table holds labels or ids, when no name says so."""

from enum import IntEnum

from otwnet.data._labels import UNSEEN, encode, parse_label
from otwnet.data.reading._numbers import BLANK, has_decimals, is_number, rough_value, with_point
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import Row


class Likeness(IntEnum):
    NONE = 0
    POSSIBLE = 1  # could be labels, but looks no different from the values
    LIKELY = 2  # one whole number throughout, beside decimals
    CLEAR = 3  # a few whole numbers, beside decimals or far more varied values


class Edge:
    """The first or last of `columns`, compared with its neighbours."""

    def __init__(self, rows: list[Row], columns: list[int], side: int, source: Source) -> None:
        self.cells = [row.cell(columns[side]) for row in rows]
        self.count = len(rows)
        filled = [cell for cell in self.cells if cell not in BLANK]
        self.distinct = len(set(map(parse_label, filled)))
        self.whole = 2 * len(filled) > self.count and not has_decimals(filled)
        self.plainly_whole = self.whole and not any("." in cell or "," in cell for cell in filled)
        known = encode(map(with_point, self.cells), source.classes) != UNSEEN
        self.known = float(known.mean())

        inward = columns[1:] if side == 0 else columns[-2::-1]
        inner = inward[: max(1, len(inward) - 1) : max(1, len(inward) // 8)]
        self.beside_decimals = has_decimals(row.cell(i) for row in rows[:50] for i in inner)
        beside = {row.cell(inward[0]) for row in rows} - BLANK
        self.same_as_neighbour = beside == set(filled)
        self.less_varied = 2 * self.distinct <= min(len(beside), len(filled))

    @property
    def likeness(self) -> Likeness:
        if not self.whole:
            fractions = self.less_varied and 1 < self.distinct <= self.count / 4
            return Likeness.POSSIBLE if fractions else Likeness.NONE
        if self.distinct > 1 and (self.beside_decimals or self.less_varied):
            return Likeness.CLEAR
        # Many series start at zero, or stay at their first value for a while.
        like_a_start = (self.count > 4 and self.cells[0] == "0") or self.same_as_neighbour
        if self.beside_decimals and self.plainly_whole and not like_a_start:
            return Likeness.LIKELY
        few = self.distinct <= 5 if self.count >= 20 else self.distinct < max(self.count, 3)
        return Likeness.POSSIBLE if few else Likeness.NONE

    @property
    def counts_rows(self) -> bool:
        numbers = [rough_value(cell) for cell in self.cells]
        return any(numbers == list(range(start, start + self.count)) for start in (0, 1))


def _spare(columns: list[int], source: Source) -> int | None:
    """How many columns the model leaves over for other things, if it takes one length only."""
    return len(columns) - source.fixed_length if source.fixed_length else None


def starts_with_ids(rows: list[Row], columns: list[int], source: Source, labelled: bool) -> bool:
    """Whether the first of `columns` numbers the series. `labelled`: the labels are elsewhere."""
    spare = _spare(columns, source)
    if len(columns) < 3 or (spare is not None and spare < 1):
        return False
    first = Edge(rows, columns, 0, source)
    if not first.whole or first.distinct < first.count:
        return False
    if not labelled:
        others = (Edge(rows, columns[1:], side, source) for side in (0, -1))
        labelled = spare != 1 and any(
            (edge.likeness is Likeness.CLEAR and edge.distinct < edge.count) or edge.known == 1
            for edge in others
        )
    stands_out = first.beside_decimals and first.count > 3
    if not (first.counts_rows and first.count > 2) and not stands_out:
        return labelled and spare in (1, 2) and first.counts_rows
    if labelled or first.count > 100:
        return True
    # One series of each class looks just like a column of ids.
    if source.preprocessor:
        return first.known < 1 and not source.needs_labels
    return first.count > 4 and not source.needs_labels and not source.has_archive_suffix


def label_side(table: Columns, *, expected: bool) -> int | None:
    """0 if the first free column has the labels, -1 if the last has, None if neither has.

    Labels are `expected` in text without a header. Elsewhere they need better evidence.
    """
    source, columns = table.source, [*table.free[:-1], -1] if table.ragged else table.free
    if len(columns) < 2:
        return None
    spare, is_ucr = _spare(columns, source), source.has_archive_suffix
    if source.numeric_targets and not source.has_labels_elsewhere:
        return _target_side(table, spare, is_ucr and expected)
    edges = {side: _edge(table, columns, side) for side in (0, -1)}
    weights = {side: _weight(edge, spare, source) for side, edge in edges.items()}
    # The files of a set may have their classes in their names, so none is forced to hold labels.
    is_alone = not source.siblings and not source.has_labels_elsewhere
    is_needed = source.needs_labels and is_alone
    is_archive = is_ucr and is_alone and not source.preprocessor
    if is_archive and edges[0].whole and (is_needed or len(table.rows) < 20):
        weights[0] = max(weights[0], Likeness.POSSIBLE)

    best = max(weights.values())
    sides = [side for side in edges if weights[side] == best]
    which = " and the ".join(names := ["last" if side else "first" for side in sides])
    is_weak = best == Likeness.POSSIBLE and not is_needed and not (expected and is_alone)
    if best == Likeness.NONE or is_weak:
        return None
    if source.has_labels_elsewhere and not source.preprocessor:
        if best == Likeness.CLEAR:
            source.warn(
                f"reading the {which} column as values, though it looks like labels. Set "
                "data.label_column to it, or to none."
            )
        return None
    if best > Likeness.POSSIBLE or is_needed or is_archive:
        if is_ucr or len(sides) == 1:
            return sides[0]
        if edges[0].plainly_whole != edges[-1].plainly_whole:
            return 0 if edges[0].plainly_whole else -1
    raise table.ask_for_label(f"the {which} column could hold labels or values", [*names, "none"])


def _edge(table: Columns, columns: list[int], side: int) -> Edge:
    """In a file that is sorted by class, or is one class of a set, the head shows one label."""
    edge = Edge(table.rows, columns, side, table.source)
    if edge.whole and edge.distinct == 1 and not table.source.fixed_length:
        later = [row for row in table.later_rows if is_number(row.cell(columns[side]))]
        if len({parse_label(row.cell(columns[side])) for row in later + table.rows[:1]}) > 1:
            return Edge(table.rows + later, columns, side, table.source)
    return edge


def _target_side(table: Columns, spare: int | None, is_ucr: bool) -> int | None:
    """A target looks like any other value, so only a convention or the user can place it."""
    source = table.source
    if spare == 0 or (not source.needs_labels and spare is None):
        return None
    if is_ucr:
        return 0
    keys = ["first", "last"] if source.needs_labels else ["first", "last", "none"]
    raise table.ask_for_label("no column is named as the target", keys)


def _weight(edge: Edge, spare: int | None, source: Source) -> int:
    """The evidence of the column itself, corrected by what the model knows."""
    likeness = edge.likeness
    if source.preprocessor is None:
        return likeness
    known = edge.known == 1 or (edge.known > 0.5 and edge.whole)
    if spare is None:
        if not known:
            return Likeness.POSSIBLE if likeness is Likeness.CLEAR else Likeness.NONE
        several = edge.known == 1 and edge.count > 4 and edge.distinct > 1
        return max(likeness, Likeness.LIKELY if several else Likeness.POSSIBLE)
    if spare < 1:  # labels here mean that the series are too short, which is reported later
        return likeness if known and likeness is Likeness.CLEAR and edge.count > 4 else 0
    if known:
        return likeness + len(Likeness)
    return likeness if likeness > Likeness.POSSIBLE else Likeness.NONE
