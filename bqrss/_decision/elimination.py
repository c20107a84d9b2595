"""Dropping a term from a least-squares fit, or fixing one in it.

Both are steps of a Cholesky factorisation with chosen pivots. On the Gram matrix a step adds a
column to the fit, and on its inverse a step takes one out. Only the factor's rows are stored, so a
step costs O(columns * level). That form squares the condition number, so an ill-conditioned design
drops columns by orthogonalising rows of the inverse of R, and fixes none.
"""

from __future__ import annotations

import math

from .._shared.compile import routine, step
from .._shared.products import add_scaled, dot
from .tree import Elimination


@routine
def _eliminate(side: Elimination, level: int, column: int) -> float:
    """Make row `level` of the factor with this pivot; return the response's part along it."""
    u, width = side.factor, side.factor.shape[1]
    for i in range(width):
        u[level, i] = side.matrix[column, i]
    for k in range(level - 1, -1, -4):  # four rows a pass; before the first come the rows of zeros
        a, b, c, d = u[k, column], u[k - 1, column], u[k - 2, column], u[k - 3, column]
        for i in range(width):
            u[level, i] -= a * u[k, i] + b * u[k - 1, i] + c * u[k - 2, i] + d * u[k - 3, i]
    scale = 1 / math.sqrt(u[level, column])
    along = side.coef[level, column] * scale
    for i in range(width):
        entry = u[level, i] = u[level, i] * scale
        side.diagonal[level + 1, i] = side.diagonal[level, i] - entry * entry
        side.coef[level + 1, i] = side.coef[level, i] - entry * along
    return along


@routine
def _orthogonalise(stable: bool | None, side: Elimination, level: int, column: int) -> float:
    """Do the same by Gram-Schmidt, on the rows of the inverse of R."""
    if stable is None:  # numba then compiles none of the rest
        return 0.0
    row, width = side.factor[level], side.factor.shape[1]
    for i in range(width):
        row[i] = side.matrix[column, i]
    for _ in range(2):  # a second pass restores the orthogonality that the first loses
        for k in range(level):
            add_scaled(row, -dot(side.factor[k], row), side.factor[k])
    length = math.sqrt(dot(row, row))
    for i in range(width):
        row[i] /= length
    return dot(row, side.coef[0])


@step
def drop(side: Elimination, level: int, term: int) -> int:
    """Drop a term's columns after `level` others, and return the new level."""
    for column in range(side.starts[term], side.starts[term + 1]):
        if side.stable is not None:
            along = _orthogonalise(side.stable, side, level, column)
            side.work[0] += 8 * (level + 9)
        else:
            along = _eliminate(side, level, column)
            side.work[0] += level + 9
        side.rss[level + 1] = side.rss[level] + along * along
        level += 1
    return level


@step
def fix(side: Elimination, level: int, term: int) -> None:
    """Fix a term's columns after `level` others."""
    for column in range(side.starts[term], side.starts[term + 1]):
        along = _eliminate(side, level, column)
        side.work[0] += level + 9
        side.rss[level + 1] = side.rss[level] - along * along
        level += 1
