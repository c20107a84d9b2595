"""A table as users hold it, with a method for each format."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .._shared.arguments import choice, strict
from .._shared.files import as_path, replacing
from . import excel, flat, html, latex, text, word
from .content import Content
from .numbers import printable


@dataclass(frozen=True, repr=False)
class Table:
    """A table to publish. Print it, show it in a notebook, `save` it, or use an ``as_`` method."""

    _content: Content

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
        return text.table(self._content, width)

    def __repr__(self) -> str:
        return printable(self.as_text())

    def as_html(self) -> str:
        """Return an HTML table, with its style inline."""
        return html.table(self._content)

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
        return latex.table(self._content, caption, label)

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def as_markdown(self) -> str:
        """Return a Markdown table, with pipes."""
        return flat.markdown(self._content)

    def as_csv(self) -> str:
        """Return the cells as shown, as CSV. For unrounded numbers, write ``res.tidy()``."""
        return flat.csv_table(self._content)

    def as_frame(self) -> pd.DataFrame:
        """Return the cells as shown, as text. For unrounded numbers, use ``res.tidy()``."""
        content = self._content
        rows = [[*map(str, row)] for row in (*content.body, *content.footer)]
        headings = [[*map(str, row[1:])] for row in content.top]
        columns = pd.MultiIndex.from_arrays(headings) if content.groups else headings[0]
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
        table = self if caption is None else Table(self._content._replace(title=caption))
        texts: dict[str, Callable[[], str]] = {
            ".tex": lambda: self.as_latex(caption=caption, label=label),
            ".html": lambda: f'<!DOCTYPE html>\n<meta charset="utf-8">\n{table.as_html()}',
            ".md": table.as_markdown,
            ".csv": lambda: flat.csv_table(table._content, titled=caption is not None),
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
