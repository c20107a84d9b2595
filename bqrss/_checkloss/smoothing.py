"""The check-loss line at one level, with its sampling covariance, by induced smoothing.

Each row's check loss is averaged over the sampling noise of its own fitted value (Brown and Wang,
2005). That loss is smooth, its curvature D gives the sandwich D^-1 J D^-1, and the sandwich gives
the noise, so the three are found together. No density is assumed. Rows whose line lies deep in a
mass of ties get a narrow window and a small sd, and the other rows keep their own.

The search begins at the minimiser, and no model enters, so the data alone decide the line.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._design.dummies import gram
from .._shared.constants import FEWEST_TIED, WINDOW
from .._shared.numeric import (
    Array,
    check_loss,
    matrix_power,
    quantile,
    row_blocks,
    tied_values,
)
from .solver import approach, minimise

_LEAST = 1e-7  # the narrowest window, as a share of the first; in a mass it would close for ever
_GUIDE = 0.003  # the weight of the guessed curvature, which keeps D invertible in an empty window
_ALONG = 0.2  # the share of the curvature that a tied value must give for the line to rest on it
_REACH = 6.0  # in widths; rows further from the line are simply above it or below it
_TOLERANCE = 0.05  # the step at which a line is at rest, in sds of a fitted value
_FAR = 0.5  # and that after which it is too far off for its curvature to count
_MOST_STEPS = 60  # a line in a mass of ties needs many, to close its window
_LOW_LEVERAGE = 0.005  # the leverage of a row that shares its level with 200 others
_ROUNDING = 1e-13  # the least residual, as a share of the response's size


class LossRows(NamedTuple):
    """The data, with X'WX, and each row's mass of ties (0 for none) and its leverage.

    `y` is (version, row), and the loss is the mean over those versions of the response. `x`
    may be sparse. `distance` is each row's sqrt(x' (X'WX)^-1 x).
    """

    x: Array
    y: Array
    weights: Array
    moments: Array
    ties: Array
    leverage: Array
    distance: Array

    @classmethod
    def of(cls, x: Array, y: Array, weights: Array) -> LossRows:
        """Describe these rows. A leverage below the mean counts as the mean."""
        y = np.atleast_2d(y)
        moments, p = gram(x, weights), x.shape[1]
        distance = row_sds(x, matrix_power(moments, -0.5))
        leverage = np.maximum(distance**2, p / weights.sum())
        # Any line passes through as many rows as it has columns, so a tie must have more.
        ties = tied_values(y[0], FEWEST_TIED + 2 * p)
        return cls(x, y, weights, moments, ties, leverage, distance)


class Line(NamedTuple):
    """The fit at one level.

    Attributes
    ----------
    bread : array
        D^-1, which turns a change in the sum of the scores into a change in `coef`.
    meat : array
        The covariance J of that sum if the rows are independent and their weights are frequencies.
    under : array
        Each row's chance of lying under the line.
    tied : bool
        Whether the line runs along a mass of ties.
    """

    coef: Array
    bread: Array
    meat: Array
    under: Array
    tied: bool


class _Block(NamedTuple):
    """Some rows at one line. Its `cells` are the residuals within reach of the line.

    Attributes
    ----------
    residual : array of (version, row)
    weights, widths : array
        Of each row. The versions share a row's weight.
    own, u, height : array
        Each cell's row, its residual in widths, and its weight times the normal density at u.
    """

    rows: slice
    residual: Array
    weights: Array
    widths: Array
    cells: Array
    own: Array
    u: Array
    height: Array

    def under(self) -> Array:
        """Return each residual's chance of lying under the line."""
        from scipy.special import ndtr

        under = (self.residual < 0).astype(float)
        under.put(self.cells, ndtr(-self.u))
        return under

    def loss(self, tau: float, under: Array) -> float:
        """Return these rows' smoothed loss."""
        of_residuals = (self.residual * (tau - under)) @ self.weights
        return of_residuals.sum() + self.widths[self.own] @ self.height

    def kernel(self) -> tuple[Array, Array]:
        """Return the rows near the line, and their weights in the curvature."""
        near, heights = self.own, self.height
        if len(self.residual) > 1:
            by_row = np.bincount(self.own, self.height)
            near = np.flatnonzero(by_row)
            heights = by_row[near]
        return self.rows.start + near, heights / self.widths[near]


class _Loss(NamedTuple):
    """sum w E rho_tau(y - x'b + width * Z), for a standard normal Z."""

    x: Array
    y: Array
    weights: Array
    tau: float
    ridge: Array

    def blocks(self, coef: Array, widths: Array) -> Iterator[_Block]:
        """Go through the rows in blocks, which stay in the cache while they are worked on."""
        versions, n = self.y.shape
        for rows in row_blocks(n, self.x.size // n + 4 * (versions - 1)):
            residual = self.y[:, rows] - self.x[rows] @ coef
            w, width = self.weights[rows] / versions, widths[rows]
            cells = np.flatnonzero(np.abs(residual) < _REACH * width)
            own = cells % len(w) if versions > 1 else cells  # each cell's row
            u = residual.take(cells) / width[own]
            height = w[own] * np.exp(-u * u / 2) / math.sqrt(2 * math.pi)
            yield _Block(rows, residual, w, width, cells, own, u, height)

    def value(self, coef: Array, width: Array) -> float:
        """Return the loss."""
        return sum(block.loss(self.tau, block.under()) for block in self.blocks(coef, width))

    def curvature(self, coef: Array, width: Array) -> Array:
        """Return D, the second derivative."""
        kernels = (block.kernel() for block in self.blocks(coef, width))
        return sum((gram(self.x[near], kernel) for near, kernel in kernels), self.ridge)

    def newton(self, coef: Array, width: Array) -> tuple[Array, Array]:
        """Return a damped Newton step, and how far it moves each fitted value."""
        value, score, curvature = 0.0, np.zeros(len(coef)), self.ridge.copy()
        for block in self.blocks(coef, width):
            under, (near, kernel) = block.under(), block.kernel()
            value += block.loss(self.tau, under)
            score += (block.weights * (self.tau - under).sum(axis=0)) @ self.x[block.rows]
            curvature += gram(self.x[near], kernel)
        step = np.linalg.solve(curvature, score)
        change = np.abs(self.x @ step)
        if (change > width / 2).any():  # else the quadratic model holds
            for _ in range(20):
                if not self.value(coef + step, width) > value - 0.1 * step @ score:
                    break
                step, change = step / 2, change / 2
        return step, change


def descend(x: Array, y: Array, weights: Array, tau: float, coef: Array, widths: Array) -> Array:
    """Return the minimiser of the loss smoothed over these widths, sought from a line near it."""
    ridge = (
        _GUIDE
        * gram(x, weights)
        * min(tau, 1 - tau)
        / np.quantile(np.abs(y - x @ coef) + widths, 0.75)
    )
    loss = _Loss(x, y[None], weights, tau, ridge)
    for _ in range(_MOST_STEPS):
        step, change = loss.newton(coef, widths)
        coef = coef + step
        if np.max(change / widths) < 2 * _TOLERANCE:
            break
    return coef


def row_sds(x: Array, root: Array) -> Array:
    """Return the sd of each x'b, where b has covariance root root'."""
    parts = (root.T @ x[rows].T for rows in row_blocks(x.shape[0], len(root), 1 << 15))
    return np.sqrt(np.concatenate([np.einsum("ji,ji->i", part, part) for part in parts]))


def windows(rows: LossRows, tau: float) -> Array:
    """Return over how many of its sds each row's curvature is taken.

    With many rows a window may widen, at Hall and Sheather's rate, for a steadier curvature. Under
    large frequency weights it would otherwise hold only a few distinct rows. A rare level has few
    rows of its own however many the others are, which its leverage shows.
    """
    many_rows = min(tau, 1 - tau) / 25 / rows.leverage
    return WINDOW * np.cbrt(np.sqrt(np.maximum(many_rows, 1)))


def _start(rows: LossRows, tau: float) -> Array:
    """Return the minimiser of the check loss, sought from the least-squares line's tau quantile.

    With many rows in every direction and no ties, the loss is all but smooth. Newton steps then
    come near enough, in a fifth of the time.
    """
    x, y, weights = rows.x, rows.y[0], rows.weights
    start = np.linalg.solve(rows.moments, (weights * y) @ x)
    constant = np.linalg.solve(rows.moments, weights @ x)
    start += constant * quantile(y - x @ start, weights, tau)
    many_rows = (
        rows.leverage.max() < min(_LOW_LEVERAGE, min(tau, 1 - tau) / 2) and not rows.ties.any()
    )
    if many_rows:
        return start + approach(x, y - x @ start, weights, tau, rows.moments)
    return start + minimise(x, y - x @ start, weights, tau)


def normal_curvature(moments: Array, residual: Array, weights: Array, tau: float) -> Array:
    """Return D under normal errors of one variance, with the mean loss of these residuals.

    Their loss is sigma phi(z), and their density phi(z) / sigma.
    """
    height = NormalDist().pdf(NormalDist().inv_cdf(tau))
    return moments * height**2 / max(check_loss(residual, tau, weights), 1e-100)


def _first_curvature(rows: LossRows, residual: Array, tau: float) -> Array:
    """Return a guess of D, in which even an exact fit has residuals as large as its rounding."""
    size = np.abs(residual).clip(_ROUNDING * np.abs(rows.y).mean())
    return normal_curvature(rows.moments, np.copysign(size, residual), rows.weights, tau)


def _typical_residual(rows: LossRows, residual: Array) -> float:
    """Return the median distance from the minimiser, among the rows that it does not fit exactly.

    A typical row is smoothed over no more than this. With few rows for each column, a wider window
    lowers the curvature, which widens it again, until the line is that of least squares.
    """
    size = np.abs(residual)
    off = size > 1e-5 * size.mean()
    return float(quantile(size[off], rows.weights[off], 0.5)) if off.any() else np.inf


def fit(rows: LossRows, tau: float) -> Line:
    """Return the smoothed line, with the sandwich that its smoothing implies."""
    coef = _start(rows, tau)
    residual = rows.y[0] - rows.x @ coef
    curvature = guess = _first_curvature(rows, residual, tau)
    loss = _Loss(rows.x, rows.y, rows.weights, tau, _GUIDE * guess)
    root = np.linalg.cholesky(tau * (1 - tau) * rows.moments)
    density = guess.trace() / rows.moments.trace()  # the guess is this times X'WX
    sd = math.sqrt(tau * (1 - tau)) / density * rows.distance
    sd = np.maximum(sd, 1e-9 * sd.mean())  # for a row of zeros
    least, window = _LEAST * sd, windows(rows, tau)
    widest = _typical_residual(rows, residual)
    for _ in range(_MOST_STEPS):
        step, change = loss.newton(coef, sd)
        coef = coef + step
        if np.mean(change / sd) > _FAR:
            continue
        curvature, old = loss.curvature(coef, window * sd), sd
        sd = row_sds(rows.x, np.linalg.solve(curvature, root))
        if sd.max() > widest:
            sd *= min(widest / np.median(sd).clip(1e-300), 1)
        sd = (sd + least).clip(old / 4, 2 * old)
        if np.mean((change / 2 + np.abs(sd - old)) / old) < _TOLERANCE:
            break
    by_block = [(block.under().mean(axis=0), *block.kernel()) for block in loss.blocks(coef, sd)]
    under, near, kernel = map(np.concatenate, zip(*by_block, strict=True))
    by_value = np.bincount(rows.ties[near], kernel, minlength=2)
    tied = bool(by_value[1:].max() > _ALONG * by_value.sum())
    # The narrowest window leaves a line a few of its widths off the mass, which the sd must span.
    bread = np.linalg.inv(curvature) + 30 * _LEAST * np.linalg.inv(guess)
    return Line(coef, bread, _meat(rows, tau, under), under.astype(np.float16), tied)


def _meat(rows: LossRows, tau: float, under: Array) -> Array:
    """Return sum w (tau - [r < 0])**2 x x', which holds even if the quantiles are not linear.

    With few rows beyond the line it is noisy, so it leans on tau (1 - tau) X'WX as if by 2 p rows.
    """
    x, weights, tail = rows.x, rows.weights, min(tau, 1 - tau)
    beyond = weights.sum() * tail
    share = beyond / (beyond + 2 * x.shape[1])
    # The square is tail**2 in all rows, and 1 - 2 tail more in those beyond the line.
    more = (1 - 2 * tail) * (under if tau < 0.5 else 1 - under)
    some = np.flatnonzero(more > 0)
    observed = tail**2 * rows.moments + gram(x[some], weights[some] * more[some])
    return share * observed + (1 - share) * tau * (1 - tau) * rows.moments
