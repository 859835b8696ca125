"""Excel's .xlsx."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from typing import Any

from otwnet._errors import InputError
from otwnet.data import _limits
from otwnet.data._labels import name_some
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._rows import Row, Table


def read_workbook(source: Source) -> Table:
    source.unit = "row"
    rows = (
        row
        for row in _rows(source)
        if any(row.cells) and row.line > (source.options.skip_rows or 0)
    )
    first = list(islice(rows, 100))
    # A table need not start in column A.
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in first), default=0)
    shifted = (Row(line, cells[margin:]) for line, cells in chain(first, rows))
    return Table(source, shifted)


def _rows(source: Source) -> Iterator[Row]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise source.error("reading .xlsx needs: pip install 'otwnet[excel]'") from None

    def open_book(**options: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # about styles, which play no part
            book = load_workbook(source.path, read_only=True, **options)
        return stack.enter_context(closing(book))

    try:
        with zipfile.ZipFile(source.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        _limits.check_bytes(size, source.name, limit=_limits.MAX_WORKBOOK_BYTES)
        with ExitStack() as stack:
            title = _sheet_title(book := open_book(), source)
            results = None
            for number, cells in _numbered(book[title]):
                values = [cell.value for cell in cells]
                if any(cell.data_type == "f" for cell in cells):
                    # A formula stands for its saved result; one without is text such as "=1+1".
                    results = results or _numbered(open_book(data_only=True)[title])
                    saved = next(row for position, row in results if position == number)
                    pairs = zip(saved, values, strict=True)
                    values = [
                        cell.value if cell.value is not None or cell.data_type == "str" else value
                        for cell, value in pairs
                    ]
                yield Row(number, ["" if value is None else str(value).strip() for value in values])
    except (InputError, PermissionError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise source.error(f"the file is cut off or is not an .xlsx workbook ({error}).") from None


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would drop cells
    return enumerate(sheet.iter_rows(), start=1)


def _sheet_title(book: Any, source: Source) -> str:
    titles, wanted = [sheet.title for sheet in book.worksheets], source.options.sheet
    if wanted is None:
        filled = [
            title
            for title in titles
            if any(
                cell.value is not None
                for _, row in islice(_numbered(book[title]), 100)
                for cell in row
            )
        ]
        if len(filled) > 1:
            source.warn(f"reading the first of the sheets {name_some(filled)}; see data.sheet.")
        return (filled or titles)[0]
    if str(wanted) in titles:
        return str(wanted)
    if isinstance(wanted, int) and 0 <= wanted < len(titles):
        return titles[wanted]
    raise source.error(f"data.sheet={wanted} is not among the sheets {name_some(titles)}.")
