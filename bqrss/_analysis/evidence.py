"""The tests of each term's location, spread and shape, and how often they would pass again.

The paper's rule keeps a term alone only if its |t| is over about 3.3, and the horseshoe adds its
own pull. These tests are made on the unshrunk draws, so that a plain effect is not left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._decision.actions import posterior_action
from .._decision.units import Units
from .._shared.constants import NEGLIGIBLE
from .._shared.numeric import Array
from . import averages, score_tests, summaries
from .analysis import Analysis
from .fit import Fit

_ROUNDING = 1e-7  # of the response's sd, or of the location's: a lesser effect is 0
EVEN = 0.5  # the least chance that a term which a search found would be found again
_NOISE = 0.5  # of the critical value: a z that is nearer to 0 is taken for noise alone


@dataclass(frozen=True)
class Evidence:
    """Each unit's p-values. An effect is averaged over the interactions that need its term.

    Attributes
    ----------
    location, median : array
        Of no effect on the location, and at the level nearest to the median.
    spread, shape, variation : array
        Of no effect on each of those, and on both.
    bounded : array of bool
        As in `Roles`.
    """

    location: Array
    median: Array
    spread: Array
    shape: Array
    variation: Array
    bounded: Array


def of_terms(fixed: Analysis, weights: Array, constant: Array) -> Evidence:
    """Return the evidence of an analysis of all terms, whose levels have these summaries.

    Columns that make up the `constant` are tested for what they add to it.
    """
    basis, units, taus = fixed.basis, fixed.units, fixed.options.taus
    levels = [each.moments for each in fixed.decisions]
    typical, x = summaries.typical_quantiles(basis, levels), fixed.design.matrix.x
    averaging = averages.about_the_mean(basis, x, constant) @ averages.for_each(basis, units)

    def effects(own: Array) -> Array:
        moments = summaries.combined(basis, fixed.debiased or levels, own)
        draws = posterior_action(basis, moments, np.ones(len(units.owner), bool))
        return draws @ averaging if averaging.nnz > len(constant) else draws

    of_location = effects(weights[:, 0])
    mean, sd = of_location.mean(axis=0), of_location.std(axis=0)
    least = _ROUNDING * np.maximum(sd, fixed.design.response.sd / basis.spread)
    location = wald(fixed, units, of_location, least)
    del of_location  # with thousands of columns, one summary's draws are enough to hold
    middle = np.eye(len(taus))[np.abs(np.array(taus) - 0.5).argmin()]
    median, spread, shape = (
        wald(fixed, units, effects(own), least) for own in (middle, *weights.T[1:])
    )

    is_exact = np.ptp(typical) <= _ROUNDING * fixed.design.response.sd
    scores = [] if is_exact else _of_scores(fixed, averaging, typical)
    of_spread, of_shape = [spread, *scores[:1]], [shape, *scores[1:]]
    spread, shape, variation = map(score_tests.simes, (of_spread, of_shape, of_spread + of_shape))
    return Evidence(location, median, spread, shape, variation, _bounded(fixed, mean, sd, typical))


def _of_scores(fixed: Analysis, averaging: Any, typical: Array) -> list[Array]:
    """Return the p-values of any score tests: of the spread, of the bend, and of other shapes."""
    res = Fit(fixed).full.shrunk
    if not score_tests.apply_to(res):
        return []
    tests = score_tests.ScoreTests(res, averaging)
    if len(tests.taus) < 2:
        return []
    own = typical[[res.taus.index(tau) for tau in tests.taus]]
    contrasts = summaries.contrasts(np.array(tests.taus), own, np.ones(len(own)))
    parts, terms = np.split(contrasts, [1, 2, 3], axis=1)[1:], _columns(fixed.units)
    return [tests.of_levels(terms, each) for each in parts if each.size]


def _columns(units: Units) -> list[Array]:
    """Return the places of each unit's columns."""
    order = np.argsort(units.owner, kind="stable")
    return np.split(order, np.searchsorted(units.owner[order], np.arange(len(units.names))))[1:]


def wald(analysis: Analysis, units: Units, draws: Array, least_sds: Array | float = 0.0) -> Array:
    """Return the p-value of each unit's test that its columns' draws are about 0."""
    from scipy.special import fdtrc

    draws = analysis.pooling.as_complete(draws) if analysis.pooling else draws
    sds, terms = np.maximum(draws.std(axis=0, ddof=1), least_sds).clip(1e-150), _columns(units)
    t, degrees = draws.mean(axis=0) / sds, min(analysis.sandwich_degrees, len(draws))
    found = fdtrc(1, degrees, t[[columns[0] for columns in terms]] ** 2)
    for unit, columns in enumerate(terms):
        if len(columns) > 1:
            covariance = np.cov((draws[:, columns] / sds[columns]).T)
            np.fill_diagonal(covariance, 1.0)
            found[unit] = score_tests.wald(t[columns], covariance, degrees)
    return found


def _bounded(fixed: Analysis, mean: Array, sd: Array, typical: Array) -> Array:
    """Mark the units of whose columns none may move the location by a sizeable amount.

    A column's step is 2 E(r**2) / E|r|, where r is what lower-order terms leave of it. That is the
    gap between the values of a dummy, however rare, and 2.5 sds of a normal column.
    """
    from scipy.special import ndtri

    units, x, z = fixed.units, fixed.design.matrix.x, ndtri(fixed.options.taus)
    errors_sd = np.cov(z, typical, bias=True)[0, 1] / max(z.var(), 1e-300)
    left = x - x.mean(axis=0)
    if len(units.needs):
        left = 2 * left - left @ averages.for_subset(fixed.basis, units, units.owner < 0).T
    squares = np.einsum("ij,ij->j", left, left)
    step = 2 * squares / np.abs(left, out=left).sum(axis=0).clip(1e-300)
    largest = np.abs(mean) + ndtri(0.95) * sd
    return np.asarray(units.largest(largest * step) < NEGLIGIBLE * errors_sd)


def chance_again(pvalues: Array, level: Array | float) -> Array:
    """Return the chance that each test would reject in another sample, whose z adds N(0, 1).

    A z that falls short is mostly this sample's noise, which another would not add to its own. So
    it is drawn towards 0.
    """
    from scipy.special import ndtr, ndtri

    if not np.any(level):
        return np.zeros_like(pvalues)
    z, bar = -ndtri(pvalues.clip(1e-300) / 2), -ndtri(level / 2)
    z = np.where(z > bar, z, (z - _NOISE * bar).clip(0) / (1 - _NOISE))
    return np.asarray(ndtr(z - bar) + ndtr(-z - bar))
