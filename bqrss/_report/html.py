"""A table as HTML, with its style inline."""

from __future__ import annotations

from collections.abc import Sequence

from . import escape
from .content import Content, Row

_TABLE = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;margin:1em 0 0.3em"
_CAPTION = "caption-side:top;text-align:left;font-weight:bold"
_RULE = "border-top:1px solid"


def notes(texts: Sequence[str]) -> str:
    """Return notes as HTML."""
    text = "<br>".join(map(escape.html, texts))
    return f'<p style="font-size:85%;max-width:60em;margin:0">{text}</p>' if texts else ""


def table(content: Content) -> str:
    """Return the table with its notes."""

    def line(row: Row, tag: str, style: str = "") -> str:
        cells = ""
        for j, cell in enumerate(row):
            side = "left" if content.left else f"{'right' if j else 'left'};white-space:pre"
            cells += (
                f'<{tag} style="padding:1px 10px;text-align:{side}">{escape.html(cell)}</{tag}>'
            )
        return f'<tr style="{style}">{cells}</tr>'

    out = [f'<table style="{_TABLE}">']
    if content.title:
        out.append(f'<caption style="{_CAPTION}">{escape.html(content.title)}</caption>')
    if spans := content.spans(range(1, len(content.header))):
        headings = "".join(
            f'<th colspan="{count}" style="text-align:center">{escape.html(name)}</th>'
            for name, count in spans
        )
        out.append(f"<tr><th></th>{headings}</tr>")
    out += [line(content.header, "th")] if content.header else []
    for rows in (content.body, content.footer):
        out += [line(row, "td", "" if at else _RULE) for at, row in enumerate(rows)]
    return "\n".join([*out, "</table>", notes(content.notes)])
