"""The small regressions behind each round. Random weights make each a draw of its parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._design.design import Design
from .._shared.constants import KNEE
from .._shared.link import soft_positive
from .._shared.numeric import Array

STEPS = 3  # of Fisher scoring and of EM in each round, which start from the last round's fits
_HALVINGS = 12
_PRIOR_SD = 0.5  # of a scale's slopes, on standardised columns and relative to a typical scale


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


def linked(link: str, eta: Array) -> tuple[Array, Array]:
    """Return the scale, and the slope of its log."""
    if link == "log":
        return np.exp(eta.clip(-6, 6)), np.ones(len(eta))
    scale = soft_positive(1 + eta, KNEE)
    return scale, scale / (scale**2 + KNEE**2)


def scale_fit(
    link: str, x: Array, sizes: Array, weights: Array, gamma: Array
) -> tuple[Array, float]:
    """Return coefficients for absolute residuals of mean 1, and their quasi-likelihood."""
    prior = penalty(x.shape[1], _PRIOR_SD**-2)

    def quasi_likelihood(gamma: Array) -> float:
        scale = linked(link, x @ gamma)[0]
        return float(-weights @ (np.log(scale) + sizes / scale) - gamma @ prior @ gamma / 2)

    for _ in range(STEPS):
        scale, slope = linked(link, x @ gamma)
        score = (weights * slope * (sizes / scale - 1)) @ x - prior @ gamma
        information = x.T * (weights * slope**2) @ x + prior
        gamma = ascent(quasi_likelihood, gamma, np.linalg.solve(information, score))
    return gamma, quasi_likelihood(gamma)
