"""Guarding the terms of interest from the controls that the prior shrinks.

A control that acts weakly on the response is shrunk to 0, and a term that is correlated with it
takes its effect. So each column of interest gets a propensity covariate: its own fit on the
controls, as one more column that is not shrunk (Hahn, Murray and Carvalho, 2020). Its slope then
rests on the part of it that the controls do not predict. A propensity covariate is a sum of
controls, and is handed back to them after sampling.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._design.design import Design
from .._design.matrix.coding import Coding
from .._design.sampling.groups import Parts
from .._sampler.columns import PROPENSITY
from .._sampler.wide.start import sparse_fit
from .._shared.numeric import Array, moments, standardiser, triangle
from .._shared.regression import ridge

_ROUNDS = 400  # of a sparse fit, whose Monte Carlo error would pass to the term of interest
_NOTHING = 1e-6  # a propensity covariate with under this share of its column's sd is left out


def with_propensities(
    coding: Coding,
    focus: Collection[str],
    design: Design,
    shrinkage_factor: float,
    rng: np.random.Generator,
) -> Coding:
    """Add the fit of each of the named columns on the other columns.

    With a `shrinkage_factor` of 1 that is least squares. With less, the weak prior adds to a sparse
    fit.
    """
    matrix = coding.matrix
    marks = np.array([name in focus for name in matrix.names])
    if not marks.any() or (~marks).sum() == (matrix.intercept is not None):
        return coding
    w = design.dependence.likelihood
    x = Parts.of(design.groups, matrix.x, w).within
    centre, spread = standardiser(x, w, matrix.intercept)
    if shrinkage_factor == 1:
        r = triangle(x, w, centre, spread)
        fits = np.linalg.lstsq(r[:, ~marks], r[:, marks], rcond=None)[0].T
    else:
        fits = _sparse_fits(
            (x - centre) / spread, marks, matrix.intercept, w, shrinkage_factor, rng
        )
    weights = np.zeros((len(fits), len(marks)))
    weights[:, ~marks] = fits / spread[~marks]
    if matrix.intercept is not None:
        weights[:, matrix.intercept] = 0.0
    useful = moments(x @ weights.T, w)[1] > _NOTHING
    names = tuple(PROPENSITY + name for name in np.array(matrix.names, object)[marks][useful])
    return coding.with_sums(names, weights[useful].T) if names else coding


def _sparse_fits(
    x: Array,
    marks: Array,
    intercept: int | None,
    w: Array,
    shrinkage_factor: float,
    rng: np.random.Generator,
) -> Array:
    """Return the fit of each marked column on the others, all of sd 1, as (marked, other)."""
    controls, terms = x[:, ~marks], x[:, marks]
    free = (np.arange(len(marks)) == intercept)[~marks]
    halved = controls.T / 2  # the sampler's columns have sd 0.5
    sparse = np.array([sparse_fit(halved, d, w, free, rng, _ROUNDS)[0] / 2 for d in terms.T])
    return sparse + ridge(controls, terms - controls @ sparse.T, w, shrinkage_factor).T
