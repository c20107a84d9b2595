"""Whether a term's effect differs across the levels.

The discrepancy's prior pulls each effect towards the model's, so the posterior has little power
against a change of shape. Two tests that undo the pull are joined by Simes' rule. Each regresses on
the design what one Newton step from the fit makes of each row:

- its scale, which is the sharpest evidence of a change of spread;
- its quantile at each level, as the check loss has it, which shows a change of any shape.

The posterior's own test stays, for the levels and the fits where those do not apply.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import largest_departure
from .._analysis.unbounded import is_known
from .._design.response.bounds import Bounds
from .._design.sampling import meat
from .._posterior.error_scores import ErrorScores
from .._posterior.fields import winsorised
from .._shared.numeric import Array, gram, quantile
from .._shared.runtime import Runtime

JOINT = "(all terms)"
MOST_TAUS = 200
_BEYOND = 10  # rows past a level, beside 2 for each column, for its scores to be near normal
_POSTERIORS_SHARE = 0.2  # of alpha; the other two tests have the rest


def paired_difference(res: Fit, low: float, high: float, weights: Array) -> Array:
    """Return draws of a difference between two levels, under one subset for both."""
    draws = res.full_draws if res.columns is None else res.draws
    change = (draws[high] - draws[low]) @ weights
    size = np.abs(draws[high]).mean(axis=0) @ np.abs(weights)
    equal_but_for_rounding = np.abs(change).max(axis=0) <= 1e-9 * size
    return np.where(equal_but_for_rounding, 0.0, change)


def table(res: Fit, alpha: float) -> pd.DataFrame:
    """Return the tests of each term, and last of all terms."""
    from scipy.special import ndtri

    matrix, plan = res.matrix, res.posterior.origin.plan
    columns = np.ones(len(matrix.names), bool) if res.columns is None else res.columns
    slopes = np.flatnonzero(columns & (np.arange(len(columns)) != matrix.intercept))
    owners = np.array(matrix.terms, object)[slopes]
    terms = {term: slopes[owners == term] for term in owners}
    found = _of_posterior(res, terms)
    has_lines = plan is not None and plan.discrepancy and plan.check_loss_weight == 1
    all_seen = res.design.response.bounds is None and not res.design.copies
    if terms and has_lines and all_seen:
        own = _of_steps(res.shrunk, columns, terms)
        if own is not None:
            adjusted = 1 - (1 - own) ** len(terms)
            both = np.vstack([np.column_stack([own, adjusted]), [adjusted.min()] * 2])
            names = ["prob", "prob_adjusted"]
            of_steps = np.minimum(both / (1 - _POSTERIORS_SHARE), 1)
            found[names] = np.minimum(of_steps, found[names] / _POSTERIORS_SHARE)
    least = 1 / len(res.posterior)  # no draw so far out says no more than this
    z = np.abs(ndtri(found["prob"].where(found["prob"] > 0, least) / 2))
    z = np.where(found["prob"] > 0, z, np.maximum(z, found["max_t"]))
    return found.assign(differs=found["prob_adjusted"] < alpha, z=z)


def _of_posterior(res: Fit, terms: dict[str, Array]) -> pd.DataFrame:
    """Return the largest |t| over the pairs of levels, and the chances of a larger one."""
    spread = {term: np.zeros(len(res.posterior)) for term in [*terms, JOINT]}
    observed, unit = dict.fromkeys(spread, 0.0), np.eye(len(res.matrix.names))
    for low, high in itertools.combinations(res.taus, 2):
        change = paired_difference(res, low, high, unit)
        change = res.pooling.as_complete(change) if res.pooling else change
        change = np.where(is_known(change), change, 0.0)  # the others are no evidence
        for term, places in terms.items():
            far, zero = largest_departure(change[:, places])
            for name in (term, JOINT):
                spread[name], observed[name] = (
                    np.maximum(spread[name], far),
                    max(observed[name], zero),
                )
    found = pd.DataFrame({"max_t": pd.Series(observed)})
    found["prob"] = [np.mean(spread[term] >= observed[term]) for term in spread]
    found["prob_adjusted"] = [np.mean(spread[JOINT] >= observed[term]) for term in spread]
    return found


class _Steps(NamedTuple):
    """Each row's value in the fit, and its step in units of its scale; both (row, quantity)."""

    start: Array
    steps: Array


def _of_scale(res: Fit, scales: Array) -> _Steps | None:
    response, noise = res.design.response, res.posterior.location_scale().noise
    # Rows that pile up at a floor look less spread, and a scale says little outside a mass.
    if response.mass or np.isfinite(response.limits).any():
        return None
    tau = min(res.taus, key=lambda each: abs(each - 0.5))
    residuals = response.residuals(res.fitted_for_checks(tau, res.full_lines[tau]))
    values = residuals / scales + noise.ppf(tau).mean()
    errors = Bounds(values, values)
    scores = ErrorScores.of(noise, errors, response.weights)
    return _Steps(scales[:, None], scores.steps(errors)[:, 1:])


def _of_levels(res: Fit, scales: Array, taus: list[float]) -> _Steps:
    """Return the differences of the quantiles from those at the first of these levels."""
    from scipy.stats import norm

    response, rows = res.design.response, res.design.dependence.rows
    lines, steps = [], []
    for tau in taus:
        errors = response.residuals(res.fitted_for_checks(tau, res.full_lines[tau])) / scales
        z = norm.ppf(tau)
        hall_sheather = np.cbrt(1.96**2 * 1.5 * norm.pdf(z) ** 2 / (2 * z * z + 1) / rows)
        half = min(hall_sheather, tau, 1 - tau)
        sparsity = np.ptp(quantile(errors, response.weights, [tau - half, tau + half])) / (2 * half)
        lines.append(res.analysis.parts.within @ res.full_lines[tau])
        steps.append(sparsity * (tau - (errors < 0)))
    start, step = np.transpose(lines), np.transpose(steps)
    return _Steps(start[:, 1:] - start[:, :1], step[:, 1:] - step[:, :1])


def _of_steps(res: Fit, columns: Array, terms: dict[str, Array]) -> Array | None:
    """Return each term's p-value from the two tests, or from the one that applies."""
    design, width = res.design, len(res.matrix.names)
    # As in a score test, the scales are those nearest to the null. A rare level's own would make
    # its variance small just where its spread is small by chance.
    shrunk = replace(res.posterior, source=(res.posterior.selecting or res.posterior).source)
    with Runtime() as runtime:
        scales = winsorised(shrunk.mean_scale(design.nobs, runtime), design.weights)
    taus = [
        tau
        for tau, line in res.full_lines.items()
        if design.dependence.rows * min(tau, 1 - tau) >= _BEYOND + 2 * width
        and not design.response.on_line(res.fitted_for_checks(tau, line)).any()
    ]
    regression, chances = _Regression(res, columns, scales), []
    if steps := _of_scale(res, scales):
        chances.append(regression.chances(steps, terms, None))
    if len(taus) > 1:
        draws = res.full_draws if res.columns is None else res.draws
        changes = np.stack([draws[tau] - draws[taus[0]] for tau in taus[1:]], axis=2)
        chances.append(regression.chances(_of_levels(res, scales, taus), terms, changes))
    if not chances:
        return None
    return np.minimum(len(chances) * np.min(chances, axis=0), np.max(chances, axis=0))


class _Regression:
    """Least squares on a subset's columns, under the weights of the decision analysis."""

    def __init__(self, res: Fit, columns: Array, scales: Array) -> None:
        basis, self._design, self._scales = res.analysis.basis, res.design, scales[:, None]
        self._x = ((res.analysis.parts.within - basis.centre) / basis.spread)[:, columns]
        self._places, self._spread = np.cumsum(columns) - 1, basis.spread
        inverse = np.linalg.inv(gram(self._x, basis.weights))
        self._levers = self._x @ inverse * (basis.weights / res.design.weights)[:, None]

    def chances(self, found: _Steps, terms: dict[str, Array], draws: Array | None) -> Array:
        """Return the p-value of each term's Wald test that its slopes are all 0.

        It is the largest under three covariances. One pools the rows, as a rare level needs. One
        is the design's sandwich. One is that of `draws`, the posterior of these slopes, which is
        the largest where the model is far off.
        """
        weights = self._design.weights
        values = found.start + self._scales * found.steps
        slopes = (self._levers.T * weights) @ values
        residuals = values - self._x @ slopes
        left = max(1 - self._x.shape[1] / self._design.dependence.rows, 0.5)
        pooled = gram(residuals / self._scales, weights) / weights.sum() / left
        chances = []
        for columns in terms.values():
            levers = self._levers[:, self._places[columns]]
            estimate = slopes[self._places[columns]].ravel()
            by_row = (levers[:, :, None] * residuals[:, None]).reshape(len(levers), -1)
            sandwich, degrees = meat.of_sums(self._design.dependence, self._design.groups, by_row)
            options = [
                (np.kron(gram(levers * self._scales, weights), pooled), np.inf),
                (sandwich.T @ sandwich / left, degrees),
            ]
            if draws is not None:
                own = (draws[:, columns] * self._spread[columns, None]).reshape(len(draws), -1)
                options.append((np.atleast_2d(np.cov(own.T)), np.inf))
            chances.append(max(_wald(estimate, *each) for each in options))
        return np.array(chances)


def _wald(estimate: Array, covariance: Array, degrees: float) -> float:
    """Return the p-value of Hotelling's test, or 1 if the covariance rests on too few clusters."""
    statistic = estimate @ np.linalg.pinv(covariance, rcond=1e-10, hermitian=True) @ estimate
    return float(np.nan_to_num(meat.hotelling(statistic, len(estimate), degrees), nan=1.0))
