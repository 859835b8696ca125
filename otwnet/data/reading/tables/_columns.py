"""The columns of a table, while they are given their roles one by one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

from otwnet.data._labels import UNSEEN, encode, name_some
from otwnet.data.reading._numbers import BLANK, has_decimals, is_missing, is_number
from otwnet.data.reading._source import Column, Source
from otwnet.data.reading.tables._rows import Roles, Row
from otwnet.data.reading.tables._vocabulary import has_digit, plain


class Columns:
    """`free` lists the columns without a role; `roles` gathers the roles."""

    def __init__(self, rows: list[Row], names: list[str] | None, source: Source) -> None:
        self.rows, self.source, self.named = rows, source, names is not None
        widths = Counter(row.filled for row in rows)
        usual, count = max(widths.items(), key=lambda item: (item[1], item[0]))
        self.ragged = names is None and len(rows) - count > (len(rows) > 3)
        if names is None:
            width = max(widths) if self.ragged else usual
        else:  # a delimiter at the end of each line makes a column with no name and no cells
            width = max(Row(0, names).filled, min(len(names), max(widths)))
        self.names = (names or [""] * width)[:width]
        self.plain_names = [plain(name) for name in self.names] if names else self.names
        self.free = list(range(width))
        self.roles = Roles(width)
        self.settled: set[str] = set()

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def has_text(self, column: int) -> bool:
        """Whether words outnumber numbers. NA and None are words if there is nothing else."""
        cells = self.cells(column)
        if present := list(islice((cell for cell in cells if not is_missing(cell)), 50)):
            # Beside decimals, cells such as (2.5) or 2.5- are faulty values, to be reported.
            if all(map(has_digit, present)) and has_decimals(present):
                return False
            return 2 * sum(map(is_number, present)) < len(present)
        return len({cell.upper() for cell in set(cells) - BLANK}) > (column != 0)

    def repeats(self, column: int) -> bool:
        return len(set(self.cells(column))) < len(self.rows)

    def has_classes(self, column: int) -> bool:
        return bool((encode(self.cells(column), self.source.classes) != UNSEEN).any())

    def called(self, names: Iterable[str]) -> list[int]:
        """The free columns with one of these names, in the order of the names."""
        rank = {name: position for position, name in enumerate(names)} if self.named else {}
        found = [column for column in self.free if self.plain_names[column] in rank]
        return sorted(found, key=lambda column: rank[self.plain_names[column]])

    def describe(self, columns: Iterable[int]) -> str:
        return name_some(self.names[column] or f"column {column}" for column in columns)

    def find(self, wanted: Column, key: str) -> int:
        """The column that a setting means. A name in the header beats a keyword."""
        if isinstance(wanted, str):
            for names, name in ((self.names, wanted), (self.plain_names, plain(wanted))):
                if self.named and name in names:
                    return names.index(name)
            if wanted in ("first", "last"):
                return (self.free or [0])[0 if wanted == "first" else -1]
        elif type(wanted) is int and -len(self.names) <= wanted < len(self.names):
            return wanted % len(self.names)
        has = f"The columns are {name_some(self.names, 8)}" if self.named else "It has no header"
        raise self.source.error(
            f"data.{key}={wanted} is not a column of the file. {has}. Give a name, first, last, "
            f"or an index from 0 to {len(self.names) - 1}."
        )

    def assign(self, role: str, column: int | None) -> None:
        """Give `role` to a column, or to none."""
        self.settled.add(role)
        if column is None:
            return
        if column not in self.free:
            raise self.source.error(
                f"{self.describe([column])} is given two roles. Check data.{role}_column."
            )
        self.free.remove(column)
        self.roles.keys[role] = column
        if role == "id" and self.names[column] and not self.names[column].startswith("Unnamed"):
            self.roles.id_name = self.names[column]

    def drop(self, columns: Sequence[int], *, quietly: bool = False) -> None:
        if columns and not quietly:
            self.source.warn(
                f"ignoring {self.describe(columns)}. data.value_columns chooses the values."
            )
        unwanted = set(columns)
        self.free = [column for column in self.free if column not in unwanted]

    def choose_label(self, candidates: list[int]) -> None:
        """Take the labels from the only one of `candidates` that can hold them."""
        if "label" in self.settled or not candidates:
            return
        fitting = [column for column in candidates if self.has_classes(column)] or candidates
        if len(fitting) > 1:
            raise self.source.error(
                f"the labels could be in any of {self.describe(fitting)}. "
                "Set data.label_column to one of them, or to none."
            )
        self.assign("label", fitting[0])
