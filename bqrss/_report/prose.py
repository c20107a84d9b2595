"""A paragraph with its references, and its formats."""

from __future__ import annotations

from dataclasses import dataclass

from . import escape
from .numbers import printable
from .text import wrap

_WIDTH = 88


@dataclass(frozen=True, repr=False)
class Prose:
    """A paragraph for a paper. Print it, show it in a notebook, or use an ``as_`` method."""

    _paragraph: str
    _references: tuple[str, ...]

    def as_text(self) -> str:
        """Return plain text, with a line for the paragraph and for each reference."""
        return "\n".join([self._paragraph, "", "References", *self._references])

    def __repr__(self) -> str:
        listed = [line for each in self._references for line in wrap(each, _WIDTH, 4)]
        return printable("\n".join([*wrap(self._paragraph, _WIDTH), "", "References", *listed]))

    def as_markdown(self) -> str:
        """Return Markdown."""
        listed = "\n".join(f"- {escape.markdown(each)}" for each in self._references)
        return f"{escape.markdown(self._paragraph)}\n\n**References**\n\n{listed}\n"

    def as_html(self) -> str:
        """Return HTML."""
        listed = "".join(f"<li>{escape.html(each)}</li>" for each in self._references)
        return f"<p>{escape.html(self._paragraph)}</p>\n<p><b>References</b></p>\n<ul>{listed}</ul>"

    def as_latex(self) -> str:
        """Return LaTeX, which needs no package."""
        listed = [f"\\noindent\\hangindent=2em {escape.latex(each)}" for each in self._references]
        heading = r"\medskip\noindent\textbf{References}"
        return "\n\n".join([escape.latex(self._paragraph), heading, *listed]) + "\n"

    _repr_html_, _repr_latex_ = as_html, as_latex
