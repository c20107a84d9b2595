"""The small regressions behind each round. Random weights make each a draw of its parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._design.design import Design
from .._shared.numeric import Array

_HALVINGS = 12


def bootstrap_weights(design: Design, rng: np.random.Generator) -> Array:
    """Return the rows' weights under the Bayesian bootstrap, of whole clusters if there are any."""
    if design.survey is None:
        return rng.gamma(design.weights).clip(1e-9)
    survey = design.survey.coarsest
    return design.weights * rng.exponential(size=survey.count)[survey.units[survey.clusters]]


def with_constant(x: Array, centre: Array, spread: Array) -> Array:
    """Return a constant and the standardised columns."""
    return np.column_stack([np.ones(len(x)), (x - centre) / spread])


def penalty(count: int, precision: float) -> Array:
    """Return the precision matrix of a normal prior on all coefficients but the constant."""
    return np.diag(np.r_[0.0, np.full(count - 1, precision)])


def least_squares(x: Array, y: Array, weights: Array) -> Array:
    """Return the coefficients, of which the columns may span each other."""
    weighted = x.T * weights
    return np.linalg.solve(weighted @ x + penalty(x.shape[1], 1e-8 * weights.sum()), weighted @ y)


def ascent(objective: Callable[[Array], float], start: Array, step: Array) -> Array:
    """Return the point that a Newton step reaches, halved until the objective rises."""
    before = objective(start)
    for _ in range(_HALVINGS):
        if objective(start + step) >= before:
            return start + step
        step = step / 2
    return start
