"""A table as plain text, which statsmodels' SimpleTable sets."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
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
    if not (most := max(marks)):
        return column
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


def _widths(columns: list[Row], gap: int, width: int) -> list[int]:
    """Return the columns' widths. They share what the table lacks of this width."""
    least = [max(map(len, column)) for column in columns]
    spare = max(width - sum(least) - gap * (len(least) - 1), 0)
    return [own + len(range(j, spare, len(least))) for j, own in enumerate(least)]


def _aligns(content: Content, count: int) -> str:
    """Return the side of each column under the header, whose own cells are set to the right."""
    return "l" + ("l" if content.left else "r") * (count - 1)


def _ruled(content: Content, rows: Sequence[Row], **style: Any) -> Any:
    """Return a SimpleTable of these rows, with the title and the rules of `content`."""
    from statsmodels.iolib.table import SimpleTable

    style |= {"header_align": "r", "title_align": "l"}
    made, top = SimpleTable(rows, title=content.title, txt_fmt=style), len(content.top)
    for row in made[:top]:
        row.datatype = "header"
        for cell in row:
            cell.datatype = "header"
    for end in {top, top + len(content.body)} - {0, len(made)}:
        made[end - 1].dec_below = "header_dec_below"
    return made


def simple_table(content: Content, width: int) -> Any:
    """Return the table without its notes, at least this wide."""
    columns = _columns(content)
    return _ruled(
        content,
        list(zip(*columns, strict=True)),
        colwidths=_widths(columns, content.gap, width),
        colsep=" " * content.gap,
        data_aligns=_aligns(content, len(columns)),
    )


def table(content: Content, width: int = 0) -> str:
    """Return the text of that table, with its notes.

    SimpleTable is slow with each cell, so it is given each row as one.
    """
    from statsmodels.iolib.table import pad

    columns, rows = _columns(content), []
    widths, top = _widths(columns, content.gap, width), len(content.top)
    for at, cells in enumerate(zip(*columns, strict=True)):
        aligns = "r" * len(cells) if at < top else _aligns(content, len(cells))
        rows.append([(" " * content.gap).join(map(pad, cells, widths, aligns))])
    lines = [line.rstrip() for line in _ruled(content, rows).as_text().split("\n")]
    notes = [line for note in content.notes for line in wrap(note, max(len(lines[-1]), 60), 2)]
    return "\n".join(lines + notes)
