"""The compiled branch and bound for the best subsets of each size.

A node is a subset whose first terms are fixed. Its j-th child drops the j-th free term, with every
term that needs it, and fixes those before. Free terms are sorted by the cost of dropping them. A
child is skipped if it cannot beat the m-th best of any size that it can reach: by that cost, or,
for its two smallest sizes, by fitting its fixed terms alone and with each single free term. The
second test removes about nine nodes in ten.

Dropping a column is a rank-one downdate of the inverse Gram matrix, and fixing one is the same
downdate of the Gram matrix. Only the downdate vectors are stored, so each costs O(columns * depth).
That form squares the condition number, so for ill-conditioned designs the costs of dropping come
from orthogonalising rows of the inverse of R, and the second test is left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._compile import helper, kernel, routine
from .._numeric import Array

FREE, FIXED, DROPPED, HELD, CURSOR, MEMBERS = range(
    6
)  # a node's integers; CURSOR is -1 if it is new
DROPPING, FIXING = range(2)  # the two sides
MATRIX, UPDATE, DIAGONAL, COEF = range(4)  # the parts of a side; all but the first are by level


class Tree(NamedTuple):
    """The problem, and the state of a search that can be paused.

    Attributes
    ----------
    stable : bool
        Whether the dropping side has the inverse of R, and the response's coordinates as COEF.
    slack : float
        A bound on the rounding error of the fixing side.
    starts, needing : array of int
        Each term's first column, and the bits of the terms that need it, itself included.
    sides : array of (side, part, level, column)
        The matrices and their downdates. A level is a number of columns dropped, or fixed.
    rss : array of (side, level)
        The RSS beyond the full model's: with those columns dropped, or with only those fixed.
    order, cost, node : array
        For each depth: the free terms, their costs, and the node's integers.
    best, subsets : array
        For each size, a max-heap of the least RSS, and those subsets as bits.
    """

    stable: bool
    slack: float
    starts: Array
    needing: Array
    sides: Array
    rss: Array
    order: Array
    cost: Array
    node: Array
    best: Array
    subsets: Array


@helper
def _orthogonalise(a: Array, level: int) -> float:
    """Make this level's vector orthonormal to the earlier ones; return the response along it."""
    width = a.shape[3]
    for turn in range(2 * level + 1):
        other, overlap = turn % level if turn < 2 * level else level, 0.0
        for i in range(width):
            overlap += a[0, UPDATE, other, i] * a[0, UPDATE, level, i]
        share = overlap if other < level else 1 - 1 / math.sqrt(overlap)
        for i in range(width):
            a[0, UPDATE, level, i] -= share * a[0, UPDATE, other, i]
    along = 0.0
    for i in range(width):
        along += a[0, UPDATE, level, i] * a[0, COEF, 0, i]
    return along


@routine
def _downdate(
    a: Array, rss: Array, stable: bool, side: int, level: int, first: int, end: int
) -> int:
    """Drop or fix the columns first:end, from this level on, and return the level after them."""
    width, u = a.shape[3], a[side, UPDATE]
    for column in range(first, end):
        for i in range(width):
            u[level, i] = a[side, MATRIX, column, i]
        if stable:
            along = _orthogonalise(a, level)
        else:
            for quad in range((level + 3) // 4):
                k = 4 * quad
                k1, k2, k3 = min(k + 1, level - 1), min(k + 2, level - 1), min(k + 3, level - 1)
                c0, c1 = u[k, column], u[k1, column] * (k + 1 < level)
                c2, c3 = u[k2, column] * (k + 2 < level), u[k3, column] * (k + 3 < level)
                for i in range(width):
                    u[level, i] -= c0 * u[k, i] + c1 * u[k1, i] + c2 * u[k2, i] + c3 * u[k3, i]
            scale = 1 / math.sqrt(u[level, column])
            along = a[side, COEF, level, column] * scale
            for i in range(width):
                entry = u[level, i] = u[level, i] * scale
                a[side, DIAGONAL, level + 1, i] = a[side, DIAGONAL, level, i] - entry * entry
                a[side, COEF, level + 1, i] = a[side, COEF, level, i] - entry * along
        rss[side, level + 1] = rss[side, level] + (1 - 2 * side) * along * along
        level += 1
    return level


@helper
def _record(best: Array, subsets: Array, rss: float, members: int) -> None:
    """Put a subset in place of the worst one in a heap."""
    at = 0
    while 2 * at + 1 < len(best):
        child = 2 * at + 1
        child += child + 1 < len(best) and best[child + 1] > best[child]
        if best[child] <= rss:
            break
        best[at], subsets[at] = best[child], subsets[child]
        at = child
    best[at], subsets[at] = rss, members


@kernel
def advance(t: Tree, depth: int, allowance: int) -> tuple[int, int]:
    """Search on until done or `allowance` is used; return the depth (-1 when done) and the work.

    The work counts passes over a vector of all the columns.
    """
    a, rss, starts, needing, order, cost, node = (
        t.sides,
        t.rss,
        t.starts,
        t.needing,
        t.order,
        t.cost,
        t.node,
    )
    stable, best, work, dropping = t.stable, t.best, 0, 0 * depth
    while depth >= 0 and work < allowance:
        free, fixed, level = node[depth, FREE], node[depth, FIXED], node[depth, DROPPED]
        here, linked, fresh = rss[DROPPING, level], False, node[depth, CURSOR] < 0
        if fresh:
            if here < best[fixed + free, 0]:
                _record(best[fixed + free], t.subsets[fixed + free], here, node[depth, MEMBERS])
            for j in range(free):
                term = order[depth, j]
                first, end = starts[term], starts[term + 1]
                linked |= needing[term] != 1 << term
                if end == first + 1 and not stable:
                    cost[depth, j] = (
                        a[DROPPING, COEF, level, first] ** 2 / a[DROPPING, DIAGONAL, level, first]
                    )
                else:
                    after = _downdate(a, rss, stable, dropping, level, first, end)
                    cost[depth, j] = rss[DROPPING, after] - here
                    work += (end - first) * (after + 8) * (1 + 7 * stable)
            # A term costs at least as much as any that needs it, so the sort keeps it before them.
            for j in range(free if linked else 0):
                for k in range(j + 1, free):
                    if (
                        needing[order[depth, j]] >> order[depth, k] & 1
                        and cost[depth, k] > cost[depth, j]
                    ):
                        cost[depth, j] = cost[depth, k]
            for j in range(1, free):
                term, value, k = order[depth, j], cost[depth, j], j
                while k > 0 and cost[depth, k - 1] < value:
                    order[depth, k], cost[depth, k] = order[depth, k - 1], cost[depth, k - 1]
                    k -= 1
                order[depth, k], cost[depth, k] = term, value
            node[depth, CURSOR], work = free, work + 2 * free

        # Take the next child that may matter. `reach` is the worst kept RSS of its larger sizes.
        j, reach, size, held = node[depth, CURSOR] - 1, -1.0, fixed + free - 1, -1
        while j >= 0:
            while size > fixed + j + 1:
                reach, size = best[size, 0] if best[size, 0] > reach else reach, size - 1
            bound = here + cost[depth, j]
            alone, with_one = best[fixed + j, 0], best[fixed + j + 1, 0] if j + 1 < free else -1.0
            if bound < reach or bound < alone or bound < with_one:
                held = node[depth, HELD]
                for k in range(j):  # the first child to get here fixes the terms for all the others
                    first, end = starts[order[depth, k]], starts[order[depth, k] + 1]
                    if fresh and not stable:
                        _downdate(a, rss, stable, dropping + 1, held, first, end)
                        work += (end - first) * (held + end - first + 8)
                    held += end - first
                fresh, left = False, rss[FIXING, held] - t.slack
                hopeful = stable or bound < reach or left < alone
                for k in range(j + 1, free if bound < with_one and not hopeful else 0):
                    first = starts[order[depth, k]]
                    gain = a[FIXING, COEF, held, first] ** 2 / a[FIXING, DIAGONAL, held, first]
                    hopeful |= left - gain < with_one or starts[order[depth, k] + 1] > first + 1
                if hopeful:
                    break
            j -= 1
        if j >= 0:
            gone, count = needing[order[depth, j]], 0
            for k in range(j, free):
                term = order[depth, k]
                if gone >> term & 1:
                    level = _downdate(
                        a, rss, stable, dropping, level, starts[term], starts[term + 1]
                    )
                    work += (starts[term + 1] - starts[term]) * (level + 8)
                else:
                    order[depth + 1, count] = term
                    count += 1
            node[depth, CURSOR], node[depth + 1, MEMBERS] = j, node[depth, MEMBERS] & ~gone
            node[depth + 1, FREE], node[depth + 1, FIXED] = count, fixed + j
            node[depth + 1, DROPPED], node[depth + 1, HELD], node[depth + 1, CURSOR] = (
                level,
                held,
                -1,
            )
        depth += 1 if j >= 0 else -1
    return depth, work
