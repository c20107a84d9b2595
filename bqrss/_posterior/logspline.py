"""The flexible error distribution: a log-spline density.

With u = asinh(e), the slope of u's log density is theta_k at knot k, linear between knots and
constant beyond them, so the errors' tails are powers with exponents that the data set.
"""

from __future__ import annotations

import numpy as np

from .._shared.constants import TAIL_ROWS
from .._shared.numeric import Array, quantile, row_blocks

_REACH = 12.0  # the support ends this far past the outer knots: 160,000 times as far out in e
_LEVELS = np.array([0.002, 0.01, 0.04, 0.12, 0.3])
_MOST_STEPS = 60  # of Newton's; a concave problem needs far fewer


def least_gap(step: float, ties: float, doubt: float) -> float:
    """Return how far apart the knots must be, in units of the errors' scale.

    They must follow neither a lattice of this step, nor a mass with this share of the responses.
    Nor can the rows show detail finer than two sds of their locations, whose variance is `doubt`.
    """
    return max(step, 3 * ties, 2 * doubt**0.5)


def place_knots(residuals: Array, weights: Array, step: float) -> Array:
    """Put knots at quantiles of the residuals, at least this step apart."""
    outer = min(max(TAIL_ROWS / weights.sum(), _LEVELS[0]), 0.2)
    lower = np.append(outer, _LEVELS[2 * outer < _LEVELS])
    wanted = np.arcsinh(quantile(residuals, weights, np.concatenate([[0.5], lower, 1 - lower])))
    gap, knots = max(0.06, min(step, 1.0)), [wanted[0]]
    for knot in wanted[1:][np.argsort(np.tile(lower, 2), kind="stable")]:
        if np.abs(np.array(knots) - knot).min() >= gap:
            knots.append(knot)
    return np.sort(knots) if len(knots) > 1 else knots[0] + np.array([-gap, gap])


def basis(knots: Array, u: Array) -> Array:
    """Return B such that the log density at u is B @ theta, plus a constant."""
    past = np.maximum(u[:, None] - knots[:-1], 0)
    inside = np.minimum(past, np.diff(knots))
    ramps = inside * (past - inside / 2) / np.diff(knots)
    return -np.diff(np.column_stack([u, ramps, np.zeros(len(u))]), axis=1)


def score(knots: Array, theta: Array, e: Array) -> Array:
    """Return -d log f(e) / de."""
    return e / (1 + e * e) - np.interp(np.arcsinh(e), knots, theta) / np.sqrt(1 + e * e)


def _edges(knots: Array) -> Array:
    tail = _REACH / 2.0 ** np.arange(10)
    middles = (knots[:-1] + knots[1:]) / 2
    return np.sort(np.concatenate([knots[0] - tail, knots, middles, knots[-1] + tail]))


def quadrature(knots: Array) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights that integrate the density over its support."""
    edges = _edges(knots)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def most_probable(knots: Array, sums: Array, totals: Array, centre: Array, sd: float) -> Array:
    """Return each draw's theta of greatest posterior density, under the prior N(centre, sd**2).

    `sums` has each draw's sum of w B(u), and `totals` its sum of w. The log density is concave, so
    Newton's steps reach it if they are halved where they overshoot.
    """
    nodes, weights = quadrature(knots)
    b = basis(knots, nodes)
    products = (b[:, :, None] * b[:, None]).reshape(len(b), -1)

    def measure(theta: Array) -> tuple[Array, Array]:
        heights = theta @ b.T
        top = heights.max(axis=1)
        masses = weights * np.exp(heights - top[:, None])
        whole = masses.sum(axis=1)
        log_prior = -((theta - centre) ** 2).sum(axis=1) / (2 * sd**2)
        value = (theta * sums).sum(axis=1) - totals * (top + np.log(whole)) + log_prior
        return value, masses / whole[:, None]

    theta, lengths = centre.copy(), np.ones(len(centre))
    value, chances = measure(theta)
    for _ in range(_MOST_STEPS):
        mean = chances @ b
        covariance = (chances @ products).reshape(len(theta), len(knots), -1)
        covariance -= mean[:, :, None] * mean[:, None]
        gradient = sums - totals[:, None] * mean - (theta - centre) / sd**2
        curvature = totals[:, None, None] * covariance + np.eye(len(knots)) / sd**2
        step = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        if (step * gradient).sum(axis=1).max() < 1e-3:
            break
        trial = theta + lengths[:, None] * step
        new_value, new_chances = measure(trial)
        up = new_value >= value
        theta[up], value[up], chances[up] = trial[up], new_value[up], new_chances[up]
        lengths = np.where(up, np.minimum(2 * lengths, 1), lengths / 2)
    return theta


def table(knots: Array, theta: Array) -> tuple[Array, Array]:
    """Return a grid of u, and each draw's distribution function on it."""
    edges = _edges(knots)
    grid = np.interp(np.arange(0, len(edges) - 1 + 1e-9, 1 / 12), np.arange(len(edges)), edges)
    points = np.interp(np.arange(0, len(grid) - 1 + 1e-9, 0.5), np.arange(len(grid)), grid)
    at_points, cdf = basis(knots, points).T, np.zeros((len(theta), len(grid)))
    for some in row_blocks(len(theta), len(points), 1 << 15):
        height = theta[some] @ at_points
        height = np.exp(height - height.max(axis=1, keepdims=True))
        mass = (height[:, :-2:2] + 4 * height[:, 1::2] + height[:, 2::2]) * np.diff(grid)  # Simpson
        below = np.cumsum(mass, axis=1)
        cdf[some, 1:] = below / below[:, -1:]
    return grid, cdf


def ppf(grid: Array, cdf: Array, tau: float) -> Array:
    """Return each draw's tau quantile of e. Its cell of the grid is found by bisection."""
    draws, cell, span = np.arange(len(cdf)), np.zeros(len(cdf), np.int64), len(grid) - 1
    while span > 1:
        half = span // 2
        cell += half * (cdf[draws, cell + half] < tau)
        span -= half
    low, high = cdf[draws, cell], cdf[draws, cell + 1]
    return np.sinh(grid[cell] + np.diff(grid)[cell] * (tau - low) / (high - low))
