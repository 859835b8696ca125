"""The columns of a table, while they are given their roles one by one."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, filterfalse, islice
from typing import Any
from unicodedata import normalize

import numpy as np

from otwnet.data._labels import UNSEEN, encode, name_some
from otwnet.data._series import CompoundId
from otwnet.data.reading._numbers import (
    BLANK,
    Numbers,
    has_decimals,
    is_missing,
    is_number,
    rough_value,
)
from otwnet.data.reading._options import DESCRIBED, Column, listed
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading._times import looks_like_time
from otwnet.data.reading._wildcards import is_wildcard, matching
from otwnet.data.reading.tables._rows import Roles, Row
from otwnet.data.reading.tables._vocabulary import SESSIONS, has_digit, plain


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
        self.decimals = Numbers(source)  # until the values have shown their decimal mark
        self.captions: list[Row] = []  # the rows above the data, where a column is a series
        self.look_further: Callable[[], list[Row]] = list
        self.aliases: dict[int, str] = {}  # of the columns that a wildcard picked
        self._cells: dict[int, list[str]] = {}
        self._has_text: dict[int, bool] = {}
        self.forget_roles()

    def forget_roles(self) -> None:
        self.free = list(range(len(self.names)))
        self.roles = Roles(len(self.names), first_line=self.rows[0].line)
        self.settled: set[str] = set()
        self.spare_ids: list[int] = []  # named like ids, beside the one that has the role
        self._ignored: list[int] = []

    @cached_property
    def later_rows(self) -> list[Row]:
        """Some rows from beyond the head, and from the other files of the input."""
        return self.look_further()

    def cells(self, column: int) -> list[str]:
        if column not in self._cells:
            self._cells[column] = [normalize("NFC", row.cell(column)) for row in self.rows]
        return self._cells[column]

    def numbers(self, column: int, most: int | None = None) -> np.ndarray:
        return np.array([rough_value(cell) for cell in self.cells(column)[:most]])

    def part(self, rows: list[Row], columns: list[int]) -> np.ndarray:
        return np.array([[rough_value(row.cell(column)) for column in columns] for row in rows])

    def codes(self, *columns: int) -> np.ndarray:
        """A number for each row, which is the same where these columns are."""
        index: dict[object, int] = {}
        rows = zip(*map(self.cells, columns), strict=True) if columns else [()] * len(self.rows)
        return np.array([index.setdefault(cells, len(index)) for cells in rows])

    def distinct(self, *columns: int) -> int:
        return int(self.codes(*columns).max()) + 1

    def is_whole(self, column: int) -> bool:
        """Whether the column has numbers, and none of them has decimals."""
        present = filterfalse(is_missing, self.cells(column))
        first = next(present, "")
        return all(rough_value(cell).is_integer() for cell in chain([first], present))

    def splitter(self) -> int | None:
        """A column of few values without which two rows would have the same id and time."""
        about = ("label", "group", *DESCRIBED)
        place = [i for role, i in self.roles.keys.items() if role.split()[0] not in about]
        count, places = len(self.rows), self.distinct(*place)
        for column in self._ignored + self.roles.values[:20] if places < count else ():
            is_discrete = self.has_text(column) or self.is_whole(column)
            is_crossed = self.distinct(column) <= count / places + 1 and places > 1
            if is_discrete and is_crossed and self.distinct(*place, column) == count:
                return column
        return None

    def has_text(self, column: int) -> bool:
        """Whether words outnumber numbers. NA and None are words if there is nothing else."""
        if column not in self._has_text:
            self._has_text[column] = self._is_mostly_text(column)
        return self._has_text[column]

    def _is_mostly_text(self, column: int) -> bool:
        cells = self.cells(column)
        if present := list(islice((cell for cell in cells if not is_missing(cell)), 50)):
            # Beside decimals, cells such as (2.5) or 2.5- are faulty values, to be reported.
            if all(map(has_digit, present)) and has_decimals(present):
                return False
            return 2 * sum(map(is_number, present)) < len(present)
        return len({cell.upper() for cell in set(cells) - BLANK}) > (column != 0)

    def has_times(self, column: int) -> bool:
        return all(looks_like_time(row.cell(column)) for row in self.rows[:20])

    def repeats(self, column: int) -> bool:
        return len(set(self.cells(column))) < len(self.rows)

    def has_classes(self, column: int, share: float = 0.0) -> bool:
        """Whether more than `share` of the cells are classes of the model."""
        classes = self.source.classes
        return bool(classes and (encode(self.cells(column), classes) != UNSEEN).mean() > share)

    def called(self, names: Iterable[str]) -> list[int]:
        """The free columns with one of these names, in the order of the names."""
        rank = {name: position for position, name in enumerate(names)} if self.named else {}
        found = [column for column in self.free if self.plain_names[column] in rank]
        return sorted(found, key=lambda column: rank[self.plain_names[column]])

    def describe(self, columns: Iterable[int]) -> str:
        return name_some(self.names[column] or f"column {column}" for column in columns)

    def key(self, *columns: int) -> Any:
        """How a setting names the columns: by name if that is plain, and otherwise by index."""
        names = [self.names[column] for column in columns]
        pairs = zip(names, columns, strict=True)
        keys = [name if name and self.names.count(name) == 1 else i for name, i in pairs]
        return keys if len(keys) > 1 else keys[0]

    def given(self, key: str) -> list[int]:
        """The columns that a setting names, but for those that this file need not have."""
        wanted = listed(getattr(self.source.options, key))
        if key == "value_columns":
            picked = [matching(str(x), self.names) if is_wildcard(x) else {} for x in wanted]
            self.aliases = {i: alias for some in picked for i, alias in some.items()}
            wanted = [x for one, some in zip(wanted, picked, strict=True) for x in some or [one]]
        if key in self.source.optional:
            known = {*self.plain_names, "first", "last"}
            wanted = [x for x in wanted if not isinstance(x, str) or plain(x) in known]
        return [self.find(column, key) for column in wanted]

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

    def assign(self, role: str, column: int | None, *, shared: bool = False) -> None:
        """Give `role` to a column, or to none. If `shared`, the column may have another too."""
        self.settled.add(role)
        if column is None:
            return
        if column not in self.free and not shared:
            raise self.source.error(
                f"{self.describe([column])} is given two roles. Check data.{role}_column."
            )
        self.drop([column], quietly=True)
        self.roles.keys[role] = column

    def assign_ids(self, ids: list[int]) -> None:
        """Let `ids` name a series together, in place of any columns that did."""
        keys = self.roles.keys
        self.roles.keys = {role: keys[role] for role in keys if not role.startswith("id")}
        self.settled.add("id")
        for part, column in enumerate(ids, start=1):
            self.assign("id" if part == 1 else f"id {part}", column, shared=True)
        names = [self.names[i] if not self.names[i].startswith("Unnamed") else "" for i in ids]
        names = [name or ("id" if i == 1 else f"id_{i}") for i, name in enumerate(names, 1)]
        self.roles.id_name = CompoundId.of(names or ["id"])

    def drop(self, columns: Sequence[int], *, quietly: bool = False) -> None:
        self._ignored += [] if quietly else columns
        unwanted = set(columns)
        self.free = [column for column in self.free if column not in unwanted]

    def report(self) -> None:
        """Tell what became of the columns, now that all have their roles."""
        roles, source = self.roles, self.source
        used = {*roles.values, *(column % roles.width for column in roles.keys.values())}
        parts: dict[str, list[int]] = {}
        for role, column in roles.keys.items():
            parts.setdefault(role.split()[0], []).append(column % roles.width)
        named = [f"{role}: {self.describe(some)}" for role, some in parts.items()]
        named.append(f"values ({len(roles.values):,}): {self.describe(roles.values)}")
        source.note("columns", "; ".join(named))
        if unused := [i for i in range(roles.width) if i not in used and any(self.cells(i))]:
            source.note("ignored", self.describe(unused))
        people = [i for i in unused if self.plain_names[i].removesuffix("_id") in SESSIONS]
        is_told = source.preprocessor or source.options.group_column or source.options.group_pattern
        if not is_told and (people := [i for i in people if 1 < self.distinct(i) < len(self.rows)]):
            source.warn(
                f"the values of {self.describe(people[:1])} recur. If several series are from one "
                f"of them, scores are too good without data.group_column={self.key(people[0])}."
            )
        if ignored := [column for column in self._ignored if column not in used]:
            has_few = any(2 * self.distinct(column) <= len(self.rows) for column in ignored[:5])
            more = ", and data.channel_column can say which channel a row holds" * has_few
            source.warn(
                f"ignoring {self.describe(ignored)}. data.value_columns chooses the values{more}."
            )

    def choose_label(self, candidates: list[int]) -> None:
        """Take the labels from the only one of `candidates` that can hold them."""
        if "label" in self.settled or not candidates:
            return
        fitting = [column for column in candidates if self.has_classes(column)] or candidates
        if len(fitting) > 1:
            doubt = f"the labels could be in any of {self.describe(fitting)}"
            are_targets = self.source.numeric_targets and not self.source.preprocessor
            together = [self.key(*fitting)] * (are_targets and len(fitting) <= 8)
            raise self.ask_for_label(doubt, [*map(self.key, fitting[:4]), *together, "none"])
        self.assign("label", fitting[0])

    def ask_for_label(self, doubt: str, keys: Sequence[Any]) -> Exception:
        def meaning(key: Any) -> str:
            if isinstance(key, list):
                return "a target in each"
            return "no labels" if key == "none" else "labels there"

        return self.source.ask(doubt, [Reading(meaning(x), {"label_column": x}) for x in keys])
