"""The minimiser of the check loss, by a primal-dual interior point (Portnoy and Koenker, 1997).

The safeguards solve this several times in a fit. SciPy's and statsmodels' solvers take longer for
one level than the whole fit does.
"""

from __future__ import annotations

import numpy as np

from .._numeric import Array, gram


def minimise(x: Array, y: Array, weights: Array, tau: float) -> Array:
    """Return the b that minimises sum w rho_tau(y - x b), for well-scaled x of full rank.

    With many rows, those far from a first fit are merged into two, one on each side. That gives
    the same solution as long as none of them changes side, which is checked.
    """
    n, p = x.shape
    side = np.zeros(n)
    near = int(4 * np.sqrt(p * n) + 200)
    coef = np.zeros(p)
    if n > 3 * near:
        coef = _smoothed(x, y, weights, tau, near)
        distance = (y - x @ coef) / np.sqrt(np.einsum("ij,ij->i", x, x))
        side = np.sign(distance) * (np.abs(distance) > np.partition(np.abs(distance), near)[near])
    while True:
        free = side == 0
        pull, rows = (
            np.where(free, 0, weights * (tau - (side < 0))) @ x,
            x[free] * weights[free, None],
        )
        with np.errstate(all="ignore"):  # a merged problem without a solution diverges
            step = _interior_point(rows, (weights * (y - x @ coef))[free], tau, pull)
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


def _smoothed(x: Array, y: Array, weights: Array, tau: float, near: int) -> Array:
    """Approach the solution by Newton steps, taking the curvature from the nearest rows."""

    def loss(r: Array) -> float:
        return float(weights @ (r * (tau - (r < 0))))

    coef, r = np.zeros(x.shape[1]), y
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


def _interior_point(x: Array, y: Array, tau: float, pull: Array) -> Array:
    """Minimise sum rho(y - x b) - pull'b, by Mehrotra's steps on the dual.

    The dual maximises y'a over 0 <= a <= 1 with x'a = (1 - tau) x'1 - pull. Returns NaN if it has
    no solution, which only a `pull` can cause.
    """
    n, p = x.shape
    coef, scale = np.zeros(p), np.abs(y).mean() + 1e-300
    target = (1 - tau) * x.sum(axis=0) - pull
    a, s = np.full(n, 1 - tau), np.full(n, tau)
    above, below = np.maximum(y, 0) + 0.1 * scale, np.maximum(-y, 0) + 0.1 * scale

    def reach(*pairs: tuple[Array, Array]) -> float:
        return 0.9995 / max(0.9995, *(float(-(change / value).min()) for value, change in pairs))

    for _ in range(80):
        gap, short = a @ below + s @ above, target - a @ x
        if gap < 1e-7 * tau * (1 - tau) * n * scale and np.abs(short).max() < 1e-6 * n:
            return coef
        q = 1 / (below / a + above / s)
        if not (gap < 1e6 * n * scale and q.max() < 1e100):
            break
        inverse = np.linalg.pinv(gram(x, q), rcond=1e-14, hermitian=True)
        low = high = np.zeros(n)
        for corrector in (False, True):
            r = above - below + low / a - high / s
            db = inverse @ ((q * r) @ x - short)
            da = q * (r - x @ db)
            d_below, d_above = (low - below * da) / a - below, (high + above * da) / s - above
            primal, dual = reach((a, da), (s, -da)), reach((below, d_below), (above, d_above))
            if not corrector:
                left = (a + primal * da) @ (below + dual * d_below)
                left += (s - primal * da) @ (above + dual * d_above)
                mu = (left / gap) ** 3 * gap / (2 * n)
                low, high = mu - da * d_below, mu + da * d_above
        a, s = a + primal * da, s - primal * da
        coef, below, above = coef + dual * db, below + dual * d_below, above + dual * d_above
    return np.full(p, np.nan) if pull.any() else coef
