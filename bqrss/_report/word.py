"""A table as a Word document, through python-docx."""

from __future__ import annotations

import io
from typing import Any

from .._shared.errors import require
from .content import Content, for_office

_POINTS, _CHARACTER, _MARGINS = 9, 5.2, 12  # the type, and in points a character and a cell's sides
_LONGEST_NAME = 32  # characters; a longer one is broken over lines
_PAGE_MARGIN = 54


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


def _widths(content: Content) -> list[float]:
    """Return each column's width in points."""
    name, *others = content.widths(len)
    return [_CHARACTER * each + _MARGINS for each in (min(name, _LONGEST_NAME), *others)]


def document(content: Content) -> bytes:
    """Return the file. A wide table turns the page, and then takes smaller type."""
    file, made = io.BytesIO(), require("docx", "office").Document()
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    rows = [content.header, *content.body, *content.footer]
    widths, page = _widths(content), made.sections[0]
    page.left_margin = page.right_margin = Pt(_PAGE_MARGIN)
    if sum(widths) > page.page_width.pt - 2 * _PAGE_MARGIN:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    shrink = min((page.page_width.pt - 2 * _PAGE_MARGIN) / sum(widths), 1)

    _write(made.add_paragraph(), content.title, _POINTS + 1, bold=True)
    top = len(content.top)
    table = made.add_table(len(rows) + top - 1, len(widths))
    table.autofit, cells = False, [row.cells for row in table.rows]
    for column, width, own in zip(table.columns, widths, zip(*cells, strict=True), strict=True):
        for part in (column, *own):
            part.width = Pt(width * shrink)
    for row, own in zip(rows, cells[top - 1 :], strict=True):
        for j, (text, cell) in enumerate(zip(row, own, strict=True)):
            _write(cell.paragraphs[0], text, _POINTS * shrink)
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if j else None
    first = 1
    if content.groups:
        _write(cells[0][0].paragraphs[0], "", _POINTS * shrink)
    for name, count in content.spans(range(1, len(widths))):
        heading = cells[0][first].merge(cells[0][first + count - 1]).paragraphs[0]
        _write(heading, name, _POINTS * shrink)
        heading.alignment, first = WD_ALIGN_PARAGRAPH.CENTER, first + count
    for at in sorted({0, top, top + len(content.body)} - {len(cells)}):
        _rule(cells[at], "top")
    _rule(cells[-1], "bottom")
    for note in content.notes:
        _write(made.add_paragraph(), note, _POINTS - 1)
    made.save(file)
    return file.getvalue()
