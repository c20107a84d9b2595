"""A proposal that lets the horseshoe's coefficients change their size at once.

Given its variance, a coefficient near 0 stays near 0, and given the coefficient so does the
variance. Nor can one of two collinear columns take over from the other. Under a quadratic stand-in
for the log likelihood the coefficients can be integrated out, at no pass over the rows. A run of
such steps, each chosen at random, is reversible for the stand-in's posterior. It is therefore a
proposal whose Metropolis ratio is that of likelihood to stand-in.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._compile import routine, step
from ..._numeric import Array
from ..._products import add_outer, add_scaled, dot, invert
from .target import Prior

_TURNS = 4  # the steps for each coefficient of a window


class Quadratic(NamedTuple):
    """The stand-in l(coef) = slope'coef - coef' curvature coef / 2."""

    slope: Array
    curvature: Array


class _Window(NamedTuple):
    """Some adjacent coefficients, and their normal posterior given all else.

    `coef` and `precision` are views of the walker's own.
    """

    coef: Array
    precision: Array
    curvature: Array
    mean: Array
    covariance: Array


@routine
def _rise(stand_in: Quadratic, old: Array, new: Array) -> float:
    """Return l(new) - l(old), in a form that keeps its digits however large the two are."""
    total = 0.0
    for j, row in enumerate(stand_in.curvature):
        total += (new[j] - old[j]) * (stand_in.slope[j] - (dot(row, new) + dot(row, old)) / 2)
    return total


@routine
def _log_marginal(variance: float, slope: float, curvature: float) -> float:
    """Return log E exp(slope b - curvature b**2 / 2) for b ~ N(0, variance)."""
    spread = 1 + curvature * variance
    return (slope * slope * variance / spread - math.log(spread)) / 2


@routine
def _log_global(overall: float, width: float, members: Array, precision: Array) -> float:
    """Return the log density of a log global variance given the local ones, all half-Cauchy."""
    density = (len(members) + 1) / 2 * math.log(overall) - math.log(width * width + overall)
    for j in members:
        density -= math.log(overall + 1 / precision[j])
    return density


@routine
def _window(
    stand_in: Quadratic, prior: Prior, coef: Array, precision: Array, first: int, size: int
) -> _Window:
    """Return the window of `size` coefficients from `first` on."""
    curvature, covariance = np.zeros((size, size)), np.zeros((size, size))
    own, slope, mean = coef[first : first + size], np.zeros(size), np.zeros(size)
    for j in range(size):
        row, at = stand_in.curvature[first + j], first + j
        add_scaled(curvature[j], 1.0, row[first:])
        add_scaled(covariance[j], 1.0, row[first:])
        covariance[j, j] += precision[at]
        others = dot(row, coef) - dot(curvature[j], own)
        slope[j] = stand_in.slope[at] - others + precision[at] * prior.mean[at]
    invert(covariance)
    for j in range(size):
        mean[j] = dot(covariance[j], slope)
    return _Window(own, precision[first : first + size], curvature, mean, covariance)


@routine
def _resize(window: _Window, j: int, variance: float, rng: np.random.Generator) -> None:
    """Propose this prior variance for coefficient j, with the whole window integrated out.

    If it is accepted, coefficient j keeps its quantile in its normal posterior, and the others
    follow by their regression on it.
    """
    coef, precision, curvature, mean, covariance = window
    old = covariance[j, j]
    slope, bend = mean[j] / old, dot(curvature[j], covariance[j]) / old  # without its own prior
    gain = _log_marginal(variance, slope, bend) - _log_marginal(1 / precision[j], slope, bend)
    if not gain > -rng.standard_exponential():
        return
    new, row = 1 / (bend + 1 / variance), covariance[j].copy()
    moved = slope * new + (coef[j] - mean[j]) * math.sqrt(new / old)
    add_scaled(coef, (moved - coef[j]) / old, row)
    add_scaled(mean, (slope * new - mean[j]) / old, row)
    add_outer(covariance, (new - old) / old / old, row)
    for k in range(len(row)):  # set outright, since those sums lose the digits of tiny values
        covariance[j, k] = covariance[k, j] = row[k] / old * new
    coef[j], mean[j], precision[j] = moved, slope * new, 1 / variance


@routine
def _walk_global(
    prior: Prior, group: int, precision: Array, overall: Array, rng: np.random.Generator
) -> None:
    """Take a Metropolis step of the location's (0) or the scale's (1) log global variance."""
    members = prior.shrunk[: prior.split] if group == 0 else prior.shrunk[prior.split :]
    old, width = overall[group], prior.width[group]
    new = old * math.exp(rng.standard_normal() * 6 / math.sqrt(len(members) + 1))
    gain = _log_global(new, width, members, precision)
    if gain - _log_global(old, width, members, precision) > -rng.standard_exponential():
        overall[group] = new


@step
def propose(
    stand_in: Quadratic,
    prior: Prior,
    coef: Array,
    precision: Array,
    overall: Array,
    widest: int,
    rng: np.random.Generator,
) -> float:
    """Change the three arrays in place, and return by how much the stand-in has risen."""
    old = coef.copy()
    count, size = len(prior.shrunk), min(len(coef), widest)
    for _ in range((len(coef) + size // 2) // size):
        first = min(max(int(rng.random() * len(coef)) - size // 2, 0), len(coef) - size)
        window = _window(stand_in, prior, coef, precision, first, size)
        for _ in range(_TURNS * (count + 2)):
            pick = int(rng.random() * (count + 2))
            if pick >= count:
                _walk_global(prior, pick - count, precision, overall, rng)
            elif 0 <= prior.shrunk[pick] - first < size:  # a local variance, from its prior
                typical = overall[0] if pick < prior.split else overall[1]
                variance = typical * math.tan(math.pi / 2 * rng.random()) ** 2 + 1e-100
                _resize(window, prior.shrunk[pick] - first, variance, rng)
    return _rise(stand_in, old, coef)
