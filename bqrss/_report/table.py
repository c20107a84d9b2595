"""A table of text cells, and its formats."""

from __future__ import annotations

import csv
import io
import os
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._shared.arguments import choice, strict
from .._shared.errors import InputError
from .._shared.files import as_path, replacing
from . import escape, excel, latex, word
from .content import Content
from .numbers import MARKS, Numeric, printable

_LEAST_ROOM = 9  # for a name in text, however wide the numbers are


@dataclass(frozen=True, repr=False)
class Table:
    """A table to publish. Print it, show it in a notebook, `save` it, or use an ``as_`` method."""

    _header: Sequence[str]
    _blocks: Sequence[Sequence[Sequence[str]]]  # the rows of one block stay together
    _title: str = ""
    _notes: Sequence[str] = ()
    _footer: Sequence[Sequence[str]] = ()
    _groups: Sequence[str] = ()  # a heading over each column but the first
    _left: bool = False
    _gap: int = 2  # the least space between columns of text

    def _rows(self) -> list[Sequence[str]]:
        return [row for block in self._blocks for row in block]

    @property
    def _content(self) -> Content:
        parts = self._header, self._blocks, self._title, self._notes, self._footer, self._groups
        return Content(*parts, self._left)

    def _full_header(self) -> list[str]:
        if not self._groups:
            return list(self._header)
        return ["", *map("{}, {}".format, self._groups, self._header[1:])]

    def _cells(self) -> tuple[list[Sequence[str]], int, list[int]]:
        """Return all rows of text, how many of them are headers, and each column's width."""
        top: list[Sequence[str]] = [["", *self._groups]] if self._groups else []
        top += [self._header] if self._header else []
        columns = [_aligned(each) for each in zip(*top, *self._rows(), *self._footer, strict=True)]
        rows: list[Sequence[str]] = list(zip(*columns, strict=True))
        return rows, len(top), [max(map(len, column)) for column in columns]

    def _width(self) -> int:
        """Return the least width as text, in characters."""
        return self._span(self._cells()[2])

    def _span(self, widths: list[int]) -> int:
        return sum(widths) + self._gap * (len(widths) - 1)

    def _within(self, width: int) -> Table:
        """Return a table whose text fits a width: with closer columns, and then broken names."""
        if self._width() <= width:
            return self
        closer = replace(self, _gap=1)
        room = max(closer._cells()[2][0] - (closer._width() - width), _LEAST_ROOM)
        rows = []
        for name, *cells in self._rows():
            first, *rest = _broken(name, room)
            rows += [[first, *cells], *([line, *[""] * len(cells)] for line in rest)]
        return replace(closer, _blocks=[rows])

    def _widened(self, widths: list[int], least: int) -> list[int]:
        """Share out among the columns what the table lacks of a least width."""
        spare = max(least - self._span(widths), 0)
        return [width + len(range(j, spare, len(widths))) for j, width in enumerate(widths)]

    def _simple(self, least_width: int = 0) -> Any:
        """Return a summary's table as a statsmodels SimpleTable, at least this wide.

        It prints as `as_text` does, which does without it for speed.
        """
        from statsmodels.iolib.table import SimpleTable

        rows, top, widths = self._cells()
        widths = self._widened(widths, least_width)
        aligns = "l" + ("l" if self._left else "r") * (len(widths) - 1)
        style = {
            "colwidths": widths,
            "colsep": " " * self._gap,
            "data_aligns": aligns,
            "header_align": "r",
            "title_align": "l",
        }
        table = SimpleTable([list(map(str, row)) for row in rows], title=self._title, txt_fmt=style)
        for row in table[:top]:
            for cell in row:
                cell.datatype = "header"
        if top:
            last = table[top - 1]
            last.datatype, last.dec_below = "header", "header_dec_below"
        return table

    def as_text(self, width: int = 0) -> str:
        """Return plain text.

        Parameters
        ----------
        width : int, optional
            The least width, in characters.

        Returns
        -------
        str
        """
        rows, top, widths = self._cells()
        widths = self._widened(widths, width)
        span, footer = self._span(widths), len(rows) - len(self._footer)
        lines = [self._title, "=" * span] if self._title else ["=" * span]
        for at, row in enumerate(rows):
            if at and at in (top, footer):
                lines.append("-" * span)
            cells = [
                cell.ljust(room) if at >= top and (self._left or not j) else cell.rjust(room)
                for j, (cell, room) in enumerate(zip(row, widths, strict=True))
            ]
            lines.append((" " * self._gap).join(cells).rstrip())
        lines.append("-" * span)
        notes = [line for note in self._notes for line in wrap(note, max(len(lines[-1]), 60), 2)]
        return "\n".join(lines + notes)

    def __repr__(self) -> str:
        return printable(self.as_text())

    def as_html(self) -> str:
        """Return an HTML table, with its style inline."""
        text = escape.html

        def line(cells: Sequence[str], tag: str = "td", style: str = "") -> str:
            sides = [
                "left" if self._left else f"{'right' if j else 'left'};white-space:pre"
                for j in range(len(cells))
            ]
            parts = (
                f'<{tag} style="padding:1px 10px;text-align:{side}">{text(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f'<tr style="{style}">{"".join(parts)}</tr>'

        rule = "border-top:1px solid"
        out = [
            '<table style="border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;'
            'margin:1em 0 0.3em">'
        ]
        if self._title:
            out.append(
                '<caption style="caption-side:top;text-align:left;font-weight:bold">'
                f"{text(self._title)}</caption>"
            )
        if spans := self._content.spans(range(1, len(self._header))):
            cells = "".join(
                f'<th colspan="{n}" style="text-align:center">{text(name)}</th>'
                for name, n in spans
            )
            out.append(f"<tr><th></th>{cells}</tr>")
        out += [line(self._header, "th")] if self._header else []
        for rows in (self._rows(), self._footer):
            out += [line(row, style="" if at else rule) for at, row in enumerate(rows)]
        return "\n".join([*out, "</table>", notes_html(self._notes)])

    _repr_html_ = as_html

    def as_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return LaTeX, which needs the package booktabs alone.

        A table that is too wide or too long for a page is cut into panels.

        Parameters
        ----------
        caption : str, optional
            Plain text. With it, each panel is a floating ``table``.
        label : str, optional
            A label to refer to the first panel by.

        Returns
        -------
        str
        """
        if label is not None and (caption is None or not re.fullmatch(r"[\w:.-]+", label)):
            raise InputError(
                "label needs a caption, and may hold letters, digits and : . - _ alone."
            )
        return latex.table(self._content, caption, label)

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def as_markdown(self) -> str:
        """Return a Markdown table, with pipes."""
        rows = [self._full_header() or [""] * len(self._rows()[0]), *self._rows(), *self._footer]
        lines = ["| " + " | ".join(map(escape.markdown, row)) + " |" for row in rows]
        lines.insert(1, "|:--|" + (":--|" if self._left else "--:|") * (len(rows[0]) - 1))
        title = [f"**{escape.markdown(self._title)}**"] if self._title else []
        return "\n\n".join([*title, "\n".join(lines), *map(escape.markdown, self._notes)])

    def as_csv(self) -> str:
        """Return the cells as shown, as CSV. For unrounded numbers, write ``res.tidy()``."""
        header = [self._full_header()] if self._header else []
        title = [[self._title]] if self._title and not self._footer else []
        return write_csv(
            [*title, *header, *self._rows(), *self._footer, *([note] for note in self._notes)]
        )

    def as_frame(self) -> pd.DataFrame:
        """Return the cells as shown, as text. For unrounded numbers, use ``res.tidy()``."""
        rows = [[*map(str, row)] for row in (*self._rows(), *self._footer)]
        columns = pd.Index([*map(str, self._header[1:])])
        if self._groups:
            columns = pd.MultiIndex.from_arrays([[*map(str, self._groups)], columns])
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], columns)

    @strict
    def save(
        self, path: str | os.PathLike[str], *, caption: str | None = None, label: str | None = None
    ) -> None:
        """Write the table to a file, in the format that its ending names.

        Parameters
        ----------
        path : path
            It ends in .tex, .html, .md, .csv or .txt; or in .docx or .xlsx, which need the `office`
            extra. Excel gets the numbers unrounded, and shows them as the table does.
        caption : str, optional
            A title in place of the table's own; in LaTeX, that of a floating ``table``.
        label : str, optional
            As in `as_latex`.
        """
        target = as_path(path)
        table = self if caption is None else replace(self, _title=caption)
        texts: dict[str, Callable[[], str]] = {
            ".tex": lambda: self.as_latex(caption=caption, label=label),
            ".html": lambda: f'<!DOCTYPE html>\n<meta charset="utf-8">\n{table.as_html()}',
            ".md": table.as_markdown,
            ".csv": table.as_csv,
            ".txt": table.as_text,
        }
        documents = {".docx": word.document, ".xlsx": excel.workbook}
        ending = choice("The file's ending", target.suffix.lower(), [*documents, *texts])
        if ending in documents:
            content = documents[ending](table._content)
        else:
            content = f"{texts[ending]().rstrip()}\n".encode()
        with replacing(target) as file:
            file.write(content)


def _aligned(column: Sequence[str]) -> Sequence[str]:
    """Keep a column's digits above each other where some of its numbers have a mark."""
    marks = [len(c) - len(c.rstrip(MARKS)) if isinstance(c, Numeric) else 0 for c in column]
    most = max(marks)
    return [cell + " " * (most - own) for cell, own in zip(column, marks, strict=True)]


def _broken(name: str, width: int) -> list[str]:
    """Break a name into indented lines, after a colon or before a bracket if it has one there."""
    lines = []
    while len(name) > width:
        cut = max(name.rfind(":", 0, width) + 1, name.rfind("[", 0, width + 1))
        cut = cut if cut > 2 else width
        lines.append(name[:cut])
        name = f"  {name[cut:]}"
    return [*lines, name]


def wrap(text: str, width: int, indent: int = 0) -> list[str]:
    """Break text into lines at its spaces alone, so that names stay whole."""
    return textwrap.wrap(
        text, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def write_csv(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as CSV in which no text is a spreadsheet formula."""
    out, width = io.StringIO(), max(map(len, rows), default=0)
    padded = ([*map(escape.spreadsheet, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(padded)
    return out.getvalue()


def notes_html(notes: Sequence[str]) -> str:
    """Return notes as HTML."""
    text = "<br>".join(map(escape.html, notes))
    return f'<p style="font-size:85%;max-width:60em;margin:0">{text}</p>' if notes else ""
