"""A table, as text for the terminal, as Markdown and as CSV."""

import csv
import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from otwnet.data._labels import spreadsheet_text


def markdown_text(text: str) -> str:
    """`text` such that none of it is read as a cell's end, mathematics, emphasis or HTML."""
    return re.sub(r"([|$*<])", r"\\\1", text)


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]  # None is an empty cell

    def as_text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([lines[0], "  ".join("-" * width for width in widths), *lines[1:]])

    def as_markdown(self) -> str:
        header, *rows = (list(map(markdown_text, row)) for row in self._cells())
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])

    def as_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in [self.columns, *self.rows]
        )
        return text.getvalue()

    def _cells(self) -> list[list[str]]:
        return [
            ["" if cell is None else " ".join(str(cell).split()) for cell in row]
            for row in [self.columns, *self.rows]
        ]


def as_cells(column: Any) -> list[Any]:
    """Plain values for a file: dates as ISO text, and no times where a series has none."""
    values = np.asarray(column)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(values, "ms")).tolist()
    if values.dtype.kind == "f":
        return ["" if np.isnan(value) else value for value in values.round(9).tolist()]
    return values.tolist()
