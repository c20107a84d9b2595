"""The test of trial effects, which holds however weak the instruments are at a level.

With the true effects taken from y, the instruments have no slope in its quantile regression on the
controls (Chernozhukov and Hansen, 2008). Their scores then have mean 0 and a known variance,
whatever their strength.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._checkloss import smoothing
from .._design.dummies import gram
from .._design.sampling import meat
from .._shared.numeric import Array, matrix_power
from . import equations
from .equations import Fitted
from .system import System

_FEWEST_NEAR = 10  # rows by which h is judged, beside those that any line passes through
_STAGES = 10  # of narrowing h, as the controls' line settles
_MIDPOINTS = (np.arange(200) + 0.5) / 200  # of the quadrature over the surplus statistic
_LEAST_PVALUE = 1e-300


class Trial(NamedTuple):
    """Trial effects with the controls refitted, and what the data say of them.

    Attributes
    ----------
    coef : array
        Of all the standardised columns.
    deviate : float
        The normal statistic that has the test's two-sided p-value.
    path : array of (column, endogenous column)
        How all coefficients follow the effects.
    misfit, slopes : array
        The instruments' equations in the test's metric, and how they fall as the effects rise.
    noise : array
        The controls' sds at these effects if the rows are independent, in the design's own units.
    """

    coef: Array
    deviate: float
    path: Array
    misfit: Array
    slopes: Array
    noise: Array


def _line(system: System, start: Array, tau: float) -> Fitted:
    """Return the line that has the effects of `start`, and solves the controls' equations.

    Wrong effects spread the residuals out. So h grows, until it holds half as many rows as it does
    at the ordinary line. A wider h would move the equations, which a narrower one does not.
    """
    own, solution, coef = system.instruments.endogenous, system.solution(tau), start.copy()
    left, controls = system.y - system.endogenous @ coef[own], system.controls
    ordinary = np.abs(system.y - system.rows.x @ solution.ordinary.coef) / solution.widths
    count = min(max(int((ordinary < 1).sum()), len(coef) + _FEWEST_NEAR), len(left) // 2)
    unit = max(np.partition(ordinary, count)[count], 1)

    def stretch() -> float:
        distances = np.abs(left - controls @ coef[~own]) / solution.widths
        return max(np.partition(distances, count)[count] / unit / 2, 1)

    factor = stretch()
    for _ in range(_STAGES if controls.size else 0):
        widths = factor * solution.widths
        coef[~own] = smoothing.descend(controls, left, system.weights, tau, coef[~own], widths)
        if (needed := stretch()) > factor / 1.5:
            break
        factor = needed
    return equations.at(system.rows, coef, factor * solution.widths, tau)


def sums(
    system: System, instruments: Array, line: Fitted, tau: float
) -> tuple[Array, Array, float]:
    """Return the equations of orthonormal instruments, their covariance, and its degrees.

    The clusters give only the ratio to the rows' own variance, which the hypothesis makes
    tau (1 - tau). In a tail, a sample with too few rows beyond the line has too little of both.
    """
    scores, variance = instruments * (tau - line.under)[:, None], tau * (1 - tau)
    if system.dependence.survey is None:
        return system.weights @ scores, variance * np.eye(scores.shape[1]), np.inf
    totals, degrees = meat.of_sums(system.dependence, (), scores)
    totals = totals @ matrix_power(gram(scores, system.weights) / variance, -0.5)
    totals /= system.dependence.design_effect
    return system.weights @ scores, totals.T @ totals, degrees


def _first_stage_apart(system: System, line: Fitted, tau: float) -> tuple[Array, float]:
    """Return the first stage's slopes less what the scores explain of them, and their strength.

    Those are independent of the equations if the effects are true (Kleibergen, 2005). The strength
    is the least chi-square statistic over the combinations of the endogenous columns.
    """
    excluded, count = system.excluded, system.excluded.shape[1]
    slopes, errors = system.first_stage
    both = np.column_stack([tau - line.under, errors])
    by_row = (excluded[:, :, None] * both[:, None]).reshape(len(both), -1)
    totals = meat.of_sums(system.dependence, (), by_row).values.reshape(-1, both.shape[1])
    covariance = totals.T @ totals / count / system.dependence.design_effect**2
    shared = covariance[0, 1:] / max(covariance[0, 0], 1e-300)
    apart = slopes - np.outer(system.weights * both[:, 0] @ excluded, shared)
    left = covariance[1:, 1:] - np.outer(shared, covariance[0, 1:])
    whitened = apart @ matrix_power(left + 1e-12 * np.eye(len(left)), -0.5)
    return apart, float(np.linalg.svd(whitened, compute_uv=False)[-1] ** 2)


def _as_chi_square(statistic: float, count: int, degrees: float) -> float:
    """Return the chi-square of the same p-value; 0 if the clusters are too few to have one."""
    from scipy.special import chdtri

    if np.isinf(degrees):
        return statistic
    pvalue = np.nan_to_num(meat.hotelling(statistic, count, degrees), nan=1.0)
    return float(chdtri(count, max(float(pvalue), _LEAST_PVALUE)))


@functools.cache
def _chi_squares(count: int) -> Array:
    """Return equally likely values of a chi-square."""
    from scipy.special import chdtri

    return chdtri(count, _MIDPOINTS)


def likelihood_ratio(used: float, surplus: float, count: int, strength: float) -> tuple[float, ...]:
    """Return the deviate of Moreira's (2003) conditional test, and its weight on the surplus.

    K = `used` and J = `surplus` are chi-squares of 1 and `count` degrees of freedom. The statistic
    solves LR = K + J LR / (LR + strength), so it is K for strong instruments and K + J for none.
    """
    from scipy.special import chdtrc, ndtri

    gap = used + surplus - strength
    ratio = (gap + np.sqrt(gap**2 + 4 * used * strength)) / 2
    weight = ratio / max(ratio + strength, 1e-300)
    pvalue = chdtrc(1, (ratio - weight * _chi_squares(count)).clip(0)).mean()
    return float(-ndtri(max(pvalue, _LEAST_PVALUE) / 2)), weight


def _test(system: System, line: Fitted, left: Array, tau: float) -> tuple[float, Array, Array]:
    """Return the deviate, the equations, and M such that the statistic is |M equations|^2.

    The used equations count one degree of freedom however many they are, since the caller profiles
    out all effects but one (Guggenberger, Kleibergen, Mavroeidis and Chen, 2012).
    """
    moments = gram(left, system.weights)
    whiten, root = matrix_power(moments, -0.5), matrix_power(moments, 0.5)
    values, covariance, degrees = sums(system, left @ whiten, line, tau)
    values, covariance = root @ values, root @ covariance @ root
    metric, effects = matrix_power(covariance, -0.5), system.endogenous.shape[1]
    if len(values) == effects:
        used = _as_chi_square(((metric @ values) ** 2).sum(), 1, degrees)
        return float(np.sqrt(used)), values, metric
    apart, strength = _first_stage_apart(system, line, tau)
    metric = np.linalg.svd(matrix_power(covariance, 0.5) @ apart)[0].T @ metric
    squares, count = (metric @ values) ** 2, len(values) - effects
    deviate, weight = likelihood_ratio(
        _as_chi_square(squares[:effects].sum(), 1, degrees),
        _as_chi_square(squares[effects:].sum(), count, degrees),
        count,
        strength,
    )
    metric[effects:] *= np.sqrt(weight)
    return deviate, values, metric


def trial(system: System, start: Array, tau: float) -> Trial:
    """Test the effects of `start`, whose other coefficients are a guess of the controls'."""
    line, own, controls = _line(system, start, tau), system.instruments.endogenous, system.controls
    weights = system.weights * line.density
    bread = np.linalg.inv(gram(controls, weights))
    left = system.excluded - controls @ (
        bread @ (controls.T @ (weights[:, None] * system.excluded))
    )
    weighted = weights[:, None] * system.endogenous
    path = np.eye(len(own))[:, own]
    path[~own] = -bread @ (controls.T @ weighted)
    deviate, values, metric = _test(system, line, left, tau)
    levers = system.to_own_units[:, ~own] @ bread
    variances = (levers @ system.rows.moments[np.ix_(~own, ~own)] * levers).sum(axis=1)
    noise = np.sqrt(tau * (1 - tau) * variances.clip(0))
    return Trial(line.coef, deviate, path, metric @ values, metric @ left.T @ weighted, noise)
