"""Mehrotra's primal-dual interior point, for the check loss under several weightings at once.

The dual of minimising sum w rho(y - x b) - pull'b is to maximise y'a over 0 <= a <= w, with
x'a = (1 - tau) x'w - pull. Arrays are (problem, row), or (problem, 1) for a number of each problem.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._design.dummies import dense, gram, is_sparse
from .._shared.numeric import Array

_MOST_STEPS = 80
_DIVERGED = 1e14  # a gap of so many tolerances


class _Iterate(NamedTuple):
    """The dual variable a, its room s = w - a, and the residual's two parts."""

    a: Array
    s: Array
    below: Array
    above: Array

    @classmethod
    def first(cls, x: Array, y: Array, weights: Array, target: Array) -> _Iterate:
        """Return the iterate at b = 0, with a the share of w that gives x'a the target's level.

        Without a pull that is feasible. From a start that is far from it, the steps may diverge.
        """
        constant = np.linalg.lstsq(dense(x.T @ x), x.sum(axis=0), rcond=None)[0]
        share = target @ constant / (weights @ (x @ constant) + 1e-300)
        share = share.clip(1e-6, 1 - 1e-6)[:, None]
        margin = np.abs(y).mean() / 10 + 1e-100
        below = np.broadcast_to(np.maximum(-y, 0) + margin, weights.shape)
        above = np.broadcast_to(np.maximum(y, 0) + margin, weights.shape)
        return cls(share * weights, (1 - share) * weights, below, above)

    @property
    def gap(self) -> Array:
        """The duality gap."""
        return _inner(self.a, self.below) + _inner(self.s, self.above)


def _inner(a: Array, b: Array) -> Array:
    return (a[:, None] @ b[:, :, None])[:, 0]


def _reach(first: Array, second: Array) -> Array:
    """Return the longest step along two relative changes that keeps their variables positive."""
    steepest = -np.minimum(first, second).min(axis=1, keepdims=True)
    return 0.99 / np.maximum(steepest, 0.99)


def _step(x: Array, now: _Iterate, short: Array) -> tuple[_Iterate, Array]:
    """Take a predictor and a corrector step; return the new iterate and the change in b."""
    a, s, below, above = now
    residual, gap = above - below, now.gap
    q = 1 / (below / a + above / s)
    curvature = np.array([gram(x, own) for own in q]) if is_sparse(x) else (x.T * q[:, None]) @ x
    rounding = 1e-15 * curvature.trace(axis1=1, axis2=2) + 1e-300
    curvature += rounding[:, None, None] * np.eye(x.shape[1])

    def newton(r: Array) -> tuple[Array, Array]:
        db = np.linalg.solve(curvature, ((q * r) @ x - short)[:, :, None])[:, :, 0]
        return db, q * (r - db @ x.T)

    # The predictor aims at a gap of 0. How near it gets sets the corrector's aim, mu for each pair.
    da = newton(residual)[1]
    of_a, of_s = da / a, -da / s
    of_below, of_above = -1 - of_a, -1 - of_s
    primal, dual = _reach(of_a, of_s), _reach(of_below, of_above)
    d_below, d_above = below * of_below, above * of_above
    predicted = (1 - dual) * gap + (dual - primal) * _inner(da, residual)
    predicted += primal * dual * _inner(da, d_below - d_above)
    mu = (predicted / gap) ** 3 * gap / (2 * x.shape[0])

    low, high = (mu - da * d_below) / a, (mu + da * d_above) / s
    db, da = newton(residual + low - high)
    of_a, of_s = da / a, -da / s
    d_below, d_above = low - below * (1 + of_a), high - above * (1 + of_s)
    primal, dual = _reach(of_a, of_s), _reach(d_below / below, d_above / above)
    da *= primal
    return _Iterate(a + da, s - da, below + dual * d_below, above + dual * d_above), dual * db


@np.errstate(all="ignore")  # a problem without a solution diverges
def interior_point(
    x: Array, y: Array, weights: Array, tau: float, fixed_score: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return each problem's b, and whether its gap came within the tolerance.

    Only a pull can leave a problem without a solution.
    """
    x, total = x if is_sparse(x) else np.asfortranarray(x), weights.sum(axis=1).mean()
    coef, solved = np.zeros(fixed_score.shape), np.zeros(len(fixed_score), bool)
    target = (1 - tau) * weights @ x - fixed_score
    now, left = _Iterate.first(x, y, weights, target), np.arange(len(fixed_score))
    for _ in range(_MOST_STEPS):
        gap, short = now.gap[:, 0], target[left] - now.a @ x
        solved[left] = (gap < tolerance) & (np.abs(short).max(axis=1) < 1e-6 * total)
        going = ~solved[left] & (gap < _DIVERGED * tolerance)
        if not going.all():
            now, left = _Iterate(*(part[going] for part in now)), left[going]
        if not len(left):
            break
        now, change = _step(x, now, short[going])
        coef[left] += change
    return coef, solved
