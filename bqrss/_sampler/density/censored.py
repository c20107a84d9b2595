"""The likelihood of a censored row: the chance P that its error lies between its ends a and b.

With the errors' density f and the row's scale s,

    d log P / d location = (f(a) - f(b)) / (P s),    d log P / d log s = (a f(a) - b f(b)) / P.

Each routine takes the likelihood's `bounds` by itself. If that is None, numba compiles none of its
body, and other fits pay nothing for censoring.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import routine
from ..._shared.numeric import Array
from ..._shared.products import add_products, combine
from .target import SPLINE, Hidden, Likelihood, Workspace

_ROOT_HALF, _ROOT_TWO_PI = math.sqrt(0.5), math.sqrt(2 * math.pi)
_FAR = 30.0  # in sds; soon past it, a normal tail underflows


class NodeTable(NamedTuple):
    """The log-spline density of u = asinh(e) at the nodes, with its log linear between them.

    Attributes
    ----------
    height, slope, below, above : array
        At each node: the density, the slope of its log up to the next, and the mass on each side.
    by_node, by_cells : array
        The gradient by each node's log height from the cells that hold an end; and the changes,
        from cell to cell, of the sum of w / P over the rows that span a cell.
    """

    height: Array
    slope: Array
    below: Array
    above: Array
    by_node: Array
    by_cells: Array


@routine
def seen_weights(bounds: Hidden | None, w: Array) -> Array:
    """Return the weights, with 0 for the censored rows."""
    if bounds is None:
        return w
    return bounds.seen


@routine
def _piece(start: float, end: float, slope: float, width: float) -> tuple[float, float]:
    """Return the mass between two heights `width` apart, and its moment about the first."""
    if abs(slope * width) < 1e-4:
        mass = width * (start + end) / 2
        return mass, mass * width / 2
    mass = (end - start) / slope
    return mass, (width * end - mass) / slope


@routine
def tabulate(bounds: Hidden | None, lik: Likelihood, theta: Array) -> NodeTable | None:
    """Return the table of these coefficients. Normal errors have no nodes."""
    if bounds is None:
        return None
    count, nodes = len(lik.nodes), lik.nodes
    memory = np.zeros((6, count))
    table = NodeTable(memory[0], memory[1], memory[2], memory[3], memory[4], memory[5])
    before, log_heights = 0.0, np.empty(count)
    combine(lik.basis, theta, log_heights)
    for g in range(count):
        log_height = log_heights[g]
        table.height[g] = math.exp(log_height)
        if g:
            width = nodes[g] - nodes[g - 1]
            table.slope[g - 1] = (log_height - before) / width
            mass = _piece(table.height[g - 1], table.height[g], table.slope[g - 1], width)[0]
            table.below[g], table.above[g - 1] = table.below[g - 1] + mass, mass
        before = log_height
    for g in range(count - 2, -1, -1):
        table.above[g] += table.above[g + 1]
    return table


@routine
def _normal(a: float, b: float) -> tuple[float, float, float]:
    """Return log P, f(a) / P and f(b) / P, from the tail in which P keeps its digits."""
    near, far = (a, b) if a + b > 0 else (-b, -a)
    if near > _FAR:
        log_chance, at_near, at_far = -near * near / 2 - math.log(near * _ROOT_TWO_PI), near, 0.0
    else:
        chance, at_far = math.erfc(near * _ROOT_HALF) / 2, 0.0
        if far < np.inf:
            chance, at_far = chance - math.erfc(far * _ROOT_HALF) / 2, math.exp(-far * far / 2)
        log_chance = math.log(chance)
        at_near = math.exp(-near * near / 2) / (chance * _ROOT_TWO_PI)
        at_far /= chance * _ROOT_TWO_PI
    return (log_chance, at_near, at_far) if a + b > 0 else (log_chance, at_far, at_near)


@routine
def _place(nodes: Array, table: NodeTable, e: float) -> tuple[int, float, float, float]:
    """Return an error's cell, how far into it that lies, and the densities of u and of e there."""
    last = len(nodes) - 2
    if not abs(e) < 1e100:
        if e < 0:
            return 0, 0.0, table.height[0], 0.0
        return last, nodes[-1] - nodes[last], table.height[-1], 0.0
    root = math.sqrt(1 + e * e)
    u = min(max(math.copysign(math.log(abs(e) + root), e), nodes[0]), nodes[-1])
    cell, span = 0, last + 1
    while span > 1:
        half = span // 2
        cell += half * (nodes[cell + half] <= u)
        span -= half
    height = table.height[cell] * math.exp(table.slope[cell] * (u - nodes[cell]))
    return cell, u - nodes[cell], height, height / root


@routine
def _credit(nodes: Array, table: NodeTable, cell: int, mass: float, moment: float) -> None:
    """Share a part of a cell's mass between its two nodes, given its moment about the first."""
    to_next = moment / (nodes[cell + 1] - nodes[cell])
    table.by_node[cell] += mass - to_next
    table.by_node[cell + 1] += to_next


@routine
def _spline(
    nodes: Array, table: NodeTable, a: float, b: float, w: float
) -> tuple[float, float, float]:
    """Return the same without the normalising constant, and add to the table's gradient."""
    first, start, low, at_a = _place(nodes, table, a)
    last, end, high, at_b = _place(nodes, table, b)
    if first == last:
        head, head_moment = _piece(low, high, table.slope[first], end - start)
        tail = tail_moment = middle = 0.0
    else:
        width = nodes[first + 1] - nodes[first] - start
        head, head_moment = _piece(low, table.height[first + 1], table.slope[first], width)
        tail, tail_moment = _piece(table.height[last], high, table.slope[last], end)
        middle = table.below[last] - table.below[first + 1]
        if table.above[first + 1] < table.below[last]:  # it keeps more digits
            middle = table.above[first + 1] - table.above[last]
    chance = head + middle + tail
    share = w / chance
    _credit(nodes, table, first, share * head, share * (head_moment + start * head))
    _credit(nodes, table, last, share * tail, share * tail_moment)
    if first < last:
        table.by_cells[first + 1] += share
        table.by_cells[last] -= share
    return math.log(chance), at_a / chance, at_b / chance


@routine
def censored_rows(
    bounds: Hidden | None, lik: Likelihood, block: int, table: NodeTable, rows: Workspace
) -> float:
    """Return sum w log P over a block's censored rows, and fill in their terms and derivatives.

    They have the floor's barrier too, or rows that share a bracket would drive their scale to 0.
    """
    if bounds is None:
        return 0.0
    total = 0.0
    for i in range(lik.w.shape[1]):
        w, inverse = lik.w[block, i] - bounds.seen[block, i], rows.inverse_scale[i]
        rows.censored[i] = 0.0
        if w == 0:
            continue
        a = (rows.residual[i] + bounds.lower[block, i]) * inverse
        b = (rows.residual[i] + bounds.upper[block, i]) * inverse
        if lik.errors == SPLINE:
            log_chance, at_a, at_b = _spline(lik.nodes, table, a, b, w)
        else:
            log_chance, at_a, at_b = _normal(a, b)
        by_log_scale = (a * at_a if at_a else 0.0) - (b * at_b if at_b else 0.0)
        barrier = lik.floor * inverse * inverse
        rows.by_location[i] = w * (at_a - at_b) * inverse
        rows.by_scale[i] = w * (by_log_scale + barrier) * rows.link_slope[i]
        rows.censored[i] = w * (log_chance - barrier / 2)
        total += rows.censored[i]
    return total


@routine
def add_by_theta(bounds: Hidden | None, lik: Likelihood, table: NodeTable, by_theta: Array) -> None:
    """Add the censored rows' gradient by theta, once all have passed through the table."""
    if bounds is None:
        return
    nodes, spanning = lik.nodes, 0.0
    for g in range(len(nodes) - 1):
        spanning += table.by_cells[g]
        width = nodes[g + 1] - nodes[g]
        mass, moment = _piece(table.height[g], table.height[g + 1], table.slope[g], width)
        _credit(nodes, table, g, spanning * mass, spanning * moment)
    add_products(lik.basis, table.by_node, by_theta)
