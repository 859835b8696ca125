"""Columns with one entry for a whole series: static values, and the targets if there are several.

Both can stand beside the series, in a file of labels or in a table of events, and both can have
gaps, so they are read in one way. Until `_sorting_out.py` parts them, `SeriesSet.static` holds
them all, and `target_names` says which are targets.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from otwnet.data._labels import from_spreadsheet
from otwnet.data._series import SeriesSet, changed
from otwnet.data._static import Static, static_column
from otwnet.data.reading._numbers import Numbers, is_missing, is_number
from otwnet.data.reading._options import DESCRIBED, Column

Described = dict[str, np.ndarray]  # by a role and a name, as in "static age" or "target Brix"

_ZERO_PADDED = re.compile(r"0\d+")


def is_described(role: str) -> bool:
    return role.partition(" ")[0] in DESCRIBED


def is_name(wanted: Column) -> bool:
    """As opposed to a position."""
    return isinstance(wanted, str) and wanted not in ("first", "last")


def column_of(
    cells: Sequence[str], role: str, numbers: Numbers, line: Callable[[int], int]
) -> np.ndarray:
    """A column of `Static`. The word "none" may be a category, and so may "007"."""
    parsed: dict[str, Any] = {}
    for index, cell in enumerate(cells):
        if cell in parsed:
            continue
        if is_number(cell) and not _ZERO_PADDED.fullmatch(cell):
            parsed[cell] = numbers.cell(cell, line(index))
            if np.isinf(parsed[cell]):
                cause = f"{role.partition(' ')[2]!r} is infinity. Correct it, or leave it empty."
                raise numbers.source.error(cause, line(index))
        else:
            is_gap = is_missing(cell) and cell.lower() != "none"
            parsed[cell] = None if is_gap else from_spreadsheet(cell)
    return static_column([parsed[cell] for cell in cells], role.partition(" ")[2])


def described(series: SeriesSet, found: Mapping[str, np.ndarray]) -> SeriesSet:
    """`series` with the columns that were `found`, in place of any of the same name."""
    if not found:
        return series
    pairs = [role.split(" ", 1) for role in found]
    columns = {name: x for (_, name), x in zip(pairs, found.values(), strict=True)}
    targets = [*(series.target_names or ()), *(name for role, name in pairs if role == "target")]
    return changed(
        series,
        static=Static((series.static.columns if series.static else {}) | columns),
        target_names=list(dict.fromkeys(targets)) or None,
    )


def as_found(series: SeriesSet) -> Described:
    """The inverse of `described`."""
    columns, targets = series.static.columns if series.static else {}, series.target_names or ()
    return {f"{'target' if x in targets else 'static'} {x}": columns[x] for x in columns}
