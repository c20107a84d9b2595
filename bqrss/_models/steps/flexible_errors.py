"""From the wide sampler's working model to the linear link and log-spline errors.

To integrate the location out, the wide sampler works with the log link and Student's errors. Those
find the columns that matter, under any error distribution that the rows share. The log-spline
density and the slopes are then drawn in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._posterior import logspline
from ..._posterior.error_table import ErrorTable
from ..._posterior.noise import Spline
from ..._sampler.problem import Problem
from ..._sampler.wide import tails
from ..._shared.constants import ADEQUATE
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from . import scoring
from .linear_quantiles import without_link
from .parameter_draws import ParameterDraws

_TURNS = 2  # the second steps under a distribution that the first has sharpened
_BEYOND = np.array([0.5, 1.0])  # further knots, where the tails pass from the rows to Student's
_FARTHEST = 3.0  # past the outer knots, in u; a wilder residual would flatten the whole tail
_SLOPE_SD = 2.5  # of each theta about Student's, which a few rows should hardly leave
_CELLS = 1024  # of u, in which the residuals are counted


def with_linear_link(parameters: ParameterDraws, unit: float) -> ParameterDraws:
    """Return the draws with each log scale replaced by its line, under the linear link."""
    line = without_link(parameters.scale, parameters.weights, parameters.typical_scale)
    return replace(parameters, scale=replace(line, link="linear", unit=unit))


def drawn(
    parameters: ParameterDraws,
    degrees: Array,
    problem: Problem,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Spline:
    """Return each draw's distribution, and change its slopes in place to go with that."""
    table = _student(float(np.median(degrees)))
    for _ in range(_TURNS):
        few = parameters.thinned
        density = _fitted_density(few, degrees[parameters.thinning], table, rng)
        scoring.under_errors(parameters, density, problem, rng, runtime)
        table = ErrorTable.of(density.score)
    return _fitted_density(parameters, degrees, table, rng)


def _student(nu: float) -> ErrorTable:
    return ErrorTable.of(lambda e: (nu + 1) * e / (nu * tails.width(nu) ** 2 + e * e))


def _fitted_density(
    parameters: ParameterDraws, degrees: Array, table: ErrorTable, rng: np.random.Generator
) -> Spline:
    """Fit each draw's errors, under random weights of the rows (Newton and Raftery, 1994).

    A censored row's error is drawn between its ends, from the distribution so far.
    """
    knots, draws = _knots(parameters, table, rng), len(degrees)
    cells, width = np.linspace(knots[0] - _FARTHEST, knots[-1] + _FARTHEST, _CELLS, retstep=True)
    counts = np.zeros(draws * _CELLS)
    for rows in parameters.blocks:
        errors = table.drawn(parameters.errors(rows), rng)
        places = np.rint((np.arcsinh(errors) - cells[0]) / width).clip(0, _CELLS - 1)
        places = places.astype(np.int64) + _CELLS * np.arange(draws)[:, None]
        weights = rng.gamma(parameters.weights[rows], size=places.shape)
        np.add.at(counts, places.ravel(), weights.ravel())
    by_draw = counts.reshape(draws, _CELLS)
    sums, centre = by_draw @ logspline.basis(knots, cells), tails.log_spline_slopes(knots, degrees)
    theta = logspline.most_probable(knots, sums, by_draw.sum(axis=1), centre, _SLOPE_SD)
    return Spline(knots, theta)


def _knots(parameters: ParameterDraws, table: ErrorTable, rng: np.random.Generator) -> Array:
    """Return the knots, no finer than the dense sampler's where the two meet."""
    (errors, weights), design = parameters.some_errors, parameters.design
    total = parameters.weights.sum()
    included = np.count_nonzero(parameters.location.slopes) / len(parameters.location)
    gap = logspline.least_gap(
        step=design.response.resolution / np.median(parameters.typical_scale),
        ties=design.response.commonest.share,
        doubt=max(included / total, 1 / ADEQUATE)
        + design.dependence.effects(design.groups) / total,
    )
    knots = logspline.place_knots(table.drawn(errors, rng), weights * (total / weights.sum()), gap)
    return np.concatenate([knots[0] - _BEYOND[::-1], knots, knots[-1] + _BEYOND])
