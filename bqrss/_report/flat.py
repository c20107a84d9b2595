"""A table as Markdown and as CSV, which have one row of headings and no rules."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

from . import escape
from .content import Content, Row


def _header(content: Content) -> Row:
    if not content.groups:
        return content.header
    return ["", *map("{}, {}".format, content.groups, content.header[1:])]


def markdown(content: Content) -> str:
    """Return a table with pipes, between its title and its notes."""
    rows = [_header(content) or [""] * len(content.body[0]), *content.body, *content.footer]
    lines = ["| " + " | ".join(map(escape.markdown, row)) + " |" for row in rows]
    lines.insert(1, "|:--|" + (":--|" if content.left else "--:|") * (len(rows[0]) - 1))
    title = [f"**{escape.markdown(content.title)}**"] if content.title else []
    return "\n\n".join([*title, "\n".join(lines), *map(escape.markdown, content.notes)])


def csv_rows(rows: Sequence[Row]) -> str:
    """Return rows as CSV in which no text is a spreadsheet formula."""
    out, width = io.StringIO(), max(map(len, rows), default=0)
    padded = ([*map(escape.spreadsheet, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()


def csv_table(content: Content, *, titled: bool = False) -> str:
    """Return the cells as shown, and the notes. A table with a footer has its title if `titled`."""
    header = [_header(content)] if content.header else []
    title = [[content.title]] if content.title and (titled or not content.footer) else []
    notes = [[note] for note in content.notes]
    return csv_rows([*title, *header, *content.body, *content.footer, *notes])
