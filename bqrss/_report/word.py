"""A table as a Word document, through python-docx."""

from __future__ import annotations

import io
from typing import Any

from .._shared.errors import require
from .content import Content, for_office, panels

_POINTS, _CHARACTER, _MARGINS = 9, 5.2, 12  # the type, and in points a character and a cell's sides
_LONGEST_NAME = 32  # characters; a longer one is broken over lines
_PAGE_MARGIN = 54
_LEAST_POINTS = 7  # a table that would need smaller type is cut into panels


def _write(paragraph: Any, text: str, points: float = _POINTS, bold: bool = False) -> None:
    from docx.shared import Pt

    run = paragraph.add_run(for_office(text))
    run.font.size, run.bold = Pt(points), bold
    paragraph.paragraph_format.space_after = Pt(1)
    paragraph.paragraph_format.line_spacing = 1


def _rule(cells: Any, edge: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    for cell in cells:
        properties = cell._tc.get_or_add_tcPr()
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            properties.append(borders := OxmlElement("w:tcBorders"))
        borders.append(OxmlElement(f"w:{edge}", {qn("w:val"): "single", qn("w:sz"): "6"}))


def _widths(content: Content, *, shared: bool = True) -> list[float]:
    """Return each column's width in points."""
    name, *others = content.widths(len, shared=shared)
    return [_CHARACTER * each + _MARGINS for each in (min(name, _LONGEST_NAME), *others)]


def _panel(made: Any, content: Content, widths: dict[int, float], room: float) -> None:
    """Add a table of the columns that have these widths, in type that fits it into the room."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    rows, top = [content.header, *content.body, *content.footer], len(content.top)
    shrink = min(room / sum(widths.values()), 1)
    table = made.add_table(len(rows) + top - 1, len(widths))
    table.autofit, cells = False, [row.cells for row in table.rows]
    by_column = zip(*cells, strict=True)
    for column, width, own in zip(table.columns, widths.values(), by_column, strict=True):
        for part in (column, *own):
            part.width = Pt(width * shrink)
    for row, own in zip(rows, cells[top - 1 :], strict=True):
        for j, cell in zip(widths, own, strict=True):
            _write(cell.paragraphs[0], row[j], _POINTS * shrink)
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if j else None
    first = 1
    if content.groups:
        _write(cells[0][0].paragraphs[0], "", _POINTS * shrink)
    for name, count in content.spans(list(widths)[1:]):
        heading = cells[0][first].merge(cells[0][first + count - 1]).paragraphs[0]
        _write(heading, name, _POINTS * shrink)
        heading.alignment, first = WD_ALIGN_PARAGRAPH.CENTER, first + count
    for at in sorted({0, top, top + len(content.body)} - {len(cells)}):
        _rule(cells[at], "top")
    _rule(cells[-1], "bottom")


def document(content: Content) -> bytes:
    """Return the file. A wide table turns the page, and then takes smaller type or panels."""
    file, made = io.BytesIO(), require("docx", "office").Document()
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    widths, page = _widths(content), made.sections[0]
    page.left_margin = page.right_margin = Pt(_PAGE_MARGIN)
    if sum(widths) > page.page_width.pt - 2 * _PAGE_MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    room, across = page.page_width.pt - 2 * _PAGE_MARGIN, [list(range(1, len(widths)))]
    if _POINTS * room / sum(widths) < _LEAST_POINTS:
        widths = _widths(content, shared=False)  # a panel may cut through a heading
        across = panels(widths[1:], room - widths[0])
    for at, columns in enumerate(across):
        title = made.add_paragraph()
        _write(title, content.title + (" (continued)" if at else ""), _POINTS + 1, bold=True)
        if at:
            title.paragraph_format.space_before = Pt(2 * _POINTS)
            title.paragraph_format.keep_with_next = True
        _panel(made, content, {j: widths[j] for j in (0, *columns)}, room)
    for note in content.notes:
        _write(made.add_paragraph(), note, _POINTS - 1)
    made.save(file)
    return file.getvalue()
