"""The compiled branch and bound for the best subsets of each size.

A node is a subset whose first terms are fixed. Its j-th child drops the j-th free term, with every
term that needs it, and fixes those before. Free terms are sorted by the cost of dropping them. A
child is skipped if it cannot beat the m-th best of any size that it can reach: by that cost, or,
for its two smallest sizes, by fitting its fixed terms alone and with each single free term. The
second test removes about nine nodes in ten.

`elimination` does the arithmetic, and `tree` has the arrays.
"""

from __future__ import annotations

from .._shared.compile import kernel, step
from .._shared.numeric import Array
from .elimination import drop, fix
from .tree import NEW, Elimination, Node, Tree


@step
def _record(rss: Array, members: Array, new_rss: float, new_members: int) -> None:
    """Put a subset in place of the worst one in a max-heap."""
    at = 0
    while 2 * at + 1 < len(rss):
        child = 2 * at + 1
        if child + 1 < len(rss) and rss[child + 1] > rss[child]:
            child += 1
        if rss[child] <= new_rss:
            break
        rss[at], members[at] = rss[child], members[child]
        at = child
    rss[at], members[at] = new_rss, new_members


@step
def _cost_terms(node: Node, side: Elimination) -> None:
    """Find by how much dropping each free term raises the node's RSS."""
    level = node.dropped
    for j in range(node.free):
        term = node.order[j]
        column = side.starts[term]
        if side.starts[term + 1] == column + 1 and side.stable is None:
            node.cost[j] = side.coef[level, column] ** 2 / side.diagonal[level, column]
        else:
            node.cost[j] = side.rss[drop(side, level, term)] - side.rss[level]


@step
def _sort_terms(node: Node, needing: Array) -> None:
    """Sort free terms by falling cost, keeping each before the terms that need it."""
    order, cost = node.order, node.cost
    for j in range(node.free):
        dependants = needing[order[j]]
        if dependants != 1 << order[j]:  # it costs at least as much as any that goes with it
            for k in range(j + 1, node.free):
                if dependants >> order[k] & 1 and cost[k] > cost[j]:
                    cost[j] = cost[k]
    for j in range(1, node.free):  # an insertion sort: it is stable, and the order is nearly right
        term, value, k = order[j], cost[j], j
        while k > 0 and cost[k - 1] < value:
            order[k], cost[k] = order[k - 1], cost[k - 1]
            k -= 1
        order[k], cost[k] = term, value


@step
def _fix_terms(node: Node, child: int, side: Elimination) -> int:
    """Fit the terms that this child fixes, unless a sibling has; return their number of columns."""
    level = node.included
    for k in range(child):
        term = node.order[k]
        if k >= node.fitted and side.stable is None:
            fix(side, level, term)
            node.fitted = k + 1
        level += side.starts[term + 1] - side.starts[term]
    return level


@step
def _one_more_may_win(
    node: Node, child: int, side: Elimination, level: int, rss: float, to_beat: float
) -> bool:
    """Say whether a child's fixed terms, of this RSS, and one free term may have a lower RSS."""
    for k in range(child + 1, node.free):
        term = node.order[k]
        column = side.starts[term]
        if side.starts[term + 1] > column + 1:  # a term of several columns is not worth the fit
            return True
        if rss - side.coef[level, column] ** 2 / side.diagonal[level, column] < to_beat:
            return True
    return False


@step
def _next_child(
    node: Node, below: Node, rss: float, best_rss: Array, side: Elimination, slack: float
) -> int:
    """Return the next child that may hold one of the best subsets, or -1.

    Children are taken from the last, whose subtrees are smallest and fill the heaps soonest. The
    RSS to beat at a size is at the top of its heap.
    """
    larger, size = -1.0, node.fixed + node.free - 1  # the RSS to beat at a child's sizes beyond two
    for child in range(node.child - 1, -1, -1):
        least = node.fixed + child  # the size of its fixed terms alone
        while size > least + 1:
            larger = best_rss[size, 0] if best_rss[size, 0] > larger else larger
            size -= 1
        alone = best_rss[least, 0]
        with_one = best_rss[least + 1, 0] if child + 1 < node.free else -1.0
        bound = rss + node.cost[child]  # no subset under the child has a lower RSS
        if bound < larger or bound < alone or bound < with_one:
            level = below.included = _fix_terms(node, child, side)
            of_fixed = side.rss[level] - slack
            if side.stable is not None or bound < larger or of_fixed < alone:
                return child
            if bound < with_one and _one_more_may_win(node, child, side, level, of_fixed, with_one):
                return child
    return -1


@step
def _descend(node: Node, below: Node, needing: Array, side: Elimination) -> None:
    """Make the node's child the node below, dropping its term and those that need it."""
    gone, level, free = needing[node.order[node.child]], node.dropped, 0
    for k in range(node.child, node.free):
        term = node.order[k]
        if gone >> term & 1:
            level = drop(side, level, term)
        else:
            below.order[free] = term
            free += 1
    below.members = node.members & ~gone
    below.fixed = node.fixed + node.child
    below.free = free
    below.dropped = level
    below.child = NEW


@kernel
def advance(tree: Tree, depth: int, until: int) -> int:
    """Search depth first until the work reaches `until`; return the depth, or -1 when done."""
    slack, needing, dropping, fixing, path, best_rss, best_members, work = tree
    while depth >= 0 and work[0] < until:
        node, below = path[depth], path[depth + 1]
        size, rss = node.fixed + node.free, dropping.rss[node.dropped]
        if node.child == NEW:  # record its own subset, and put its children in order
            if rss < best_rss[size, 0]:
                _record(best_rss[size], best_members[size], rss, node.members)
            _cost_terms(node, dropping)
            _sort_terms(node, needing)
            node.child, node.fitted = node.free, 0
            work[0] += 2 * node.free
        child = _next_child(node, below, rss, best_rss, fixing, slack)
        if child < 0:
            depth -= 1
        else:
            node.child = child
            _descend(node, below, needing, dropping)
            depth += 1
    return depth
