"""Static values: what describes a whole series, such as an age or a load."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import identity, label_text, name_some
from otwnet.data._limits import MAX_MAGNITUDE

_TRUTHS = {"true": "True", "false": "False"}
_AS_NUMBERS = {None: np.nan, "none": np.nan, "true": 1, "false": 0}


@dataclass(frozen=True, eq=False)
class Static:
    """Named columns, each with an entry for each series.

    Numbers are float64, with NaN for a gap. Categories are objects: text, with None for a gap.
    A few series do not show which of the two a column is, so a model that knows asks for
    `numbers` or `categories`.
    """

    columns: dict[str, np.ndarray]
    is_named: bool = True  # if not, the names only count the columns of an array

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> "Static":
        """From `(N, S)`, with the names `static_0`, `static_1` and so on."""
        names = (f"static_{index}" for index in range(matrix.shape[1]))
        return cls({x: static_column(y, x) for x, y in zip(names, matrix.T, strict=True)}, False)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, rows: np.ndarray | slice) -> "Static":
        return replace(self, columns={name: x[rows] for name, x in self.columns.items()})

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def is_numeric(self, name: str) -> bool:
        return self.columns[name].dtype != object

    def gaps(self, name: str) -> np.ndarray:
        column = self.columns[name]
        return np.isnan(column) if self.is_numeric(name) else np.equal(column, np.array(None))

    def categories(self, name: str) -> np.ndarray:
        """A column as categories, whatever it holds."""
        column = self.columns[name]
        return _categories(column.tolist()) if self.is_numeric(name) else column

    def numbers(self, name: str, where: Callable[[int], str] = "X[{}]".format) -> np.ndarray:
        """A column as numbers; `where` names a series whose entry is none."""
        if self.is_numeric(name):
            return self.columns[name]
        numbers = np.empty(len(self))
        for index, text in enumerate(self.columns[name]):
            try:
                numbers[index] = _AS_NUMBERS.get(text and text.lower(), text)
            except ValueError:
                raise InputError(
                    f"{where(index)}: the static value {name!r} must be a number, as it was in "
                    f"training; got {text!r}. Correct it, or leave it empty."
                ) from None
        return _checked(numbers, name)

    def named(self, names: Sequence[str]) -> "Static":
        """The columns `names` of a model, in that order. Those of an array go by position."""
        if not self.is_named and len(names) != len(self.columns):
            raise InputError(
                f"The model takes {len(names)} static values ({name_some(names, 12)}), and the "
                f"array of them has {len(self.columns)} columns."
            )
        if not self.is_named:
            return Static(dict(zip(names, self.columns.values(), strict=True)))
        if lacking := [name for name in names if name not in self.columns]:
            raise InputError(
                f"The static values lack {name_some(lacking, 12)}, which the model takes. They "
                f"have {name_some(self.columns, 12)}."
            )
        return replace(self, columns={name: self.columns[name] for name in names})


def static_column(values: Any, name: str, *, is_category: bool = False) -> np.ndarray:
    """A column of `Static`: numbers if all the `values` that are no gaps are numbers."""
    array = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if array.dtype.kind in "fiu" and not is_category:
        return _checked(array.astype(np.float64), name)
    items = [x.item() if isinstance(x, np.generic) else x for x in array.tolist()]
    are_plain = all(isinstance(x, Real | str | bytes | None) for x in items)
    if array.dtype.kind in "cmM" or not are_plain:
        raise InputError(
            f"The static value {name!r} must be one number or one category for each series. "
            "Turn a date or a duration into a number."
        )
    if is_category or any(isinstance(x, bool | str | bytes) for x in items):
        return _categories(items)
    return _checked(np.array(items, dtype=np.float64), name)


def _categories(items: Iterable[Any]) -> np.ndarray:
    return np.array([_category(item) for item in items], dtype=object)


def _category(item: Any) -> str | None:
    """One spelling for 7, 7.0 and "7", and for True and "TRUE"."""
    if item is None or item != item:
        return None
    text = label_text(identity(item.decode(errors="replace") if isinstance(item, bytes) else item))
    return _TRUTHS.get(text.lower(), text) or None


def _checked(numbers: np.ndarray, name: str) -> np.ndarray:
    if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
        raise InputError(
            f"The static value {name!r} of series {huge.argmax() + 1} is {numbers[huge][0]:g}. "
            "Correct it, or write NaN for a missing value."
        )
    return numbers


def join_static(parts: Sequence[Static | None], source: object) -> Static:
    """One after the other. A column that has text in any part is of categories."""
    given = [part for part in parts if part is not None]
    if len(given) < len(parts) or any(set(x.columns) != set(given[0].columns) for x in given):
        raise InputError(
            f"{source}: only some series have the static values {name_some(given[0].columns)}."
        )
    columns = {}
    for name in given[0].columns:
        are_numbers = all(part.is_numeric(name) for part in given)
        columns[name] = np.concatenate(
            [part.columns[name] if are_numbers else part.categories(name) for part in given]
        )
    return replace(given[0], columns=columns)
