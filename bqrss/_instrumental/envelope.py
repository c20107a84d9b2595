"""Widening a level's normal draws, until their intervals hold all the lines that the test accepts.

The draws stay normal about the estimate. So sds, intervals, p-values and tests across the levels
agree with each other, as with the adjusted standard errors of Lee et al. (2022).
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from .._design.dummies import gram
from .._shared.constants import FEWEST_DEGREES
from .._shared.numeric import Array, row_blocks
from .robust import Extent
from .system import System

ALPHA = 0.05  # of the intervals that hold the accepted lines
_CRITICAL = -NormalDist().inv_cdf(ALPHA / 2)


def student_factors(system: System, tau: float) -> Array:
    """Return by how much each control's interval grows, since its sd rests on estimated densities.

    A sum over k rows near the line has the relative error 1 / sqrt(k), as an sd of k / 2 degrees of
    freedom has. In a tail k is small, and smaller for a column whose large values carry it.
    """
    from scipy.special import stdtrit

    own, density = system.instruments.endogenous, system.solution(tau).structural.density
    controls, weights = system.controls, system.weights
    inverse = np.linalg.solve(gram(controls, weights), system.to_own_units[:, ~own].T)
    rows = np.empty(len(own))
    for some in row_blocks(len(own), len(weights), 1 << 20):
        shares = density[:, None] * (controls @ inverse[:, some]) ** 2
        shares /= shares.max(axis=0).clip(1e-300)
        rows[some] = (weights @ shares) ** 2 / (weights @ shares**2).clip(1e-300)
    return stdtrit(np.maximum(rows / 2, FEWEST_DEGREES), 1 - ALPHA / 2) / _CRITICAL


def _holding(effects: Array, edges: Array) -> Array:
    """Stretch the effects' deviations towards each edge that lies outside their ellipsoid."""
    precision = np.linalg.pinv(np.atleast_2d(np.cov(effects.T)), hermitian=True)
    for edge in sorted(edges, key=lambda each: -each @ precision @ each):
        along = np.linalg.pinv(np.atleast_2d(np.cov(effects.T)), hermitian=True) @ edge
        if (size := np.sqrt(edge @ along)) > _CRITICAL:
            effects = effects + np.outer(effects @ along / size**2, edge) * (size / _CRITICAL - 1)
    return effects


def widened(system: System, tau: float, deviations: Array, extent: Extent) -> tuple[Array, Array]:
    """Return the wider deviations in the design's own units, and the marks of unbounded columns.

    The controls follow the effects as they did, and then each column is scaled up to its extent,
    with its squared bias added to its variance. Unbounded effects are held at their estimates, so
    that the controls can still be selected.
    """
    own, units = system.instruments.endogenous, system.scaling[1][system.instruments.endogenous]
    estimate = system.to_own_units @ system.solution(tau).structural.coef
    reach = np.maximum(extent.upper - estimate, estimate - extent.lower)
    unbounded, effects = np.isinf(reach), deviations[:, own] * units
    wider = np.zeros_like(effects)
    if not unbounded.any():
        wider = _holding(effects, (extent.edges - estimate[own]) * units)
    path = np.linalg.lstsq(effects, deviations, rcond=None)[0]
    deviations = deviations + (wider - effects) @ path
    deviations[:, own] = wider / units
    low, high = np.quantile(deviations, [ALPHA / 2, 1 - ALPHA / 2], axis=0)
    halves = np.min([-low, high, _CRITICAL * deviations.std(axis=0)], axis=0)
    bias = 0.0 if unbounded.any() else system.drift(tau)
    needed = np.hypot(np.maximum(reach, halves), _CRITICAL * bias)
    deviations[:, ~unbounded] *= needed[~unbounded] / halves[~unbounded]
    return deviations, unbounded
