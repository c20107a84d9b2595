"""The minimiser of the check loss, from the rows near a first fit (Portnoy and Koenker, 1997).

SciPy's and statsmodels' solvers take longer for one level than a whole fit does.
"""

from __future__ import annotations

import numpy as np

from .._design.dummies import gram, row_squares
from .._shared.numeric import Array
from .interior import interior_point

_GAP = 1e-7  # the duality gap at which a problem is solved, as a share of its loss
_CELLS = 1 << 13  # problems times rows, for which the solver's arrays stay in the cache


def minimise(x: Array, y: Array, weights: Array, tau: float) -> Array:
    """Return the b that minimises sum w rho_tau(y - x b), for well-scaled x of full rank."""
    n, p = x.shape
    near = _near(n, p)
    if n <= 3 * near:
        return from_nearby(x, y, weights[None], tau, np.zeros(n))[0]
    coef = approach(x, y, weights, tau, gram(x, weights))
    residual = y - x @ coef
    distance = np.abs(residual) / np.sqrt(row_squares(x)).clip(1e-300)
    reach = np.partition(distance, near)[near] + 1e-300
    return coef + from_nearby(x, residual, weights[None], tau, distance / reach)[0]


def from_nearby(x: Array, y: Array, weights: Array, tau: float, distance: Array) -> Array:
    """Return the minimiser for each row of `weights`, given that they all lie near b = 0.

    Rows at a `distance` of over 1 are taken to stay on their sides, where their loss is linear in
    b. That gives the same solution as long as none changes side. If one does, more are set free.
    """
    coef, waiting = np.zeros((len(weights), x.shape[1])), np.arange(len(weights))
    loss = tau * (1 - tau) * weights.sum(axis=1).mean() * (np.abs(y).mean() + 1e-100)
    free, under = distance <= 1, y < 0
    free[np.argpartition(distance, x.shape[1] - 1)[: x.shape[1]]] = True
    while len(waiting):
        batch, waiting = np.split(waiting, [1 + _CELLS // free.sum()])
        own = weights[batch]
        fixed_score = own * np.where(free, 0, tau - under) @ x
        coef[batch], solved = interior_point(
            x[free], y[free], own[:, free], tau, fixed_score, _GAP * loss
        )
        if free.all():
            continue
        crossed = (under != (y < coef[batch] @ x.T)) & ~free
        waiting = np.append(batch[~solved | crossed.any(axis=1)], waiting)
        freed = crossed.any(axis=0)
        if not solved.all() or freed.sum() > free.sum():
            count = min(2 * free.sum(), len(y) - 1)
            freed = distance <= np.partition(distance, count)[count]
        free = free | freed
    return coef


def _near(rows: int, columns: int) -> int:
    """Return how many rows lie near enough to a first fit that they may change side."""
    return min(int(4 * np.sqrt(columns * rows) + 200), rows - 1)


def approach(x: Array, y: Array, weights: Array, tau: float, moments: Array) -> Array:
    """Approach the solution by Newton steps, taking the curvature from the nearest rows.

    `moments` is X'WX.
    """
    coef, r, near = np.zeros(x.shape[1]), y, _near(*x.shape)
    scores = weights * (tau - (r < 0))  # the loss is scores @ r
    for _ in range(12):
        distance = np.abs(r)
        width = np.partition(distance, near // 2)[near // 2] + 1e-12
        close = np.flatnonzero(distance <= width)
        curvature = (gram(x[close], weights[close]) + 10 * moments / len(y)) / (2 * width)
        step = np.linalg.solve(curvature, scores @ x)
        change, start, loss = x @ step, r, scores @ r
        for size in 0.5 ** np.arange(8):
            r = start - size * change
            scores = weights * (tau - (r < 0))
            if scores @ r < loss:
                break
        else:
            break
        coef = coef + size * step
        if size * np.abs(change).mean() < 0.03 * width:
            break
    return coef
