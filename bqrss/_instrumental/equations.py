"""Solving sum w z (tau - Phi((x'b - y) / h)) = 0, the smoothed equations of Kaplan and Sun (2017).

Each row's h is the sd of its fitted value under ordinary quantile regression. So the equations are
as smooth as that regression's, however weak the instruments are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._checkloss import smoothing
from .._checkloss.smoothing import LossRows
from .._shared.numeric import Array, quantile

_NARROWEST = 0.25  # the least h, in typical residuals times the root of a row's leverage
_GUIDE = 1e-4  # the weight of an even density, which keeps D invertible in an empty window
_NARROWING = 2.5  # of h, from each stage of the search to the next
_STEPS, _TRIES = 25, 8  # Newton steps in a stage, and ever more damped tries at each
_AT_REST = 0.02, 0.001  # the equations' size in their sds, in the earlier stages and the last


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
    even = _GUIDE / (np.abs(residuals).mean() + widths.mean())
    return Fitted(coef, ndtr(-residuals / widths), _density(residuals, window) + even)


def ordinary(rows: LossRows, tau: float) -> tuple[Array, Array]:
    """Return the check-loss line, and each row's h."""
    line = smoothing.fit(rows, tau)
    sds = smoothing.row_sds(rows.x, line.bread @ np.linalg.cholesky(tau * (1 - tau) * rows.moments))
    sizes = np.abs(rows.y[0] - rows.x @ line.coef)
    typical = max(quantile(sizes, rows.weights, 0.5), 0.1 * np.average(sizes, weights=rows.weights))
    least = _NARROWEST * typical * np.sqrt(rows.leverage) + 1e-12 * np.abs(rows.y).mean()
    return line.coef, np.maximum(np.minimum(sds, 2 * typical), least)


def _stage(
    rows: LossRows, z: Array, coef: Array, widths: Array, tau: float, rest: float
) -> tuple[Array, float]:
    """Return the nearest line at which the equations are least, by damped Newton steps."""
    from scipy.special import ndtr

    weighted = z.T * rows.weights / np.sqrt(tau * (1 - tau))

    def equations(coef: Array) -> Array:
        return weighted @ (tau - ndtr((rows.x @ coef - rows.y[0]) / widths))

    values = equations(coef)
    for _ in range(_STEPS):
        if (size := np.linalg.norm(values)) < rest:
            break
        jacobian = weighted * _density(rows.y[0] - rows.x @ coef, widths) @ rows.x
        u, slopes, vt = np.linalg.svd(jacobian)
        for damping in slopes[0] ** 2 * np.r_[1e-14, np.logspace(-5, 1, _TRIES - 1)] + 1e-300:
            step = (values @ u * slopes / (slopes**2 + damping)) @ vt
            if np.linalg.norm(tried := equations(coef + step)) < 0.999 * size:
                coef, values = coef + step, tried
                break
        else:
            break
    return coef, float(np.linalg.norm(values))


def solve(rows: LossRows, z: Array, widths: Array, start: Array, tau: float) -> tuple[Array, float]:
    """Return the line, and the size of its equations in their sds, for z with Z'WZ = I.

    The search starts with h as wide as the residuals, where the equations are nearly linear.
    """
    spread = quantile(np.abs(rows.y[0] - rows.x @ start), rows.weights, 0.75)
    stages = max(int(np.log(spread / np.median(widths) + 1e-300) / np.log(_NARROWING)), 0)
    coef = start
    for stage in range(stages, -1, -1):
        coef, size = _stage(rows, z, coef, widths * _NARROWING**stage, tau, _AT_REST[stage == 0])
    return coef, size
