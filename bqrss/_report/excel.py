"""A table as an Excel workbook, through openpyxl. Numbers are numbers, and text is never run."""

from __future__ import annotations

import io
import math
import re
from typing import Any

from .._shared.errors import require
from .content import Content, Row, for_office
from .numbers import Numeric

_NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(e[-+]\d+)?")
_LINE_HEIGHT = 13  # points


def _values(cell: str) -> tuple[float, ...]:
    return cell.values if isinstance(cell, Numeric) else ()


def _one_number_a_cell(row: Row) -> list[Row]:
    """Return a row of intervals as one of lower ends and one of upper ends."""
    if max(len(_values(cell)) for cell in row) < 2:
        return [row]

    def end(cell: str, k: int) -> str:
        return cell and Numeric.of(cell.strip("[]").split(", ")[k], _values(cell)[k])

    return [
        [name, *(end(cell, k) for cell in row[1:])] for k, name in enumerate(["  lower", "  upper"])
    ]


def _put(cell: Any, text: str) -> None:
    """Write text as text, or a number with a format that shows its digits, brackets and marks."""
    if (number := _NUMBER.search(text)) and _values(text):
        digits = f"0.{'0' * len(number[1])}" if number[1] else "0"
        before, after = (f'"{part}"' * bool(part) for part in _NUMBER.sub("\0", text).split("\0"))
        cell.value = _values(text)[0]
        cell.number_format = f"{before}{digits}{'E+00' if number[2] else ''}{after}"
    elif text:
        cell.value = for_office(text)
        cell.data_type, cell.quotePrefix = "s", not isinstance(text, Numeric)


def workbook(content: Content) -> bytes:
    """Return the file."""
    file, book = io.BytesIO(), require("openpyxl", "office").Workbook()
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    sheet, rule, count = book.active, Side("thin"), len(content.header)
    top, body = content.top, [part for row in content.body for part in _one_number_a_cell(row)]
    rows = [*top, *body, *content.footer]
    _put(sheet.cell(1, 1), content.title)
    sheet.cell(1, 1).font = Font(bold=True)
    for at, row in enumerate(rows):
        above = rule if at in (0, len(top), len(top) + len(body)) else None
        for j, text in enumerate(row):
            cell = sheet.cell(at + 2, j + 1)
            _put(cell, text)
            cell.alignment = Alignment(horizontal="center" if j else "left")
            cell.border = Border(top=above, bottom=rule if at == len(rows) - 1 else None)
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    for j, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(j)].width = width
    for at, note in enumerate(content.notes, len(rows) + 2):
        _put(sheet.cell(at, 1), note)
        sheet.cell(at, 1).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=at, end_row=at, start_column=1, end_column=count)
        sheet.row_dimensions[at].height = _LINE_HEIGHT * math.ceil(1.15 * len(note) / sum(widths))
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    book.save(file)
    return file.getvalue()
