"""From the wide sampler's working model to the dense sampler's: its link, and its errors' law.

To integrate the location out, the wide sampler works with the log link and Student's errors. Those
find the columns that matter, under any law that the rows share. The link is then chosen as the
dense sampler would choose it, and the log-spline law and the slopes are drawn in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._design.shape import PLENTY
from ..._posterior import logspline
from ..._posterior.law_table import LawTable
from ..._posterior.noise import Spline
from ..._sampler.problem import Problem
from ..._sampler.wide import tails
from ..._shared.numeric import Array
from . import scoring
from .draft import Draft
from .straight import without_link

_TURNS = 2  # the second steps under a law that the first has sharpened
_BEYOND = np.array([0.5, 1.0])  # further knots, where the tails pass from the rows to Student's
_FARTHEST = 3.0  # past the outer knots, in u; a wilder residual would flatten the whole tail
_SLOPE_SD = 2.5  # of each theta about Student's, which a few rows should hardly leave
_CELLS = 1024  # of u, in which the residuals are counted


def with_linear_link(draft: Draft, unit: float) -> Draft:
    """Return the draws with each log scale replaced by its line, under the linear link."""
    line = without_link(draft.scale, draft.weights, draft.typical_scale)
    return replace(draft, scale=replace(line, link="linear", unit=unit))


def drawn(draft: Draft, degrees: Array, problem: Problem, rng: np.random.Generator) -> Spline:
    """Return each draw's law, and change its slopes in place to go with that."""
    table = _student(float(np.median(degrees)))
    for _ in range(_TURNS):
        few = draft.thinned
        law = _law(few, degrees[draft.thinning], table, rng)
        scoring.under_law(draft, law, problem, rng)
        table = LawTable.of(law.score)
    return _law(draft, degrees, table, rng)


def _student(nu: float) -> LawTable:
    return LawTable.of(lambda e: (nu + 1) * e / (nu * tails.width(nu) ** 2 + e * e))


def _law(draft: Draft, degrees: Array, table: LawTable, rng: np.random.Generator) -> Spline:
    """Fit each draw's errors, under random weights of the rows (Newton and Raftery, 1994).

    A censored row's error is drawn between its ends, from the law so far.
    """
    knots, draws = _knots(draft, table, rng), len(degrees)
    cells, width = np.linspace(knots[0] - _FARTHEST, knots[-1] + _FARTHEST, _CELLS, retstep=True)
    counts = np.zeros(draws * _CELLS)
    for rows in draft.blocks:
        errors = table.drawn(draft.errors(rows), rng)
        places = np.rint((np.arcsinh(errors) - cells[0]) / width).clip(0, _CELLS - 1)
        places = places.astype(np.int64) + _CELLS * np.arange(draws)[:, None]
        weights = rng.gamma(draft.weights[rows], size=places.shape)
        counts += np.bincount(places.ravel(), weights.ravel(), len(counts))
    by_draw = counts.reshape(draws, _CELLS)
    sums, centre = by_draw @ logspline.basis(knots, cells), tails.log_spline_slopes(knots, degrees)
    theta = logspline.most_probable(knots, sums, by_draw.sum(axis=1), centre, _SLOPE_SD)
    return Spline(knots, theta)


def _knots(draft: Draft, table: LawTable, rng: np.random.Generator) -> Array:
    """Return the knots, no finer than the dense sampler's where the two meet."""
    (errors, weights), design = draft.some_errors, draft.design
    total = draft.weights.sum()
    held = np.count_nonzero(draft.location.slopes) / len(draft.location)
    gap = logspline.least_gap(
        step=design.response.resolution / np.median(draft.typical_scale),
        ties=design.response.tied_share,
        doubt=max(held / total, 1 / PLENTY) + design.dependence.effects(design.groups) / total,
    )
    knots = logspline.place_knots(table.drawn(errors, rng), weights * (total / weights.sum()), gap)
    return np.concatenate([knots[0] - _BEYOND[::-1], knots, knots[-1] + _BEYOND])
