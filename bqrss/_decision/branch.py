"""The compiled branch and bound for the best subsets of each size.

A node is a subset whose first terms are fixed. Its j-th child drops the j-th free term, with every
term that needs it, and fixes those before. Free terms are sorted by the cost of dropping them, and
a child is skipped if that cost alone puts it beyond the m-th best of every size that it can reach.

Dropping a column is a rank-one downdate of the inverse Gram matrix. Only the downdate vectors are
stored, so a node costs O(columns * depth). That form squares the condition number, so for
ill-conditioned designs the same costs come from orthogonalising rows of the inverse of R.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._compile import helper, kernel
from .._numeric import Array

FREE, FIXED, LEVEL, CURSOR, MEMBERS = range(5)  # a node's integers


class Tree(NamedTuple):
    """The problem, and the state of a search that can be paused.

    Attributes
    ----------
    stable : bool
        Whether `inverse` holds the inverse of R, and not of R'R.
    target : array
        The response's coordinates, for the stable form.
    starts, needing : array of int
        Each term's first column, and the bits of the terms that need it, itself included.
    update, diagonal, coef : array
        For each number of dropped columns: the downdate, the inverse's diagonal, the coefficients.
    order, cost, node, rss : array
        For each depth: the free terms, their costs, the node's integers, and its increase in RSS.
    best, subsets : array
        For each size, a max-heap of the least increases in RSS, and their subsets as bits.
    """

    stable: bool
    inverse: Array
    target: Array
    starts: Array
    needing: Array
    update: Array
    diagonal: Array
    coef: Array
    order: Array
    cost: Array
    node: Array
    rss: Array
    best: Array
    subsets: Array


@helper
def _drop(t: Tree, level: int, column: int) -> float:
    """Drop one more column, and return the increase in RSS."""
    width, u = t.inverse.shape[1], t.update
    for i in range(width):
        u[level, i] = t.inverse[column, i]
    if t.stable:
        for turn in range(2 * level):
            earlier, overlap = turn % level, 0.0
            for i in range(width):
                overlap += u[earlier, i] * u[level, i]
            for i in range(width):
                u[level, i] -= overlap * u[earlier, i]
        square = along = 0.0
        for i in range(width):
            square += u[level, i] * u[level, i]
            along += u[level, i] * t.target[i]
        for i in range(width):
            u[level, i] /= math.sqrt(square)
        return along * along / square
    for quad in range(level // 4):
        k = 4 * quad
        a, b, c, d = u[k, column], u[k + 1, column], u[k + 2, column], u[k + 3, column]
        for i in range(width):
            u[level, i] -= a * u[k, i] + b * u[k + 1, i] + c * u[k + 2, i] + d * u[k + 3, i]
    for k in range(level - level % 4, level):
        a = u[k, column]
        for i in range(width):
            u[level, i] -= a * u[k, i]
    scale = 1 / math.sqrt(u[level, column])
    along = t.coef[level, column] * scale
    for i in range(width):
        entry = u[level, i] = u[level, i] * scale
        t.diagonal[level + 1, i] = t.diagonal[level, i] - entry * entry
        t.coef[level + 1, i] = t.coef[level, i] - entry * along
    return along * along


@helper
def _record(t: Tree, size: int, rss: float, members: int) -> None:
    """Put a subset in place of the worst one kept of its size."""
    at, count = 0, t.best.shape[1]
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and t.best[size, child + 1] > t.best[size, child]
        if t.best[size, child] <= rss:
            break
        t.best[size, at], t.subsets[size, at] = t.best[size, child], t.subsets[size, child]
        at = child
    t.best[size, at], t.subsets[size, at] = rss, members


@helper
def _open(t: Tree, depth: int) -> int:
    """Record a new node, cost and sort its free terms, and return the work done."""
    free, level = t.node[depth, FREE], t.node[depth, LEVEL]
    size, work, linked = t.node[depth, FIXED] + free, 0, False
    if t.rss[depth] < t.best[size, 0]:
        _record(t, size, t.rss[depth], t.node[depth, MEMBERS])
    for j in range(free):
        term = t.order[depth, j]
        first, count = t.starts[term], t.starts[term + 1] - t.starts[term]
        linked |= t.needing[term] != 1 << term
        if count == 1 and not t.stable:
            t.cost[depth, j] = t.coef[level, first] ** 2 / t.diagonal[level, first]
        else:
            t.cost[depth, j] = 0.0
            for k in range(count):
                t.cost[depth, j] += _drop(t, level + k, first + k)
                work += (level + k + 4) * (4 if t.stable else 1)
    # A term costs at least as much as any that needs it, so the stable sort keeps it before them.
    for j in range(free if linked else 0):
        for k in range(j + 1, free):
            if t.needing[t.order[depth, j]] >> t.order[depth, k] & 1:
                t.cost[depth, j] = max(t.cost[depth, j], t.cost[depth, k])
    for j in range(1, free):
        term, cost, k = t.order[depth, j], t.cost[depth, j], j
        while k > 0 and t.cost[depth, k - 1] < cost:
            t.order[depth, k], t.cost[depth, k] = t.order[depth, k - 1], t.cost[depth, k - 1]
            k -= 1
        t.order[depth, k], t.cost[depth, k] = term, cost
    t.node[depth, CURSOR] = free
    return work + 2 * free


@kernel
def advance(t: Tree, depth: int, fresh: bool, allowance: int) -> tuple[int, int]:
    """Search on until done or `allowance` is used; return the depth (-1 when done) and the work."""
    work = 0
    while depth >= 0:
        if fresh:
            work += _open(t, depth)
        if work > allowance:
            break
        free, fixed, j = t.node[depth, FREE], t.node[depth, FIXED], t.node[depth, CURSOR] - 1
        rss, reach = t.rss[depth], -1.0
        for size in range(fixed + j + 1, fixed + free):
            reach = max(reach, t.best[size, 0])
        while j >= 0:
            reach = max(reach, t.best[fixed + j, 0])
            if rss + t.cost[depth, j] < reach:
                break
            j -= 1
        fresh = j >= 0
        if not fresh:
            depth -= 1
            continue
        t.node[depth, CURSOR] = j
        gone, level, left = t.needing[t.order[depth, j]], t.node[depth, LEVEL], 0
        for k in range(j, free):
            term = t.order[depth, k]
            if gone >> term & 1:
                for column in range(t.starts[term], t.starts[term + 1]):
                    rss += _drop(t, level, column)
                    level += 1
                    work += level + 4
            else:
                t.order[depth + 1, left] = term
                left += 1
        members = t.node[depth, MEMBERS] & ~gone
        depth += 1
        t.node[depth, FREE], t.node[depth, FIXED], t.node[depth, LEVEL] = left, fixed + j, level
        t.node[depth, MEMBERS], t.rss[depth] = members, rss
    return depth, work
