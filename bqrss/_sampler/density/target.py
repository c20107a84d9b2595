"""The distribution to be sampled, in the flat form that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array, aligned_zeros

NORMAL, SPLINE, LAPLACE = 0, 1, 2  # error distributions
CAUCHY, HORSESHOE, LASSO = 0, 1, 2  # shrinkage priors
LASSO_SHAPE = LASSO_RATE = 0.1  # of the gamma prior on each squared lasso penalty


class Hidden(NamedTuple):
    """The weights with 0 for censored rows, and each row's ends less its y; all (block, row)."""

    seen: Array
    lower: Array
    upper: Array


class Likelihood(NamedTuple):
    """y = x'xi + link(z'gamma) * e, as a function of the coefficients [xi, gamma, theta].

    Rows are stored in blocks, so that a pass works within the cache: `x` and `z` are (block,
    column, row), and `y` and `w` are (block, row). Rows that pad the last block have weight 0.

    Attributes
    ----------
    floor : float
        Added to each squared residual, so that tied responses cannot drive a scale to 0.
    knots, basis, quadrature, nodes : array
        The log-spline density whose coefficients are theta: its knots, and its basis as
        (coefficient, node) at nodes with these integration weights.
    tau : float
        The level of asymmetric Laplace errors.
    stretch : array of (block, row)
        Added to each row's log scale, if groups differ in spread; else empty.
    added_score, added_curvature : array
        pull'c - c' stiffness c / 2 is added, for as many of the first coefficients c as they have:
        what the prior of group effects says of xi, or what condensed rows say of all.
    bounds : Hidden, optional
        What is known of the rows, if any is censored.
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
    stretch: Array = np.empty((0, 0))
    added_score: Array = np.empty(0)
    added_curvature: Array = np.empty((0, 0))
    nodes: Array = np.empty(0)
    bounds: Hidden | None = None


class Prior(NamedTuple):
    """Independent normal priors, some of them with a variance that is itself unknown.

    Attributes
    ----------
    mean, precision : array
        For every coefficient; the precision is a starting value for those in `shrunk`.
    shrunk, split : array of int, int
        The places of the coefficients whose variance is unknown. The first `split` of them are the
        location's, and the others the scale's.
    width : array
        The scale of the prior of each of those two groups.
    """

    kind: int
    mean: Array
    precision: Array
    shrunk: Array
    split: int
    width: Array


class Gaussian(NamedTuple):
    """The coefficients' prior given their variances: independent normals."""

    mean: Array
    precision: Array


class Workspace(NamedTuple):
    """Working memory: what is known of each row of the block in hand.

    Attributes
    ----------
    residual, inverse_scale, log_scale : array
        r = y - x'xi, and 1 / s and log s for the scale s = link(z'gamma).
    link_slope : array
        d log s / d (z'gamma).
    score : array
        -d log f(e) / d e at the error e = r / s.
    by_location, by_scale : array
        The derivatives of the row's log likelihood by x'xi and by z'gamma.
    u, u_slope : array
        asinh(e) and its derivative, for log-spline errors.
    censored : array
        A censored row's weighted log likelihood.
    """

    residual: Array
    inverse_scale: Array
    log_scale: Array
    link_slope: Array
    score: Array
    by_location: Array
    by_scale: Array
    u: Array
    u_slope: Array
    censored: Array

    @classmethod
    def of(cls, likelihood: Likelihood) -> Workspace:
        """Allocate the memory for this likelihood's blocks."""
        return cls(*aligned_zeros((len(cls._fields), likelihood.y.shape[1])))


class Point(NamedTuple):
    """Coefficients, with the log likelihood and its gradient there."""

    coef: Array
    log_likelihood: float
    gradient: Array


@dataclass
class Walker:
    """One chain's state: its point, its prior precisions and its two global variances."""

    point: Point
    precision: Array
    overall: Array

    @classmethod
    def at(cls, point: Point, prior: Prior, coords: Array) -> Walker:
        """Return the walker that stands at these coordinates of emcee's."""
        overall = np.exp(coords[-2:]) if prior.kind == HORSESHOE else prior.width**2
        return cls(point, precision_of(prior, coords[None])[0], overall)

    def coords(self, prior: Prior) -> Array:
        """Return emcee's coordinates: the coefficients, then the log variances that are sampled."""
        parts = [self.point.coef, -np.log(self.precision[prior.shrunk])]
        if prior.kind == HORSESHOE:
            parts.append(np.log(self.overall))
        return np.concatenate(parts)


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


def log_prior(prior: Prior, coords: Array, precision: Array) -> Array:
    """Return the log prior density of each row of `coords`, given its `precision_of`."""
    size, count = len(prior.mean), len(prior.shrunk)
    local, overall = coords[:, size : size + count], coords[:, size + count :]
    density = -0.5 * ((precision * (coords[:, :size] - prior.mean) ** 2).sum(1) + local.sum(1))
    width, group = 2 * np.log(prior.width), np.repeat([0, 1], [prior.split, count - prior.split])
    if prior.kind == LASSO:  # exponential variances with a gamma rate are Lomax
        ratio = local - width[group] - np.log(2 * LASSO_RATE)
        return density + (ratio - (LASSO_SHAPE + 1) * np.logaddexp(0, ratio)).sum(1)
    if prior.kind == HORSESHOE:
        ratio = np.hstack([local - overall[:, group], overall - width])
    else:
        ratio = local - width[group]
    return density + (0.5 * ratio - np.logaddexp(0, ratio)).sum(1)  # half-Cauchy, on log variance
