"""The values that a number may be given: those that occur, and a fine grid in each open tail.

The rows that lack a number often have its greatest values, which are also those that pull most on
a slope. Held to the known values, they would show a spread that the response does not have.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array

_TAIL, _TAIL_ROWS = 0.025, 10  # the share of the known rows that a tail has, and the fewest
_REACH, _POINTS = 3, 200  # the grid's length, in lengths of the known tail, and its points
_LIMITS = np.array([0, 1, 100])  # it goes at most half way from the known values to one of these


class Support(NamedTuple):
    """The values in order, and for each open tail its side, -1 or 1, and where it begins."""

    values: Array
    tails: dict[int, float]

    @classmethod
    def of(cls, known: Array, allows: Callable[[Array], bool]) -> Support:
        """Return that of these known values.

        An end is closed if it has many ties, as 0 may, or if its grid is not allowed.
        """
        values, tails = [known], {}
        rows = max(round(_TAIL * len(known)), _TAIL_ROWS)
        for side in (-1, 1) if len(known) > 4 * rows else ():
            tail = np.sort(side * known)[-rows - 1 :]
            start, end = tail[0], tail[-1]
            if (tail == end).sum() > rows / 4:
                continue
            half_ways = [(end + limit) / 2 for limit in side * _LIMITS if limit >= end]
            grid = np.linspace(start, min([start + _REACH * (end - start), *half_ways]), _POINTS)
            grid = side * (np.floor(grid) if (known % 1 == 0).all() else grid)
            if allows(grid):
                values.append(grid)
                tails[side] = side * start
        return cls(np.unique(np.concatenate(values)), tails)
