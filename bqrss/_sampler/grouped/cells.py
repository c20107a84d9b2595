"""The compiled sums over rows and nodes, which read the errors' log density from a table of cells.

The cells have equal widths between each two powers of 2 of 1 + |e|, so that a number's leading bits
name its cell. `density_table` fills them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._shared.compile import kernel, routine
from ..._shared.numeric import Array

_BITS, _DOUBLINGS = 6, 32  # there are 2**6 cells between two powers of 2, up to 2**32
CELLS = _DOUBLINGS << _BITS  # on each side of 0
_DROPPED = 52 - _BITS  # of a float64's mantissa
_OF_ONE = int(np.float64(1).view(np.int64)) >> _DROPPED


def cell_edges() -> Array:
    """Return the edges of the cells on the positive side."""
    return ((np.arange(CELLS + 1) + _OF_ONE) << _DROPPED).view(np.float64) - 1


class RowErrors(NamedTuple):
    """Row i's error at the node z is centre[i] - spread[:, i] @ z.

    Group g has the rows from starts[g] to starts[g + 1], and `nodes` is (axis, node).
    """

    starts: Array
    weights: Array
    centre: Array
    spread: Array
    nodes: Array


@routine
def _at_nodes(errors: RowErrors, row: int, e: Array, cells: Array) -> None:
    """Fill in a row's error at each node, and its cell. The even cells have the positive errors."""
    centre, spread = errors.centre[row], errors.spread[0, row]
    for node in range(len(e)):
        e[node] = centre - spread * errors.nodes[0, node]
    for axis in range(1, len(errors.nodes)):
        spread = errors.spread[axis, row]
        for node in range(len(e)):
            e[node] -= spread * errors.nodes[axis, node]
    for node in range(len(e)):
        leading: Any = (np.float64(1 + abs(e[node])).view(np.int64) >> _DROPPED) - _OF_ONE
        cells[node] = 2 * max(min(leading, CELLS - 1), 0) + (e[node] < 0)


@kernel
def log_heights(errors: RowErrors, parabolas: Array) -> Array:
    """Return each group's sum of w log f(e) at each node."""
    count = errors.nodes.shape[1]
    heights = np.zeros((len(errors.starts) - 1, count))
    e, cells = np.empty(count), np.empty(count, np.uint64)
    for group in range(len(heights)):
        for row in range(errors.starts[group], errors.starts[group + 1]):
            _at_nodes(errors, row, e, cells)
            w = errors.weights[row]
            for node in range(count):
                cell, at = cells[node], e[node]
                rise = at * (parabolas[cell, 1] + at * parabolas[cell, 2])
                heights[group, node] += w * (parabolas[cell, 0] + rise)
    return heights


@kernel
def mean_scores(errors: RowErrors, parabolas: Array, masses: Array) -> tuple[Array, Array]:
    """Return derivatives of the sum of masses * `log_heights`.

    The first is minus that by each row's centre, followed by those by its spreads, as (1 + axis,
    row). The second is that by the parabolas.
    """
    axes, count = errors.nodes.shape
    by_row, by_cell = np.empty((1 + axes, len(errors.centre))), np.zeros(parabolas.shape)
    e, cells = np.empty(count), np.empty(count, np.uint64)
    for group in range(len(masses)):
        for row in range(errors.starts[group], errors.starts[group + 1]):
            _at_nodes(errors, row, e, cells)
            w, total = errors.weights[row], 0.0
            for node in range(count):
                cell, at, mass = cells[node], e[node], w * masses[group, node]
                score = -mass * (parabolas[cell, 1] + 2 * at * parabolas[cell, 2])
                by_cell[cell, 0] += mass
                by_cell[cell, 1] += mass * at
                by_cell[cell, 2] += mass * at * at
                e[node] = score  # the error is not needed again
                total += score
            by_row[0, row] = total
            for axis in range(axes):
                total = 0.0
                for node in range(count):
                    total += e[node] * errors.nodes[axis, node]
                by_row[1 + axis, row] = total
    return by_row, by_cell
