"""Solving sum w z (tau - Phi((x'b - y) / h)) = 0, the smoothed equations of Kaplan and Sun (2017).

Each row's h is the sd of its fitted value under ordinary quantile regression. So the equations are
as smooth as that regression's, however weak the instruments are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checkloss import smoothing
from .._checkloss.smoothing import LossRows
from .._design.dummies import gram, products
from .._shared.numeric import Array, quantile

_NARROWEST = 0.25  # the least h, in typical residuals times the root of a row's leverage
_GUIDE = 1e-4  # the weight of an even density, which keeps D invertible in an empty window
_IN_WINDOW = 4  # rows for each column, at the least; with fewer, D may be all but singular
_NARROWING = 4.0  # of h, from each stage of the search to the next
_STEPS, _TRIES = 20, 4  # Newton steps in a stage, and ever shorter tries at each
_AT_REST = 0.1, 0.005  # the equations' size in their sds, in the earlier stages and the last


class Fitted(NamedTuple):
    """A line, each row's chance of being under it, and the density of its error there."""

    coef: Array
    under: Array
    density: Array


def _density(residuals: Array, widths: Array) -> Array:
    return np.exp(-((residuals / widths) ** 2) / 2) / (np.sqrt(2 * np.pi) * widths)


def at(rows: LossRows, coef: Array, widths: Array, tau: float) -> Fitted:
    """Describe a line. Its densities are taken over a wider window, which steadies them."""
    from scipy.special import ndtr

    residuals = rows.y[0] - rows.x @ coef
    window = smoothing.windows(rows, tau) * widths
    nearest = min(_IN_WINDOW * len(coef), len(window) // 2)
    window *= max(np.partition(np.abs(residuals) / window, nearest)[nearest], 1)
    even = _GUIDE / (np.abs(residuals).mean() + widths.mean())
    return Fitted(coef, ndtr(-residuals / widths), _density(residuals, window) + even)


def ordinary(rows: LossRows, tau: float) -> tuple[Array, Array]:
    """Return the check-loss line, and each row's h."""
    line = smoothing.fit(rows, tau)
    sds = smoothing.row_sds(rows.x, line.bread @ np.linalg.cholesky(tau * (1 - tau) * rows.moments))
    sizes = np.abs(rows.y[0] - rows.x @ line.coef)
    median, large = quantile(sizes, rows.weights, [0.5, 0.9])
    typical = max(median, 0.05 * large, 1e-9 * sizes.mean())  # in a mass of ties the median is 0
    least = _NARROWEST * typical * np.sqrt(rows.leverage) + 1e-12 * np.abs(rows.y).mean()
    return line.coef, np.maximum(np.minimum(sds, 2 * typical), least)


class _Concentrated(NamedTuple):
    """The instruments' equations in the endogenous coefficients, with the controls' own solved.

    Those are the conditions of a convex loss, so they always have a solution, even for a rare
    level. `z` has one instrument for each endogenous column, with Z'WZ = I.
    """

    rows: LossRows
    endogenous: Array
    z: Array
    tau: float

    def solved(self, coef: Array, widths: Array) -> tuple[Array, Array]:
        """Return the line with its controls refitted, and the equations in their sds."""
        from scipy.special import ndtr

        (x, (y,), weights, *_), own, tau = self.rows, self.endogenous, self.tau
        coef = coef.copy()
        if not own.all():
            coef[~own] = smoothing.descend(
                x[:, ~own], y - x[:, own] @ coef[own], weights, tau, coef[~own], widths
            )
        scores = tau - ndtr((x @ coef - y) / widths)
        return coef, weights * scores @ self.z / np.sqrt(tau * (1 - tau))

    def slopes(self, coef: Array, widths: Array) -> tuple[Array, Array]:
        """Return how all coefficients follow the endogenous ones, and how the equations fall."""
        (x, (y,), weights, *_), own = self.rows, self.endogenous
        density = _density(y - x @ coef, widths)
        weights = weights * (density + _GUIDE * density.mean() + 1e-300)
        path, controls = np.eye(len(coef))[:, own], x[:, ~own]
        path[~own] = -np.linalg.solve(
            gram(controls, weights), products(controls, weights, x @ path)
        )
        return path, self.z.T * weights @ (x @ path) / np.sqrt(self.tau * (1 - self.tau))

    def least(self, coef: Array, widths: Array, rest: float, reach: float) -> tuple[Array, float]:
        """Return the nearest line at which the equations are least, by steps within `reach`."""
        coef, values = self.solved(coef, widths)
        for _ in range(_STEPS):
            if (size := np.linalg.norm(values)) < rest:
                break
            path, jacobian = self.slopes(coef, widths)
            step = path @ np.linalg.lstsq(jacobian, values, rcond=None)[0]
            step *= reach / max(np.abs(self.rows.x @ step).mean(), reach)
            for share in 0.3 ** np.arange(_TRIES):
                tried, reached = self.solved(coef + share * step, widths)
                if np.linalg.norm(reached) < 0.99 * size:
                    coef, values = tried, reached
                    break
            else:
                break
        return coef, float(np.linalg.norm(values))


def solve(
    rows: LossRows, endogenous: Array, z: Array, widths: Array, start: Array, tau: float
) -> tuple[Array, float]:
    """Return the line, and the size of its equations in their sds.

    The search starts with h as wide as the residuals, where the equations are nearly linear.
    """
    equations, coef = _Concentrated(rows, endogenous, z, tau), start
    spread = quantile(np.abs(rows.y[0] - rows.x @ start), rows.weights, 0.75) + np.median(widths)
    for stage in range(int(np.log(spread / np.median(widths)) / np.log(_NARROWING)), -1, -1):
        coef, size = equations.least(coef, widths * _NARROWING**stage, _AT_REST[stage == 0], spread)
    return coef, size


def drift(
    rows: LossRows, endogenous: Array, z: Array, widths: Array, coef: Array, tau: float
) -> Array:
    """Return how far a solution moves when h is doubled, which is of the order of its bias.

    The noise in a row's fitted value blurs its score as smoothing does, and h is that noise's sd.
    With few columns the bias is nothing beside the sd. With an effect for each short group it is
    not, since it stays as the groups grow in number.
    """
    reach = np.abs(rows.y[0] - rows.x @ coef).mean()
    equations = _Concentrated(rows, endogenous, z, tau)
    return equations.least(coef, 2 * widths, _AT_REST[0], reach)[0] - coef
