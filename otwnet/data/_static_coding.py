"""From static values as they come (numbers, categories, gaps) to the matrix that a network takes.

A number becomes itself and a ramp between each two of some quantiles, so that even a linear head
can follow a curve, and a wild value does not flatten the rest. A category becomes a mark for each
of its kinds. A gap counts as the average, and has a mark of its own if training had any.

What counts is often how two numbers compare, as do the intervals before and after a heartbeat. So
the sum and the difference of two that tell of the targets are coded as numbers too.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, Self

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._offsets import CONSTANT
from otwnet.data._static import Static

LENGTH = "series length"  # how explanations name it
MOST_RAMPS, SERIES_A_RAMP = 8, 10
MOST_MARKS = 256  # for the commonest kinds of a category; one that occurs once can teach nothing
MOST_PAIRED = 4  # numbers, of which every two are compared
LEAST_CONTRAST = 1e-3  # of two standardised numbers; with less they are one, in other units
FAR = 3.0  # times its range in training: a number so far outside that is pointed out
BOUNDLESS = 1e30


@dataclass(frozen=True)
class Column:
    """One static value. Each of its features is a row of `features`.

    A row is `start, width, low, high, mean, scale`. The feature is `(value - start) / width`, held
    between `low` and `high`, or with a width of 0 whether `value == start`. A last row with a
    negative width marks gaps. Less `mean` and times `scale`, the variances add up to 1.
    """

    name: str
    features: list[list[float]]
    categories: list[str] | None = None  # whose indices are the values
    extent: list[float] | None = None  # of a number in training
    mix: list[Any] | None = None  # the places of two other columns, and the factor of each

    @classmethod
    def of_numbers(cls, name: str, values: np.ndarray) -> Self:
        known = values[~np.isnan(values)]
        if not len(known):
            return cls._scaled(name, values, [])
        low, high = float(known.min()), float(known.max())
        shapes = []
        if high - low > CONSTANT * abs(high):
            count = min(MOST_RAMPS, max(2, len(known) // SERIES_A_RAMP))
            knots = np.unique(np.quantile(known, np.linspace(0, 1, count + 1), method="nearest"))
            ramps = [[a, b - a, 0.0, 1.0] for a, b in pairwise(knots)]
            # The line varies about as much as all the ramps together.
            line = [known.mean(), known.std() * (6 / len(ramps)) ** 0.5, -BOUNDLESS, BOUNDLESS]
            shapes = [line, *ramps] if len(ramps) > 1 else [line]
        return cls._scaled(name, values, shapes, extent=[low, high] if shapes else None)

    @classmethod
    def of_categories(cls, name: str, values: np.ndarray) -> Self:
        counts = Counter(value for value in values.tolist() if value is not None)
        categories = sorted(counts)
        common = sorted(range(len(counts)), key=lambda index: -counts[categories[index]])
        marks = [[i, 0.0, 0.0, 1.0] for i in common[:MOST_MARKS] if counts[categories[i]] > 1]
        return cls._scaled(name, _indices(values, categories), marks, categories=categories)

    @classmethod
    def _scaled(cls, name: str, values: np.ndarray, shapes: list[list[Any]], **more: Any) -> Self:
        is_gap = np.isnan(values)
        if is_gap.any() or not shapes:  # every column has a feature, if only a silent one
            shapes = [*shapes, [0.0, -1.0, 0.0, 1.0]]
        table = np.array([[*shape, 0.0, 1.0] for shape in shapes], dtype=np.float64)
        some = slice(None, None, -(-len(values) * len(table) // (1 << 24)))
        found, is_gap = _features(values[some, None], table.T, np), is_gap[some]
        table[:, 4] = found.sum(0) / np.where(table[:, 1] < 0, len(found), max(1, (~is_gap).sum()))
        variance = _features(values[some, None], table.T, np).var(0).sum()
        table[:, 5] = variance**-0.5 if variance > 1e-12 else 0.0
        return cls(name, table.tolist(), **more)


@dataclass(frozen=True)
class StaticCoding:
    """The user's `columns`, then mixes of those, then with `has_length` the length's logarithm."""

    columns: list[Column]
    has_length: bool = False

    @classmethod
    def fit(cls, static: Static | None, lengths: np.ndarray | None) -> Self | None:
        """From those of the training series; None if there is neither."""
        columns = [
            Column.of_numbers(name, static.numbers(name))
            if static.is_numeric(name)
            else Column.of_categories(name, static.categories(name))
            for name in (static.names if static is not None else ())
            if static is not None
        ]
        if lengths is not None:
            columns.append(Column.of_numbers(LENGTH, np.log(lengths)))
        return cls(columns, lengths is not None) if columns else None

    def with_pairs(self, static: Static, telling: Sequence[int]) -> Self:
        """Also comparing the first numbers among the columns `telling`, as `static` has them."""
        given, numbers = self.given, self.numbers(static, len(static))[0]
        smooth = [i for i in telling if i < len(given) and given[i].extent and self.sizes[i] > 2]
        mixes = []
        for pair in combinations(sorted(smooth[:MOST_PAIRED]), 2):
            units = 1 / np.nanstd(numbers[:, pair], 0)
            for factors in (units, units * [1, -1]):
                values = (numbers[:, pair] * factors).sum(1)
                known = values[~np.isnan(values)]
                if len(known) and known.std() > LEAST_CONTRAST:
                    mixes.append(
                        replace(Column.of_numbers("", values), mix=[*pair, *factors.tolist()])
                    )
        return replace(self, columns=[*given, *mixes, *self.columns[len(given) :]])

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        return cls([Column(**column) for column in state["columns"]], state["has_length"])

    @cached_property
    def given(self) -> list[Column]:
        """The columns that must come with the series."""
        return [one for one in self.columns[: len(self.columns) - self.has_length] if not one.mix]

    def extends(self, other: "StaticCoding") -> bool:
        """Whether it is the `other` coding, but perhaps for the length."""
        return self.columns[: len(self.columns) - self.has_length] == other.columns

    @property
    def sizes(self) -> list[int]:
        """How many features each column has."""
        return [len(column.features) for column in self.columns]

    def numbers(
        self, static: Static | None, count: int, where: Callable[[int], str] = "X[{}]".format
    ) -> tuple[np.ndarray, frozenset[tuple[str, str | None]]]:
        """The `given` columns as `(count, columns)`, and what is strange in them.

        That is the name of a column with each new category, or with None for a number far out.
        """
        names, strange = [column.name for column in self.given], set[tuple[str, str | None]]()
        numbers = np.empty((count, len(names)))
        if not names:
            return numbers, frozenset()
        if static is None:
            raise InputError(
                f"The model takes the static values {name_some(names, 12)}, and these series have "
                "none. Give them as static= in Python, or as columns of those names in the file."
            )
        static = static.named(names)
        for column, values in zip(self.given, numbers.T, strict=True):
            if column.categories is not None:
                kinds = static.categories(column.name)
                values[:] = _indices(kinds, column.categories)
                strange |= {(column.name, new) for new in kinds[np.isnan(values)] if new}
                continue
            values[:] = static.numbers(column.name, where)
            if column.extent:
                low, high = column.extent
                if (abs(values - (low + high) / 2) > (FAR + 0.5) * (high - low)).any():
                    strange.add((column.name, None))
        return numbers, frozenset(strange)

    def features(self, numbers: Any, lengths: Any, xp: Any = np) -> Any:
        """`(N, features)` float64. `xp` is numpy or, for an exported graph, torch."""
        parts = [numbers] if self.given else []
        parts += [xp.log(lengths)[:, None]] if self.has_length else []
        values, (places, factors, table) = xp.concatenate(parts, 1), map(xp.asarray, self._table)
        mixed = values[:, places[0]] * factors[0] + values[:, places[1]] * factors[1]
        return _features(mixed, table, xp)

    def without_each(self, numbers: np.ndarray, length: int) -> dict[str, np.ndarray]:
        """The features of one series' `numbers`, with each value in turn made an average one."""
        found, owners = {}, np.repeat(np.arange(len(self.columns)), self.sizes)
        for index, column in enumerate(self.columns):
            if not column.mix:
                usual = numbers.copy()
                if column.extent and index < len(self.given):  # for the mixes that it is in
                    usual[:, index] = column.features[0][0]
                found[column.name] = self.features(usual, np.array([length]))[0] * (owners != index)
        return found

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each feature: the two values that it is of, their factors, and its row."""
        own = (min(index, len(self.given)) for index in range(len(self.columns)))
        mixes = [one.mix or [at, at, 1, 0] for one, at in zip(self.columns, own, strict=True)]
        mixed = np.repeat(np.array(mixes, dtype=np.float64), self.sizes, 0).T.copy()
        rows = [row for column in self.columns for row in column.features]
        return mixed[:2].astype(np.int64), mixed[2:], np.array(rows).T.copy()


def _features(values: Any, table: Any, xp: Any) -> Any:
    start, width, low, high, mean, scale = table
    ramps = xp.minimum(xp.maximum((values - start) / xp.where(width > 0, width, 1.0), low), high)
    known = xp.where(width > 0, ramps, xp.where(values == start, high * (width == 0), 0.0))
    return (xp.where(values == values, known, xp.where(width < 0, 1.0, mean)) - mean) * scale


def _indices(values: np.ndarray, categories: Sequence[str]) -> np.ndarray:
    """NaN for a gap, and for a category that training did not have."""
    index = {category: place for place, category in enumerate(categories)}
    return np.array([index.get(value, np.nan) for value in values.tolist()], dtype=np.float64)
