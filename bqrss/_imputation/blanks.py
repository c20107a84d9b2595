"""Parts of the data in which a column is never known, as when a question was skipped."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._design.design import Design
from .._shared.numeric import Array
from .variables import is_factor

_FEWEST_ROWS = 10  # of such a part
_BY_CHANCE = 1e-6  # the most that its blanks may be likely, at the rate of the other rows
_STRAYS, _MOST_STRAYS = 0.02, 10  # the share of its rows that may have a value, and their number
_LONG_TAIL = 0.05  # the share of all rows that it must have, if it is the end of a number


class _Part(NamedTuple):
    """Its rows, how many of them have the column, and the words for it."""

    rows: int
    known: int
    where: str


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class _Divider:
    """A variable, among the rows that have it, whose levels or ends may be such parts."""

    def __init__(self, label: str, values: pd.Series, rows: Array, labels: bool) -> None:
        self._label, self._rows = label, rows
        self._codes, self._values = pd.factorize(values[rows], sort=True)
        self._sizes, self._labels = np.bincount(self._codes), labels or len(self._values) == 2

    def parts(self, known: Array) -> Iterator[_Part]:
        """Yield the parts, given marks of the rows that have the column."""
        sizes, values = self._sizes, self._values
        seen = np.bincount(self._codes[known[self._rows]], minlength=len(sizes))
        if self._labels:
            for k in np.flatnonzero(seen <= np.minimum(_STRAYS * sizes, _MOST_STRAYS)):
                yield _Part(int(sizes[k]), int(seen[k]), f"{self._label} is {_shown(values[k])}")
        elif seen.any():
            first, last = np.flatnonzero(seen)[[0, -1]]
            for word, end, beyond in (
                ("under", first, sizes[:first]),
                ("over", last, sizes[last + 1 :]),
            ):
                if beyond.sum() >= _LONG_TAIL * len(known):
                    yield _Part(
                        int(beyond.sum()), 0, f"{self._label} is {word} {_shown(values[end])}"
                    )


def _dividers(design: Design, known: dict[str, Array]) -> Iterator[_Divider]:
    """Yield the terms' variables, the fixed effects' factors, and the response at its two ends."""
    side, y = design.sides[1], design.response.values
    fixed = [column for factor in design.groups if factor.fixed for column in factor.levels]
    for name in dict.fromkeys([*side.variables(design.frame.columns), *fixed]):
        rows = known.get(name, np.ones(design.nobs, bool))
        labels = name in fixed or is_factor(design, name)
        yield _Divider(side.restore(name), design.frame[name], rows, labels)
    yield _Divider(design.response.name, pd.Series(y), (y == y.min()) | (y == y.max()), True)


def skipped(design: Design, holes: dict[str, Array]) -> Iterator[str]:
    """Name each column's largest such part, unless chance may have made it."""
    from scipy.special import bdtr

    known = {name: ~design.frame.index.isin(rows) for name, rows in holes.items()}
    dividers = list(_dividers(design, known))
    patterns = {rows.tobytes(): name for name, rows in reversed(holes.items())}
    for name in reversed(patterns.values()):
        parts = (part for each in dividers for part in each.parts(known[name]))
        part = max(parts, default=_Part(0, 0, ""))
        elsewhere = (known[name].sum() - part.known) / max(design.nobs - part.rows, 1)
        if part.rows >= _FEWEST_ROWS and bdtr(part.known, part.rows, elsewhere) < _BY_CHANCE:
            some = f"{part.rows - part.known:,} of " if part.known else ""
            yield (
                f"No value of {name} is known in {some}the {part.rows:,} rows where {part.where}, "
                "so nothing shows what it would be there. If it does not apply to them, fill in "
                "the value that says so, such as 0. Otherwise leave out those rows or that column."
            )
