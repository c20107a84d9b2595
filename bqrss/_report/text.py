"""A table as plain text, which statsmodels' SimpleTable sets."""

from __future__ import annotations

import textwrap
from typing import Any

from .content import Content, Row
from .numbers import MARKS, Numeric

_LEAST_ROOM = 9  # for a name, however wide the numbers are


def wrap(text: str, width: int, indent: int = 0) -> list[str]:
    """Break text into lines at its spaces alone, so that names stay whole."""
    return textwrap.wrap(
        text, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def _aligned(column: Row) -> Row:
    """Keep a column's digits above each other where some of its numbers have a mark."""
    marks = [len(c) - len(c.rstrip(MARKS)) if isinstance(c, Numeric) else 0 for c in column]
    most = max(marks)
    return [cell + " " * (most - own) for cell, own in zip(column, marks, strict=True)]


def _columns(content: Content) -> list[Row]:
    rows = [*content.top, *content.body, *content.footer]
    return [_aligned(column) for column in zip(*rows, strict=True)]


def least_width(content: Content) -> int:
    """Return the characters that the table needs in a line."""
    return sum(max(map(len, column)) + content.gap for column in _columns(content)) - content.gap


def _broken(name: str, width: int) -> list[str]:
    """Break a name into indented lines, after a colon or before a bracket if it has one there."""
    lines = []
    while len(name) > width:
        cut = max(name.rfind(":", 0, width) + 1, name.rfind("[", 0, width + 1))
        cut = cut if cut > 2 else width
        lines.append(name[:cut])
        name = f"  {name[cut:]}"
    return [*lines, name]


def narrowed(content: Content, width: int) -> Content:
    """Return a table whose text fits a width: with closer columns, and then broken names."""
    if least_width(content) <= width:
        return content
    closer, rows = content._replace(gap=1), []
    room = max(content.widths(len)[0] - (least_width(closer) - width), _LEAST_ROOM)
    for name, *cells in content.body:
        first, *rest = _broken(name, int(room))
        rows += [[first, *cells], *([line, *[""] * len(cells)] for line in rest)]
    return closer._replace(blocks=[rows])


def simple_table(content: Content, width: int) -> Any:
    """Return the table without its notes. Its columns share what it lacks of this width."""
    from statsmodels.iolib.table import SimpleTable

    columns, spare = _columns(content), max(width - least_width(content), 0)
    shares = [len(range(j, spare, len(columns))) for j in range(len(columns))]
    style = {
        "colwidths": [max(map(len, own)) + more for own, more in zip(columns, shares, strict=True)],
        "colsep": " " * content.gap,
        "data_aligns": "l" + ("l" if content.left else "r") * (len(columns) - 1),
        "header_align": "r",
        "title_align": "l",
    }
    made = SimpleTable(list(zip(*columns, strict=True)), title=content.title, txt_fmt=style)
    top = len(content.top)
    for row in made[:top]:
        row.datatype = "header"
        for cell in row:
            cell.datatype = "header"
    for end in {top, top + len(content.body)} - {0, len(made)}:
        made[end - 1].dec_below = "header_dec_below"
    return made


def table(content: Content, width: int = 0) -> str:
    """Return the table with its notes, at least this wide."""
    lines = [line.rstrip() for line in simple_table(content, width).as_text().split("\n")]
    notes = [line for note in content.notes for line in wrap(note, max(len(lines[-1]), 60), 2)]
    return "\n".join(lines + notes)
