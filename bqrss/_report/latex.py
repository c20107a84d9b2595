"""A table as LaTeX: in smaller type if that makes it fit the page, and else in panels."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._shared.errors import InputError
from . import escape
from .content import HEADING, Content, Row, lines_of, panels
from .markup import Latex
from .numbers import Numeric

_PAGE_WIDTH, _PAGE_LINES = 340, 44  # in points and in rows, a little under an article's page
_WIDEST_NAME = 110  # in points; a longer one is broken over lines
_OF_NUMBERS = {**dict.fromkeys("()[].,", 0.75), "-": 1.6, "*": 0.95, "e": 4.5}  # in digits' widths
_TAU = "tau = "


class _Type(NamedTuple):
    """A size of type, and in points its digit, the space beside a column, and a name's least."""

    size: str
    digit: float
    space: int
    least_name: int


_USUAL, _SMALL = _Type("footnotesize", 4.25, 4, _WIDEST_NAME), _Type("scriptsize", 4.0, 2, 50)


def _digits(cell: str) -> float:
    """Return about how many digits are as wide as a cell."""
    if isinstance(cell, Numeric):
        return sum(_OF_NUMBERS.get(char, 1.0) for char in cell.replace(_TAU, "xxx"))
    return sum(1.6 if char.isupper() or char in "mw%&@<>=+×" else 1.0 for char in cell)


def _widths(content: Content, type_: _Type, *, shared: bool = True) -> list[float]:
    """Return each column's width in points."""
    widths = content.widths(_digits, shared=shared)
    return [width * type_.digit + (2 * type_.space if j else 0) for j, width in enumerate(widths)]


def _compact(content: Content) -> Content:
    """Return the table with tau once, in the corner, in place of over each column."""
    if not (content.header and all(cell.startswith(_TAU) for cell in content.header[1:])):
        return content
    levels = (Numeric(cell.removeprefix(_TAU)) for cell in content.header[1:])
    return content._replace(header=[Latex(r"$\tau$", "t"), *levels])


def _arranged(content: Content) -> tuple[Content, _Type, list[list[int]], float]:
    """Return the table as it is set, its type, its panels' columns, and the room for names."""
    for own, type_ in ((content, _USUAL), (_compact(content), _USUAL), (_compact(content), _SMALL)):
        name, *widths = _widths(own, type_)
        room = min(_PAGE_WIDTH - sum(widths), _WIDEST_NAME)
        if room >= min(name, type_.least_name) or content.left:
            return (
                own,
                type_,
                [list(range(1, len(widths) + 1))],
                max(room, type_.least_name * content.left),
            )
    name, *widths = _widths(content, _USUAL, shared=False)  # a panel may cut through a heading
    return content, _USUAL, panels(widths, _PAGE_WIDTH - min(name, _WIDEST_NAME)), _WIDEST_NAME


def _breakable(name: str, longest: float) -> str:
    """Return a name that may break after its marks, and within a word that is too long."""
    pieces = []
    for word in filter(None, re.split(r"(?<=[:_\[( ])", name)):
        pieces += list(word) if _digits(word) > longest - 2 else [word]
    return r"\allowbreak{}".join(map(escape.latex, pieces))


def _heading(name: str, count: int, room: float) -> str:
    """Return the cell over some columns, broken into lines if it is wider than their `room`."""
    lengths = range(max(len(name), HEADING), HEADING - 1, -1)
    tried = [lines_of(name, length) for length in lengths]
    lines = next((each for each in tried if max(map(_digits, each)) <= room), tried[-1])
    text = r"\\\relax ".join(map(escape.latex, lines))
    if len(lines) > 1:
        text = f"\\begin{{tabular}}[b]{{@{{}}c@{{}}}}{text}\\end{{tabular}}"
    return f" & \\multicolumn{{{count}}}{{c}}{{{text}}}"


def _tabular(
    content: Content,
    columns: list[int],
    body: Sequence[Row],
    last: bool,
    longest: float,
    room: float,
) -> str:
    def line(row: Row) -> str:
        cells = [escape.latex(row[j]) for j in (0, *columns)]
        if _digits(row[0]) > longest:
            breakable = cells[0]
            if not isinstance(row[0], Latex):
                breakable = _breakable(row[0], longest)
            box = f"\\parbox[t]{{{room:.0f}pt}}"
            cells[0] = f"{box}{{\\raggedright\\hangindent=1em {breakable}\\strut}}"
        return " & ".join(cells) + r" \\"

    starred = any(isinstance(cell, Numeric) and "*" in cell for row in content.body for cell in row)
    kinds = r"p{0.7\linewidth}" if content.left else ("c" if starred else "r") * len(columns)
    out = [f"\\begin{{tabular}}{{@{{}}l{kinds}@{{}}}}", r"\toprule"]
    if spans := content.spans(columns):
        bounds = list(itertools.accumulate((n for _, n in spans), initial=1))
        widths = np.array(content.widths(_digits))[columns]
        rooms = np.add.reduceat(widths, np.array(bounds[:-1]) - 1)
        cells = (_heading(*span, own) for span, own in zip(spans, rooms, strict=True))
        out.append("".join(cells) + r" \\")
        out.append("".join(f"\\cmidrule(l){{{a + 1}-{b}}}" for a, b in itertools.pairwise(bounds)))
    out += [line(content.header), r"\midrule"] if content.header else []
    out += map(line, body)
    out += [r"\midrule", *map(line, content.footer)] if content.footer and last else []
    return "\n".join([*out, r"\bottomrule", r"\end{tabular}"])


def notes(texts: Sequence[str]) -> str:
    """Return notes as LaTeX."""
    text = "\\par\n".join(map(escape.latex, texts))
    return f"\\par\\smallskip{{\\footnotesize\\raggedright {text}\\par}}\n" if texts else ""


def table(content: Content, caption: str | None = None, label: str | None = None) -> str:
    """Return the panels: each a floating table if there is a caption, and else in place."""
    if label is not None and (caption is None or not re.fullmatch(r"[\w:.-]+", label)):
        raise InputError("label needs a caption, and may hold letters, digits and : . - _ alone.")
    content, type_, across, room = _arranged(content)
    blocks, longest = content.blocks, room / type_.digit
    step = max(-(-len(blocks) // max(-(-len(content.body) // _PAGE_LINES), 1)), 1)
    starts, out = range(0, max(len(blocks), 1), step), []
    for at, (columns, start) in enumerate(itertools.product(across, starts)):
        rows = [row for block in blocks[start : start + step] for row in block]
        panel = _tabular(content, columns, rows, start == starts[-1], longest, room)
        under = notes(content.notes) if (columns, start) == (across[-1], starts[-1]) else ""
        body = f"\\{type_.size}\\setlength{{\\tabcolsep}}{{{type_.space}pt}}\n{panel}\n{under}"
        more = " (continued)" if at else ""
        if caption is None:
            heading = f"\\textbf{{{escape.latex(content.title)}{more}}}\\par\\smallskip\n"
            body = heading + body if content.title else body
            out.append(
                f"\\par\\medskip\\noindent\\begin{{minipage}}{{\\linewidth}}\n{body}\\end{{minipage}}\\par"
            )
        else:
            number = r"\addtocounter{table}{-1}" if at else ""
            tag = f"\\label{{{label}}}" if label and not at else ""
            heading = f"{number}\\caption{{{escape.latex(caption)}{more}}}{tag}"
            out.append(
                f"\\begin{{table}}[htbp]\\centering\n{heading}\\smallskip\n{body}\\end{{table}}"
            )
    return "\n".join(out)
