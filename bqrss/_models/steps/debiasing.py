"""One step from each of the horseshoe's draws, which undoes its shrinkage.

Let z be the rows' Newton steps from a draw, of the location or of the scale, and u the lever of a
column. Its slope b becomes

    b + u'z + u'noise,

where the noise has the sampling variance of z. It is drawn for each row, so that columns and levels
share it as they would in repeated samples. Where the levers are exact, the step forgets the draw.
The noise of all columns would add up in a prediction, so these draws serve the estimates alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._design.sampling import meat
from ..._posterior.effects import total
from ..._posterior.error_scores import ErrorScores
from ..._posterior.fields import Linear
from ..._posterior.noise import Normal, Spline
from ..._posterior.plan import Plan
from ..._sampler.problem import Problem
from ..._shared.constants import LEAST_OWN_SHARE, SCALE_RANGE
from ..._shared.numeric import Array, quantile, row_blocks
from ..._shared.runtime import Runtime
from .linear_quantiles import without_link
from .parameter_draws import ParameterDraws
from .regression import Regression

_ALL = slice(None)
_CELLS = 1 << 20  # in a block of draws: enough to multiply at full speed
_NUDGE = 0.05  # the shift, in the errors' scales, over which a censored row's step is differenced
_LEAST_INFORMATION = 0.05  # of a censored row, in those of an average row


def debiased(
    parameters: ParameterDraws,
    noise: Normal | Spline,
    problem: Problem,
    plan: Plan,
    rng: np.random.Generator,
    runtime: Runtime,
) -> ParameterDraws:
    """Return new draws, whose scale is a line without a link."""
    rows = _Rows(parameters, noise)
    fits = rows.regressions(problem, runtime)
    sampling = _Sampling.of(rows, fits, plan)
    changes = sampling.draws(fits, len(parameters.location), rng)
    for change, absorbed in zip(changes, sampling.absorbed, strict=True):
        change[:, 1:] += absorbed

    def step(some: slice) -> None:
        for change, fit, z in zip(changes, fits, rows.z(some), strict=True):
            change[some, 1:] += z @ fit.u[:, 1:]

    list(runtime.map(step, row_blocks(len(parameters.location), max(fits[0].u.shape), _CELLS)))

    follow = iter(fits[0].follow)
    effects = tuple(
        each if each.on_scale else replace(each, draws=each.draws - changes[0] @ next(follow).T)
        for each in parameters.effects
    )
    location = _moved(parameters.location, fits[0], changes.pop(0))
    scale = _moved(rows.line, fits[1], changes.pop())
    scale = _without_missed_signal(scale, fits[1], sampling, rng)
    return ParameterDraws(parameters.design, location, scale, effects)


def _moved(field: Linear, fit: Regression, change: Array) -> Linear:
    """Return a field with changes of its constant and its slopes, shaped (draw, 1 + column)."""
    slopes = field.slopes.copy()
    for some in row_blocks(*change.shape):
        slopes[some, fit.places] += change[some, 1:]
    turned = change[:, 1:] @ (field.centre[fit.places] - fit.centre)
    return replace(field, slopes=slopes, offset=field.offset + change[:, 0] + turned)


def _without_missed_signal(
    scale: Linear, fit: Regression, sampling: _Sampling, rng: np.random.Generator
) -> Linear:
    """Return the errors' own scale, in place of that of the draws' residuals.

    Those also hold what the horseshoe missed of the location. If the errors have the share k**2 of
    their variance, the errors' scale is k times as large, and rises 1 / k times as fast.
    """
    doubt = np.exp(sampling.own_doubt * rng.standard_normal(len(scale)))
    k = np.sqrt(sampling.own_share) * doubt / doubt.mean()
    to_centre, shrunk = np.zeros(len(scale.centre)), np.zeros(len(scale.centre), bool)
    to_centre[fit.places], shrunk[fit.places] = fit.centre - scale.centre[fit.places], True
    level = scale.offset + scale.slopes @ to_centre
    np.divide(scale.slopes, k[:, None], out=scale.slopes, where=shrunk)
    return replace(scale, offset=k * level - scale.slopes @ to_centre)


class _Rows:
    """Each draw's z in the data's rows. The location has a further row for each group's effect."""

    def __init__(self, parameters: ParameterDraws, noise: Normal | Spline) -> None:
        self.parameters, self.scores = parameters, ErrorScores.of(noise, *parameters.some_errors)
        weights, few, scales = parameters.weights, parameters.thinned, parameters.typical_scale
        self.line = without_link(parameters.scale, weights, scales)
        self.information = self._information()
        self.roots = [  # of the rows' precisions; a row of next to no scale must not rule
            np.sqrt(weights * self.information)
            / each.clip(quantile(each, weights, 0.5) / SCALE_RANGE)
            for each in (scales, replace(parameters, effects=()).typical_scale)
        ]

        self.effects = [each for each in parameters.effects if not each.on_scale]
        steps = self.scores.steps(few.errors(_ALL))[..., 0]
        variance = np.average((steps**2).mean(axis=0), weights=weights)
        dependence = parameters.design.dependence
        self.penalties = [each.penalty(dependence, np.sqrt(variance)) for each in self.effects]
        counts = [
            penalty.weights.repeat(each.factor.per_group) * (not each.factor.fixed)
            for each, penalty in zip(self.effects, self.penalties, strict=True)
        ]
        self.weights = [np.concatenate([weights, *counts]), weights]

    def _information(self) -> Array:
        """Return each row's information, of mean 1. A censored row's step follows a shift less."""
        weights, errors = self.parameters.weights, self.parameters.thinned.errors(_ALL)
        if not errors.hides:
            return np.ones(len(weights))
        ahead, behind = (self.scores.steps(errors.less(by))[..., 0] for by in (-_NUDGE, _NUDGE))
        rise, seen = (ahead - behind).mean(axis=0) / (2 * _NUDGE), errors.seen[0]
        if seen.any():  # their own rises are noise about this
            rise[seen] = np.average(rise[seen], weights=weights[seen])
        return rise.clip(_LEAST_INFORMATION)

    def regressions(self, problem: Problem, runtime: Runtime) -> tuple[Regression, Regression]:
        """Return those of the location and of the scale. Both allow for what either holds."""
        parameters, held = self.parameters, set()
        parts = (parameters.location, problem.location), (parameters.scale, problem.scale)
        for field, columns in parts:
            places = np.flatnonzero(2 * np.count_nonzero(field.slopes, axis=0) > len(field))
            held |= {columns.matrix.names[j] for j in places}
        design, groups = parameters.design, ([each.factor for each in self.effects], self.penalties)
        slopes = [field.slopes.mean(axis=0) for field in (parameters.location, self.line)]
        of_location = Regression.of(
            design, problem.location, slopes[0], self.roots[0], held, groups, runtime
        )
        alike = problem.scale.coding is problem.location.coding and not parameters.effects
        if alike and problem.scale.intercept == problem.location.intercept:
            return of_location, of_location
        return of_location, Regression.of(
            design, problem.scale, slopes[1], self.roots[1], held, ([], []), runtime
        )

    def z(self, some: slice) -> list[Array]:
        """Return z of the location and of the scale in some draws, as (draw, row).

        The scale's also has what a draw's `line` misses of its link.
        """
        draws = self.parameters.draws(some)
        steps = self.scores.steps(draws.errors(_ALL)) / self.information[:, None]
        scale = draws.scale.block(_ALL)
        of_location = scale * np.exp(total(draws.effects, _ALL, on_scale=True)) * steps[..., 0]
        of_scale = scale * (1 + steps[..., 1]) - self.line.of_draws(some).block(_ALL)
        of_groups = (
            penalty.rows(each.draws[some].T).T
            for each, penalty in zip(self.effects, self.penalties, strict=True)
        )
        return [np.hstack([of_location * self.roots[0], *of_groups]), of_scale * self.roots[1]]


class _Sampling(NamedTuple):
    """How u'z would vary in repeated samples.

    Attributes
    ----------
    sds, correlation : array, float
        Of a row's two z, from what the columns leave of them.
    degrees : float
        Those of Student's tails.
    excess : array of (total, coefficient)
        Totals whose squares add to each coefficient of both parts what its sandwich has over that.
    own_share, own_doubt : float
        The share of the location's variance that the columns leave, and the sd of its root's log.
    absorbed : list of array
        What each part's slopes lack after the step, since other columns have taken it up.
    """

    sds: Array
    correlation: float
    degrees: float
    excess: Array
    own_share: float
    own_doubt: float
    absorbed: list[Array]

    @classmethod
    def of(cls, rows: _Rows, fits: Sequence[Regression], plan: Plan) -> _Sampling:
        """Measure that in some of the draws."""
        design, both = rows.parameters.design, rows.z(rows.parameters.thinning)
        parts = list(zip(fits, both, rows.weights, strict=True))
        left = [fit.unexplained(z, w) for fit, z, w in parts]
        variances = [each.variance * each.gain for each in left]
        whole = [(z**2).sum() / len(z) / w.sum() for _, z, w in parts]
        correlation = np.corrcoef([each.residuals[:, : design.nobs].ravel() for each in left])[0, 1]
        count = design.free_rows
        degrees = max(count - fits[0].rank, 1)

        scores = np.hstack([_by_row(rows, fit.u * z.mean(axis=0)[:, None]) for fit, z, _ in parts])
        totals = scores / np.sqrt(rows.weights[1])[:, None]
        sandwich, tails = (totals**2).sum(axis=0), degrees
        if design.survey and plan.check_loss_weight < 1:  # those lines add the rest of it later
            weights = design.dependence.weights[:, None]
            totals, of_design = meat.of_sums(design.dependence, (), scores / weights)
            sandwich += (1 - plan.check_loss_weight) * ((totals**2).sum(axis=0) - sandwich)
            tails = min(degrees, of_design / (1 - plan.check_loss_weight))
        pooled = np.concatenate(
            [each * (fit.u**2).sum(axis=0) for each, fit in zip(whole, fits, strict=True)]
        )
        excess = np.sqrt((sandwich - pooled).clip(0)) / np.linalg.norm(totals, axis=0).clip(1e-300)
        share = float(np.clip(left[0].own / whole[0], LEAST_OWN_SHARE, 1))
        doubt = np.sqrt(max(1 / degrees - 1 / count, 0) / 2 + left[0].doubt / 4)
        absorbed = [
            (each.gain - 1) * z.mean(axis=0) @ fit.u[:, 1:]
            for each, (fit, z, _) in zip(left, parts, strict=True)
        ]
        return cls(np.sqrt(variances), correlation, tails, totals * excess, share, doubt, absorbed)

    def draws(
        self, fits: Sequence[Regression], count: int, rng: np.random.Generator
    ) -> list[Array]:
        """Return each part's noise, of mean 0, as (draw, 1 + column).

        The constants have the horseshoe's own doubt, and get the excess. They get the rows' noise
        only as far as missed effects may blur the errors' shape, and so move their quantiles.
        """
        found = [np.empty((count, fit.u.shape[1])) for fit in fits]
        excess = np.split(self.excess, [fits[0].u.shape[1]], axis=1)
        tails = meat.student_factors(self.degrees, count, rng)
        for some in row_blocks(count, max(fits[0].u.shape), _CELLS):
            first, second, multipliers = (
                tails[some] * rng.standard_normal((len(tails[some]), len(each)))
                for each in (fits[0].u, fits[1].u, self.excess)
            )
            second *= np.sqrt(1 - self.correlation**2)
            second += self.correlation * first[:, : second.shape[1]]
            parts = zip(found, fits, self.sds, (first, second), excess, strict=True)
            for noise, fit, sd, of_rows, totals in parts:
                noise[some] = multipliers @ totals
                noise[some, 0] += fit.searched_share * sd * of_rows @ fit.u[:, 0]
                noise[some, 1:] += sd * of_rows @ fit.u[:, 1:]
        for noise, fit in zip(found, fits, strict=True):
            lost = np.flatnonzero(fit.doubt)
            noise[:, 1 + lost] += fit.doubt[lost] * rng.standard_normal((count, len(lost)))
            noise -= noise.mean(axis=0)
        return found


def _by_row(rows: _Rows, scores: Array) -> Array:
    """Return scores for the data's rows alone, which share out those of their groups."""
    first = len(rows.information)
    found = scores[:first]
    for factor in (each.factor for each in rows.effects if len(scores) > len(found)):
        totals = factor.by_group(scores[first : first + factor.size])
        found = found + (totals / np.bincount(factor.codes)[:, None])[factor.codes]
        first += factor.size
    return found
