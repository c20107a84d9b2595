"""Tests that a term's effect is the same at all levels, free of the prior's pull.

The discrepancy's prior pulls each effect towards the model's, so the posterior has little power
against a change of shape. These tests regress on the design what one Newton step from the fit
makes of each row:

- its scale, which is the sharpest evidence of a change of spread;
- its quantile at each level, as the check loss has it, which shows a change of any shape.

Group effects are missing data. The steps are taken under several draws of them, and joined by
Rubin's rules.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._design.design import Design
from .._design.response.bounds import Bounds
from .._design.sampling import meat
from .._posterior.error_scores import ErrorScores
from .._posterior.fields import winsorised
from .._shared.numeric import Array, gram, quantile, row_blocks
from .._shared.runtime import Runtime
from .fit import Fit

_NORMAL = NormalDist()
_BEYOND = 10  # rows past a level, beside 2 for each column
_DRAWS_OF_EFFECTS = 16


def apply_to(res: Fit) -> bool:
    """Say whether a fit has the check-loss lines and the whole responses that the tests need."""
    plan, design = res.posterior.origin.plan, res.design
    has_lines = plan is not None and plan.discrepancy and plan.check_loss_weight == 1
    return has_lines and design.response.bounds is None and not design.copies


def has_rows_beyond(design: Design, tau: float) -> bool:
    """Say whether enough rows lie beyond a level for its scores to be near normal."""
    return design.dependence.rows * min(tau, 1 - tau) >= _BEYOND + 2 * len(design.matrix.names)


def wald(estimate: Array, covariance: Array, degrees: float) -> float:
    """Return the p-value of Hotelling's test, or 1 if the covariance rests on too few clusters."""
    variances, axes = np.linalg.eigh(covariance)
    kept = np.abs(variances) > 1e-10 * np.abs(variances).max()
    statistic = ((estimate @ axes)[kept] ** 2 / variances[kept]).sum()
    pvalue = float(meat.hotelling(statistic, len(estimate), degrees))
    return 1.0 if np.isnan(pvalue) else pvalue


def simes(pvalues: list[Array]) -> Array:
    """Return each unit's p-value of several tests together, by Simes' rule."""
    ranks = np.arange(1, len(pvalues) + 1)[:, None]
    return np.asarray((np.sort(pvalues, axis=0) * len(pvalues) / ranks).min(axis=0))


class _Stepped(NamedTuple):
    """Slopes as (draw, column, kind) under draws of any effects, and the last one's residuals."""

    residuals: Array
    slopes: Array


class ScoreTests:
    """The tests within a fit's subset, or with all terms if it has none.

    Each takes the `terms` as the places of their columns, and returns a p-value for each. With
    `averaging`, the effects that are tested are the coefficients times that matrix.
    """

    def __init__(self, res: Fit, averaging: Any = None) -> None:
        design, basis = res.design, res.analysis.basis
        self._res, self._design = res, design
        columns = np.ones(len(basis.spread), bool) if res.columns is None else res.columns
        # As in a score test, the scales are those nearest to the null. A rare level's own would
        # make its variance small just where its spread is small by chance.
        shrunk = replace(res.posterior, source=(res.posterior.selecting or res.posterior).source)
        with Runtime() as runtime:
            self._scales = winsorised(shrunk.mean_scale(design.nobs, runtime), design.weights)
        self._x, own = res.analysis.parts.within, basis.columns[:, columns]
        # What turns the centred columns' products with any values into their standardised slopes.
        self._solver = np.linalg.solve(own.T @ own, np.diag(1 / basis.spread)[columns])
        # What turns those slopes into the effects, each times the spread of its column.
        self._effects = np.eye(len(columns))
        if averaging is not None:
            self._effects = averaging.toarray() * basis.spread / basis.spread[:, None]
        self._columns, self._sums = columns, meat.Sums(design.dependence, design.groups)
        # What a unit of each row's value adds to each effect, as (column, row).
        self._levers = np.empty(self._x.shape[::-1])
        to_effects, ratios = self._effects[columns].T @ self._solver, basis.weights / design.weights
        for rows in row_blocks(*self._x.shape):
            self._levers[:, rows] = to_effects @ (self._x[rows] - basis.centre).T * ratios[rows]

    @cached_property
    def _fitted(self) -> dict[float, Array]:
        res = self._res
        shown = {tau: line for tau, line in res.full_lines.items() if tau not in res.withheld}
        return {tau: res.fitted_for_checks(tau, line) for tau, line in shown.items()}

    @cached_property
    def taus(self) -> list[float]:
        """The levels that have enough rows beyond them, and whose line rests on no ties."""
        design = self._design
        return [
            tau
            for tau, fitted in self._fitted.items()
            if has_rows_beyond(design, tau) and not design.response.on_line(fitted).any()
        ]

    def of_scale(self, terms: Sequence[Array]) -> Array | None:
        """Test that each term has no slope in the scale, if the response allows that."""
        response, noise = self._design.response, self._res.posterior.location_scale().noise
        # Rows that pile up at a floor look less spread, and a scale says little outside a mass.
        if response.mass or np.isfinite(response.limits).any() or not self._fitted:
            return None
        tau = min(self._fitted, key=lambda each: abs(each - 0.5))
        values = self._errors(tau) + noise.ppf(tau).mean()
        scores = ErrorScores.of(noise, Bounds(values, values), response.weights)

        def scales(change: Array) -> Array:
            errors = values - change
            return self._scales * (1 + scores.steps(Bounds(errors, errors)).T[1:])

        return self._chances(self._under_draws(scales), terms, None)

    @cached_property
    def _changes(self) -> Array:
        """What each draw of the effects adds to the fitted values, over their scales."""
        return self._res.offsets.redrawn(_DRAWS_OF_EFFECTS) / self._scales

    def _under_draws(self, stepped: Callable[[Array], Array]) -> _Stepped:
        """Regress values, shaped (kind, row), on the columns under each draw of the effects."""
        basis, slopes = self._res.analysis.basis, []
        for change in self._changes:
            values = stepped(change)
            products = sum(
                (self._x[rows] - basis.centre).T @ (values[:, rows] * basis.weights[rows]).T
                for rows in row_blocks(*self._x.shape)
            )
            slopes.append(self._solver @ products)
        coef = slopes[-1].T @ np.diag(1 / basis.spread)[self._columns]
        for rows in row_blocks(*self._x.shape):
            values[:, rows] -= coef @ (self._x[rows] - basis.centre).T
        return _Stepped(values, np.array(slopes))

    def _errors(self, tau: float) -> Array:
        """Return the residuals of a level's line, over their scales."""
        return self._design.response.residuals(self._fitted[tau]) / self._scales

    def _sparsity(self, tau: float) -> float:
        """Return the slope of the errors' quantiles, over Hall and Sheather's window."""
        z, rows = _NORMAL.inv_cdf(tau), self._design.dependence.rows
        half = np.cbrt(1.96**2 * 1.5 * _NORMAL.pdf(z) ** 2 / (2 * z * z + 1) / rows)
        half = min(half, tau, 1 - tau)
        ends = quantile(self._errors(tau), self._design.weights, [tau - half, tau + half])
        return np.ptp(ends) / (2 * half)

    @cached_property
    def _quantiles(self) -> _Stepped:
        """Each row's quantile at each level, after its step."""
        sparsities = {tau: self._sparsity(tau) for tau in self.taus}
        lines = np.array([self._res.full_lines[tau] for tau in self.taus])

        def quantiles(change: Array) -> Array:
            found = lines @ self._x.T
            for own, tau in zip(found, self.taus, strict=True):
                own += sparsities[tau] * self._scales * (tau - (self._errors(tau) < change))
            return found

        return self._under_draws(quantiles)

    def of_levels(self, terms: Sequence[Array], contrasts: Array) -> Array:
        """Test that contrasts of each term's effects at `taus`, as (level, contrast), are all 0."""
        res = self._res
        draws = res.full_draws if res.columns is None else res.draws
        changes = np.stack([draws[tau] for tau in self.taus], axis=2) @ contrasts
        standard = changes * res.analysis.basis.spread[:, None]
        residuals, slopes = self._quantiles
        return self._chances(_Stepped(contrasts.T @ residuals, slopes @ contrasts), terms, standard)

    def _chances(self, stepped: _Stepped, terms: Sequence[Array], draws: Array | None) -> Array:
        """Return the p-value of each term's Wald test that its slopes are all 0.

        It is the largest under three covariances. One pools the rows, as a rare level needs. One
        is the design's sandwich. One is that of `draws`, the posterior of these slopes, which is
        the largest where the model is far off.
        """
        design, weights, scales = self._design, self._design.weights, self._scales
        residuals, count = stepped.residuals, len(stepped.slopes)
        left = max(1 - self._columns.sum() / design.dependence.rows, 0.5)
        pooled = gram((residuals / scales).T, weights) / weights.sum() / left
        variances = weights * scales**2
        chances = []
        for columns in terms:
            effects, levers = self._effects[:, columns], self._levers[columns]
            by_row = (levers[:, None] * residuals).reshape(-1, design.nobs)
            sandwich, degrees = self._sums.totals(by_row.T)
            by_draw = (effects[self._columns].T @ stepped.slopes).reshape(count, -1)
            estimate = by_draw.mean(axis=0)
            between = (by_draw - estimate).T @ (by_draw - estimate) * (1 + 1 / count)
            between /= max(count - 1, 1)
            options = [
                (np.kron(levers * variances @ levers.T, pooled) + between, np.inf),
                (sandwich.T @ sandwich / left + between, degrees),
            ]
            if draws is not None:
                own = (effects.T @ draws).reshape(len(draws), -1)
                options.append((np.atleast_2d(np.cov(own.T)), np.inf))
            chances.append(max(wald(estimate, *each) for each in options))
        return np.array(chances)
