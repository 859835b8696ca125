"""Header rows that hold numbers, such as times or wavelengths, and so look like series."""

import numpy as np

from otwnet.data._labels import identity
from otwnet.data.reading._described import is_name
from otwnet.data.reading._numbers import has_decimals, is_number, is_text, rough_value
from otwnet.data.reading._options import listed
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading.tables._rows import Row
from otwnet.data.reading.tables._vocabulary import KNOWN, LABELS, places_of, plain

SAMPLE = 100  # cells of a row that are enough to tell what kind of row it is
_EITHER = (Reading("a header", {"header": True}), Reading("a series", {"header": False}))


def starts_with_header(rows: list[Row], source: Source) -> bool:
    first, rest = rows[0], rows[1:]
    if _labels_columns(rows, source):
        return True
    words = (i for i, cell in enumerate(first.cells[:SAMPLE]) if is_text(cell) and rest)
    over_numbers = [i for i in words if _has_numbers(rest[:20], i)]
    if len(over_numbers) > 1 and 2 * len(over_numbers) >= first.filled:
        return True
    is_open = first.cells == ["0"] and source.options.header is None
    if is_open and all("." in row.cell(0) for row in rest[:20]):
        source.warn("reading the 0 at the top as a value. If it is a header, set data.header=true.")
    for _ in range(4):  # further axes would make the first look like one series among others
        if _is_axis(first) and is_further_header(first, rest, source.quietly()):
            rest = rest[1:]
    return _is_header_of_numbers([first, *rest], source)


def _has_numbers(rows: list[Row], column: int) -> bool:
    return all(is_number(row.cell(column)) for row in rows)


def starts_with_classes(rows: list[Row], start: int) -> bool:
    """Whether from column `start` on, the first row has a few whole numbers above decimals."""
    first, *rest = (row.cells[start:SAMPLE] for row in rows[:6])
    are_few = 2 * len(set(first)) <= len(first)
    return are_few and not has_decimals(first) and any(map(has_decimals, rest))


def _labels_columns(rows: list[Row], source: Source) -> bool:
    """Whether the first row is like `wavelength, 1, 2, 1, 2`: a class for each column."""
    first, rest, are_classes = rows[0], rows[1:], starts_with_classes(rows, 1)
    if source.options.layout == "columns":
        return bool(rest) and (are_classes or not is_number(first.cells[0]))
    return are_classes and len(rest) > 4 and not is_number(first.cells[0]) and _has_numbers(rest, 0)


def is_further_header(header: Row, rows: list[Row], source: Source) -> bool:
    """Whether the first of `rows` is a second axis, as wavenumbers are under wavelengths."""
    if len(rows) < 3:
        return False
    row, data = rows[0], rows[1:][-20:]
    caption, below = row.cells[0], [other.cell(0) for other in rows[1:]]
    named = (x for wanted in source.options.described.values() for x in wanted if is_name(x))
    is_named = plain(caption) in LABELS or any(places_of(str(x), [caption]) for x in named)
    if is_named and all(map(is_number, below[-20:])):
        return True
    if not _is_axis(row) or 2 * sum(map(_is_axis, data)) > len(data):
        return False
    if caption and (caption in below or identity(caption) in map(identity, source.classes)):
        return False
    is_odd = not is_number(caption) and (
        not caption or 2 * len(set(below)) <= len(below) or all(map(is_number, below))
    )
    steps = _steps(header)
    is_under_axis = _is_axis(header) and not (steps is not None and _counts(steps))
    if not caption and all(below):
        return True
    if is_odd:
        return _is_out_of_range(row, data) or (is_under_axis and len(_numbers(row)) >= 6)
    if not (is_under_axis and _is_out_of_range(row, data)):
        return False
    if is_number(caption):
        source.warn(f"taking {source.unit} {row.line} as a header too; see data.skip_rows.")
    return True


def _is_axis(row: Row) -> bool:
    """Rounding can make neighbours equal."""
    steps = np.diff(_numbers(row))
    moves = len(steps) > 2 and 2 * np.count_nonzero(steps) > len(steps)
    return bool(moves and not steps.min() < 0 < steps.max())


def _counts(steps: np.ndarray) -> bool:
    return steps[0] in (0, 1) and steps[1] == steps[0] + 1


def _is_out_of_range(row: Row, data: list[Row]) -> bool:
    values = np.concatenate([_numbers(other)[1:] for other in data[len(data) // 2 :]])
    return bool(values.size) and not values.min() <= np.median(_numbers(row)) <= values.max()


def _numbers(row: Row) -> np.ndarray:
    numbers = np.array([rough_value(cell) for cell in row.cells[:SAMPLE]])
    return numbers[np.isfinite(numbers)]


def _is_sorted(numbers: np.ndarray) -> bool:
    return bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())


def _is_uneven_axis(first: Row, rest: list[Row], column: int) -> bool:
    """Whether `first` is like `species, 400.5, 402.1, ...`, with its one-off word in `column`."""
    numbers, below = _numbers(first), [row.cell(column) for row in rest]
    over_labels = 2 * len(set(below)) <= len(below)
    if len(numbers) < (6 if over_labels else 12) or not _is_sorted(numbers):
        return False
    return not any(_is_sorted(_numbers(row)[1:-1]) for row in rest[:3])


def _steps(row: Row) -> np.ndarray | None:
    """The row's numbers if they are evenly spaced, as times or column numbers are."""
    numbers = _numbers(row)
    # pandas also calls an unnamed column of labels 0, before or after the others.
    trimmed = [numbers[1:]] * ("0" in row.cells[:2]) + [numbers[:-1]] * (row.cell(-1) == "0")
    for run in (numbers, *trimmed):
        gaps = np.diff(run)
        if len(run) > 1 and gaps[0] and np.allclose(gaps, gaps[0], rtol=0.02, atol=0):
            return run
    return None


def _is_header_of_numbers(rows: list[Row], source: Source) -> bool:
    first, rest = rows[0], rows[1:]
    words = {i: cell for i, cell in enumerate(first.cells) if is_text(cell)}
    if any(row.cell(i) == word for i, word in words.items() for row in rest):
        return False
    if set(map(identity, words.values())) & set(map(identity, source.classes)):
        return False
    options = source.options
    keys = options.label_column, options.id_column, options.static_columns
    given = {name for key in keys for name in listed(key)} - {"first", "last", "none"}
    if any(plain(word) in KNOWN - {"y", "t"} or word in given for word in words.values()):
        return True
    if not rest:
        return False
    is_over_numbers = any(_has_numbers(rest, column) for column in words)
    if (steps := _steps(first)) is None:
        is_long = len(_numbers(first)) >= 12
        is_alone = is_long and len(rest) > 2 and not any(map(_is_axis, rest[:20]))
        is_apart = is_alone and _is_axis(first) and _is_out_of_range(first, rest[:20])
        if not is_apart and not any(_is_uneven_axis(first, rest, column) for column in words):
            return False
        is_sure = is_long and bool(words or not first.cells[0])
    else:
        if not first.cells[0] and all(row.cells[0] for row in rest):
            return True
        if len(steps) < 3 or 2 * sum(_steps(x) is not None for x in rest[:20]) > len(rest[:20]):
            return False
        marked = [any("." in x or "," in x for x in row.cells) for row in rows[:21]]
        is_sure = _counts(steps) and not marked[0] and (any(marked) or len(steps) > 7)
        if words and len(steps) > 7:  # a word above labels, which recur
            is_sure |= len({row.cell(min(words)) for row in rest}) < len(rest)
    if is_sure or is_over_numbers:
        return True
    doubt = "numbers in order" if steps is None else "evenly spaced numbers"
    raise source.ask(f"the row has {doubt}", _EITHER, first.line)
