"""The record of a table, which each format's renderer reads."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .markup import Latex
from .numbers import LEFT_OUT, Numeric

Row = Sequence[str]
HEADING = 14  # characters; a longer heading widens its columns no further, and is broken over lines


class Content(NamedTuple):
    """The rows of a block stay together, and `groups` has a heading over each column but the first.

    A table that is set `left` has text in place of numbers.
    """

    header: Row
    blocks: Sequence[Sequence[Row]]
    title: str
    notes: Sequence[str] = ()
    footer: Sequence[Row] = ()
    groups: Row = ()
    left: bool = False
    gap: int = 2  # the least space between columns of plain text

    @property
    def top(self) -> list[Row]:
        """The row of any groups, and any header."""
        groups = [["", *self.groups]] if self.groups else []
        return [*groups, self.header] if self.header else []

    @property
    def body(self) -> list[Row]:
        """The rows between the header and the footer."""
        return [row for block in self.blocks for row in block]

    def spans(self, columns: Iterable[int]) -> list[tuple[str, int]]:
        """Return each heading over these columns, with the number that it spans."""
        groups = [self.groups[j - 1] for j in columns] if self.groups else []
        return [(name, len(list(run))) for name, run in itertools.groupby(groups)]

    def widths(self, measure: Callable[[str], float], *, shared: bool = True) -> list[float]:
        """Return each column's width. A heading's own may be `shared` among its columns."""
        rows = [*([self.header] if self.header else []), *self.body, *self.footer]
        of_cells = [max(map(measure, column)) for column in zip(*rows, strict=True)]
        of_headings = [0.0]
        for name, count in self.spans(range(1, len(of_cells))):
            longest = max(map(measure, lines_of(name, HEADING)))
            of_headings += [longest / count if shared else longest] * count
        return [max(pair) for pair in itertools.zip_longest(of_cells, of_headings, fillvalue=0)]


def panels(widths: Sequence[float], room: float) -> list[list[int]]:
    """Return the columns after the first, given their widths, in even panels that fit the room."""
    each = max(int(room // max(widths)), 1)
    columns = np.arange(1, len(widths) + 1)
    return [panel.tolist() for panel in np.array_split(columns, -(-len(widths) // each))]


def lines_of(heading: str, characters: int) -> list[str]:
    """Break a heading between its words. One that is LaTeX stays whole."""
    lines = textwrap.wrap(heading, characters, break_long_words=False)
    return [heading] if isinstance(heading, Latex) or len(lines) < 2 else lines


def for_office(cell: str) -> str:
    """Return a cell for Word or Excel, whose XML cannot hold control characters."""
    if isinstance(cell, Numeric):
        return "–" if cell == LEFT_OUT else cell.replace("tau = ", "τ = ")
    return re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", cell)
