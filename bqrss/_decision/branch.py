"""The compiled branch and bound for the best subsets of each size.

A node is a subset whose first terms are fixed. Its j-th child drops the j-th free term, with every
term that needs it, and fixes those before. Free terms are sorted by the cost of dropping them. A
child is skipped if it cannot beat the m-th best of any size that it can reach: by that cost, or,
for its two smallest sizes, by fitting its fixed terms alone and with each single free term. The
second test removes about nine nodes in ten.

`elimination` does the arithmetic, and `tree` has the arrays.
"""

from __future__ import annotations

from .._shared.compile import loop, loop_kernel, step
from .._shared.numeric import Array
from .elimination import drop, fix
from .tree import NEW, Tree


@loop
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
def _to_beat(tree: Tree, size: int) -> float:
    """Return the RSS of the worst subset of this size that is kept."""
    return tree.best_rss[size, 0]


@step
def _cost_terms(tree: Tree, depth: int) -> None:
    """Find by how much dropping each free term raises the node's RSS."""
    level, side = tree.path.dropped[depth], tree.dropping
    for j in range(tree.path.free[depth]):
        term = tree.path.order[depth, j]
        column = tree.starts[term]
        if tree.starts[term + 1] == column + 1 and not tree.stable:
            cost = side.coef[level, column] ** 2 / side.diagonal[level, column]
        else:
            cost = side.rss[drop(tree, level, term)] - side.rss[level]
        tree.path.cost[depth, j] = cost


@loop
def _sort_terms(order: Array, cost: Array, needing: Array) -> None:
    """Sort free terms by falling cost, keeping each before the terms that need it."""
    for j in range(len(order)):
        dependants = needing[order[j]]
        if dependants != 1 << order[j]:  # it costs at least as much as any that goes with it
            for k in range(j + 1, len(order)):
                if dependants >> order[k] & 1 and cost[k] > cost[j]:
                    cost[j] = cost[k]
    for j in range(1, len(order)):  # an insertion sort: it is stable, and the order is nearly right
        term, value, k = order[j], cost[j], j
        while k > 0 and cost[k - 1] < value:
            order[k], cost[k] = order[k - 1], cost[k - 1]
            k -= 1
        order[k], cost[k] = term, value


@step
def _open(tree: Tree, depth: int) -> None:
    """Record a new node's own subset, and put its children in order."""
    path, free = tree.path, tree.path.free[depth]
    size, rss = path.fixed[depth] + free, tree.dropping.rss[path.dropped[depth]]
    if rss < _to_beat(tree, size):
        _record(tree.best_rss[size], tree.best_members[size], rss, path.members[depth])
    _cost_terms(tree, depth)
    _sort_terms(path.order[depth, :free], path.cost[depth, :free], tree.needing)
    path.child[depth], path.fitted[depth] = free, 0
    tree.work[0] += 2 * free


@step
def _fix_terms(tree: Tree, depth: int, child: int) -> int:
    """Fit the terms that this child fixes, unless a sibling has; return their number of columns."""
    level = tree.path.included[depth]
    for k in range(child):
        term = tree.path.order[depth, k]
        if k >= tree.path.fitted[depth] and not tree.stable:
            fix(tree, level, term)
            tree.path.fitted[depth] = k + 1
        level += tree.starts[term + 1] - tree.starts[term]
    return level


@step
def _one_more_may_win(tree: Tree, depth: int, child: int, level: int, to_beat: float) -> bool:
    """Say whether a child's fixed terms and one of its free terms may have a lower RSS."""
    side = tree.fixing
    rss = side.rss[level] - tree.slack
    for k in range(child + 1, tree.path.free[depth]):
        term = tree.path.order[depth, k]
        column = tree.starts[term]
        if tree.starts[term + 1] > column + 1:  # a term of several columns is not worth the fit
            return True
        if rss - side.coef[level, column] ** 2 / side.diagonal[level, column] < to_beat:
            return True
    return False


@step
def _next_child(tree: Tree, depth: int) -> int:
    """Return the next child that may hold one of the best subsets, or -1.

    Children are taken from the last, whose subtrees are smallest and fill the heaps soonest.
    """
    path = tree.path
    fixed, free, rss = path.fixed[depth], path.free[depth], tree.dropping.rss[path.dropped[depth]]
    larger, size = -1.0, fixed + free - 1  # the RSS to beat at a child's sizes beyond two
    for child in range(path.child[depth] - 1, -1, -1):
        least = fixed + child  # the size of its fixed terms alone
        while size > least + 1:
            larger = _to_beat(tree, size) if _to_beat(tree, size) > larger else larger
            size -= 1
        alone = _to_beat(tree, least)
        with_one = _to_beat(tree, least + 1) if child + 1 < free else -1.0
        bound = rss + path.cost[depth, child]  # no subset under the child has a lower RSS
        if bound < larger or bound < alone or bound < with_one:
            level = path.included[depth + 1] = _fix_terms(tree, depth, child)
            if tree.stable or bound < larger or tree.fixing.rss[level] - tree.slack < alone:
                return child
            if bound < with_one and _one_more_may_win(tree, depth, child, level, with_one):
                return child
    return -1


@step
def _descend(tree: Tree, depth: int, child: int) -> None:
    """Make the child the node at the next depth, dropping its term and those that need it."""
    path = tree.path
    gone, level, free = tree.needing[path.order[depth, child]], path.dropped[depth], 0
    for k in range(child, path.free[depth]):
        term = path.order[depth, k]
        if gone >> term & 1:
            level = drop(tree, level, term)
        else:
            path.order[depth + 1, free] = term
            free += 1
    path.child[depth] = child
    path.members[depth + 1] = path.members[depth] & ~gone
    path.fixed[depth + 1] = path.fixed[depth] + child
    path.free[depth + 1] = free
    path.dropped[depth + 1] = level
    path.child[depth + 1] = NEW


@loop_kernel
def advance(tree: Tree, depth: int, until: int) -> int:
    """Search depth first until the work reaches `until`; return the depth, or -1 when done."""
    while depth >= 0 and tree.work[0] < until:
        if tree.path.child[depth] == NEW:
            _open(tree, depth)
        child = _next_child(tree, depth)
        if child < 0:
            depth -= 1
        else:
            _descend(tree, depth, child)
            depth += 1
    return depth
