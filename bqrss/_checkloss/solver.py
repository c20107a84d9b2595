"""The minimiser of the check loss, by a primal-dual interior point (Portnoy and Koenker, 1997).

SciPy's and statsmodels' solvers take longer for one level than a whole fit does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array, gram


def minimise(x: Array, y: Array, weights: Array, tau: float) -> Array:
    """Return the b that minimises sum w rho_tau(y - x b), for well-scaled x of full rank.

    With many rows, those far from a first fit are merged into two, one on each side. That gives
    the same solution as long as none of them changes side, which is checked.
    """
    n, p = x.shape
    side = np.zeros(n)
    near = _near(n, p)
    coef = np.zeros(p)
    if n > 3 * near:
        coef = approach(x, y, weights, tau)
        distance = (y - x @ coef) / np.sqrt(np.einsum("ij,ij->i", x, x))
        side = np.sign(distance) * (np.abs(distance) > np.partition(np.abs(distance), near)[near])
    while True:
        free = side == 0
        pull = np.where(free, 0, weights * (tau - (side < 0))) @ x
        with np.errstate(all="ignore"):  # a merged problem without a solution diverges
            step = interior_point(x[free], (y - x @ coef)[free], weights[None, free], tau, pull)[0]
        if free.all():
            return coef + step
        wrong = side * (y - x @ (coef + step)) < 0
        if np.isfinite(step).all() and not wrong.any():
            return coef + step
        if np.isfinite(step).all() and wrong.sum() < near:
            side[wrong] = 0
        else:
            near = min(3 * near, n - 1)
            side[np.abs(distance) <= np.partition(np.abs(distance), near)[near]] = 0


def _near(rows: int, columns: int) -> int:
    """Return how many rows lie near enough to a first fit that they may change side."""
    return min(int(4 * np.sqrt(columns * rows) + 200), rows - 1)


def approach(x: Array, y: Array, weights: Array, tau: float) -> Array:
    """Approach the solution by Newton steps, taking the curvature from the nearest rows."""

    def loss(r: Array) -> float:
        return float(weights @ (r * (tau - (r < 0))))

    coef, r, near = np.zeros(x.shape[1]), y, _near(*x.shape)
    overall = gram(x, weights) / weights.sum()
    for _ in range(12):
        width = np.partition(np.abs(r), near // 2)[near // 2] + 1e-12
        close = np.abs(r) <= width
        curvature = (gram(x[close], weights[close]) + 10 * weights.mean() * overall) / (2 * width)
        step = np.linalg.solve(curvature, (weights * (tau - (r < 0))) @ x)
        change, now = x @ step, loss(r)
        size = next((s for s in 0.5 ** np.arange(8) if loss(r - s * change) < now), 0.0)
        coef, r = coef + size * step, r - size * change
        if size * np.abs(change).mean() < 0.03 * width:
            break
    return coef


class _Iterate(NamedTuple):
    """The dual variable a, its room s = w - a, and the residual's parts; each (problem, row)."""

    a: Array
    s: Array
    below: Array
    above: Array

    @classmethod
    def first(cls, y: Array, weights: Array, tau: float) -> _Iterate:
        """Return the iterate at b = 0 with a = (1 - tau) w, which is feasible without a pull.

        From a start that is not, the steps may diverge where the errors are skewed.
        """
        margin = np.abs(y).mean() / 10 + 1e-300
        below = np.broadcast_to(np.maximum(-y, 0) + margin, weights.shape)
        above = np.broadcast_to(np.maximum(y, 0) + margin, weights.shape)
        return cls((1 - tau) * weights, tau * weights, below, above)

    @property
    def gap(self) -> Array:
        """The duality gap of each problem."""
        return np.einsum("bi,bi->b", self.a, self.below) + np.einsum("bi,bi->b", self.s, self.above)

    def moved(self, da: Array, d_below: Array, d_above: Array) -> tuple[_Iterate, Array]:
        """Go as far along a direction as keeps all parts positive; return the dual step too."""

        def reach(*shares: Array) -> Array:
            steepest = np.max([-share.min(axis=1) for share in shares], axis=0)
            return (0.99 / np.maximum(steepest, 0.99))[:, None]

        primal = reach(da / self.a, -da / self.s) * da
        dual = reach(d_below / self.below, d_above / self.above)
        parts = self.below + dual * d_below, self.above + dual * d_above
        return _Iterate(self.a + primal, self.s - primal, *parts), dual


def _mehrotra(x: Array, now: _Iterate, short: Array) -> tuple[_Iterate, Array]:
    """Take a predictor and a corrector step; return the new iterate and the change in b."""
    a, s, below, above = now
    q = 1 / (below / a + above / s)
    curvature = np.nan_to_num([gram(x, weights) for weights in q], posinf=0, neginf=0)
    inverse = np.linalg.pinv(curvature, rcond=1e-14, hermitian=True)

    def direction(low: Array | float, high: Array | float) -> tuple[Array, Array, Array, Array]:
        r = above - below + low / a - high / s
        db = np.einsum("bjk,bk->bj", inverse, (q * r) @ x - short)
        da = q * (r - db @ x.T)
        return db, da, (low - below * da) / a - below, (high + above * da) / s - above

    _, da, d_below, d_above = direction(0.0, 0.0)
    shrinkage = now.moved(da, d_below, d_above)[0].gap / now.gap
    mu = (shrinkage**3 * now.gap / (2 * len(x)))[:, None]
    db, da, d_below, d_above = direction(mu - da * d_below, mu + da * d_above)
    after, dual = now.moved(da, d_below, d_above)
    return after, dual * db


def interior_point(x: Array, y: Array, weights: Array, tau: float, pull: Array) -> Array:
    """Minimise sum w rho(y - x b) - pull'b for each row of `weights`, through the dual.

    The dual maximises y'a over 0 <= a <= w with x'a = (1 - tau) x'w - pull. b is NaN if that has no
    solution, which only a `pull` can cause.
    """
    coef, total = np.zeros((len(weights), x.shape[1])), weights.sum(axis=1).mean()
    scale, target = np.abs(y).mean() + 1e-300, (1 - tau) * weights @ x - pull
    now = _Iterate.first(y, weights, tau)
    unsolved = np.arange(len(weights))
    for _ in range(80):
        gap, short = now.gap / (total * scale), target[unsolved] - now.a @ x
        going = ~((gap < 1e-7 * tau * (1 - tau)) & (np.abs(short).max(axis=1) < 1e-6 * total))
        if not going.all():
            now, unsolved = _Iterate(*(part[going] for part in now)), unsolved[going]
        if not len(unsolved) or not (gap < 1e6).all():
            break
        now, step = _mehrotra(x, now, short[going])
        coef[unsolved] += step
    if pull.any():
        coef[unsolved] = np.nan
    return coef
