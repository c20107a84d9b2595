"""Keeping users' text as text in HTML, LaTeX, Markdown and CSV."""

from __future__ import annotations

import html as _html
import re
import unicodedata

from .._notes.censoring import UNIDENTIFIED
from .markup import Latex
from .numbers import SHIFTED, Numeric

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    **{char: "{" + char + "}" for char in "[]*"},
    **{char: f"${char}$" for char in "<>|"},
    SHIFTED: r"$^\dagger$",
    UNIDENTIFIED: r"$^\ddagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "−": "$-$",
    "∞": r"$\infty$",
    "«": r"$\ll$",
    "»": r"$\gg$",
}
_UPPER_GREEK = (
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
)
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")


def _latex_char(char: str) -> str:
    if char in _LATEX or char.isascii():
        return _LATEX.get(char, char if char.isprintable() else " ")
    base, *marks = list(unicodedata.normalize("NFD", char))
    if char in "ßæÆøØœŒłŁı¡¿£€°±²³µ×÷–—‘’“”" or (
        base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and ord(char) < 0x180
    ):
        return char
    if match := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        name = match[2].lower().replace("lamda", "lambda")
        name = name if match[1] == "SMALL" else name.title()
        if name in _UPPER_GREEK or (name.islower() and name != "omicron"):
            return f"$\\{name}$"
    return f"$\\langle$U+{ord(char):04X}$\\rangle$"  # pdflatex would stop at the character itself


def latex(cell: str) -> str:
    """Return a cell as LaTeX that needs no package."""
    if isinstance(cell, Latex):
        return cell.code
    if isinstance(cell, Numeric):
        if not re.search(r"\d|inf", cell):
            return str(cell)
        powers = re.sub(r"e([-+]\d+)", lambda match: f"{{\\times}}10^{{{int(match[1])}}}", cell)
        powers = powers.replace(SHIFTED, r"{}^\dagger").replace(UNIDENTIFIED, r"{}^\ddagger")
        powers = re.sub(r"\*+", r"{}^{\g<0>}", powers)
        powers = powers.replace("inf", r"\infty")
        return "$" + powers.replace("tau", r"\tau").replace("%", r"\%") + "$"
    text = "".join(map(_latex_char, unicodedata.normalize("NFC", cell)))
    return re.sub("^  ", r"\\quad ", re.sub(r"\btau = ", r"$\\tau$ = ", text))


def html(cell: str) -> str:
    """Return a cell as HTML. A dollar sign stands apart, or a notebook would read TeX after it."""
    text = re.sub(r"\btau = ", "&tau; = ", _html.escape(cell))
    if isinstance(cell, Numeric):
        return text.replace("--", "&ndash;")
    return text.replace("$", "<span>$</span>")


def markdown(cell: str) -> str:
    """Return a cell that Markdown shows as it stands."""
    if isinstance(cell, Numeric):
        return cell.replace("*", r"\*")
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", " ".join(cell.splitlines()))


def spreadsheet(cell: str) -> str:
    """Return a cell that a spreadsheet will not run as a formula."""
    if isinstance(cell, Numeric):
        return "" if cell == "--" else cell
    return (
        "'" + cell
        if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r")
        else cell
    )
