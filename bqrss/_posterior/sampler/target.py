"""The distribution to be sampled, in the flat form that the kernels read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._numeric import Array, aligned_zeros

NORMAL, SPLINE, LAPLACE = 0, 1, 2  # error distributions
CAUCHY, HORSESHOE, LASSO = 0, 1, 2  # shrinkage priors
LASSO_SHAPE = LASSO_RATE = 0.1  # of the gamma prior on each squared lasso penalty


class Likelihood(NamedTuple):
    """y = x'xi + link(z'gamma) * e, as a function of the coefficients [xi, gamma, theta].

    Rows are stored in blocks, so that a pass works within the cache: `x` and `z` are (block,
    column, row), and `y` and `w` are (block, row). Rows that pad the last block have weight 0.

    Attributes
    ----------
    floor : float
        Added to each squared residual, so that tied responses cannot drive a scale to 0.
    knots, basis, quadrature : array
        The log-spline density whose coefficients are theta: its knots, and its basis at nodes
        with these integration weights.
    tau : float
        The level of asymmetric Laplace errors.
    """

    x: Array
    z: Array
    y: Array
    w: Array
    total: float
    floor: float
    linear: bool = False
    errors: int = NORMAL
    tau: float = 0.5
    knots: Array = np.empty(0)
    basis: Array = np.empty((0, 0))
    quadrature: Array = np.empty(0)


class Prior(NamedTuple):
    """Independent normal priors, some of them with a variance that is itself unknown.

    Attributes
    ----------
    mean, precision : array
        For every coefficient; the precision is a starting value for those in `shrunk`.
    shrunk, group : array of int
        The places of the coefficients whose variance is unknown, and whether each belongs to the
        location (0) or the scale (1).
    width : array
        The scale of each group's prior.
    """

    kind: int
    mean: Array
    precision: Array
    shrunk: Array
    group: Array
    width: Array


class Scratch(NamedTuple):
    """Working memory for one walker.

    `memory` has a point followed by its log likelihood, and then its gradient: first for where the
    walker stands, and then for the last point tried.
    """

    rows: Array
    matrix: Array
    vectors: Array
    memory: Array

    @classmethod
    def of(cls, likelihood: Likelihood) -> Scratch:
        """Allocate what the kernels need for this likelihood."""
        size = likelihood.x.shape[1] + likelihood.z.shape[1] + len(likelihood.knots)
        return cls(
            aligned_zeros((8, likelihood.y.shape[1])),
            np.zeros((size, size)),
            np.zeros((5, size)),
            np.full((4, size + 1), np.nan),
        )


def start_of_variances(prior: Prior) -> Array:
    """Return the coordinates that follow the coefficients: log variances, local then global."""
    overall = 2 * np.log(prior.width / 5) if prior.kind == HORSESHOE else np.empty(0)
    return np.concatenate([-np.log(prior.precision[prior.shrunk]), overall])


def precision_of(prior: Prior, coords: Array) -> Array:
    """Return the prior precision of every coefficient, for each row of `coords`."""
    size, precision = len(prior.mean), np.empty((len(coords), len(prior.mean)))
    precision[:] = prior.precision
    precision[:, prior.shrunk] = np.exp(-coords[:, size : size + len(prior.shrunk)])
    return precision


def log_prior(prior: Prior, coords: Array) -> Array:
    """Return the log prior density of each row of `coords`, up to a constant."""
    size, count = len(prior.mean), len(prior.shrunk)
    local, overall = coords[:, size : size + count], coords[:, size + count :]
    precision = precision_of(prior, coords)
    density = -0.5 * ((precision * (coords[:, :size] - prior.mean) ** 2).sum(1) + local.sum(1))
    width = 2 * np.log(prior.width)
    if prior.kind == LASSO:  # exponential variances with a gamma rate are Lomax
        ratio = local - width[prior.group] - np.log(2 * LASSO_RATE)
        return density + (ratio - (LASSO_SHAPE + 1) * np.logaddexp(0, ratio)).sum(1)
    if prior.kind == HORSESHOE:
        ratio = np.hstack([local - overall[:, prior.group], overall - width])
    else:
        ratio = local - width[prior.group]
    return density + (0.5 * ratio - np.logaddexp(0, ratio)).sum(1)  # half-Cauchy, on log variance
