"""A proposal that lets the horseshoe's small coefficients change their size at once.

Given its variance, a coefficient near 0 stays near 0, and given the coefficient so does the
variance. Under a quadratic stand-in for the log likelihood, the two can be redrawn together at no
pass over the rows. A run of such steps, each chosen at random, is reversible for the stand-in's
posterior. It is therefore a proposal whose Metropolis ratio is that of likelihood to stand-in.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._compile import kernel, routine
from ..._numeric import Array
from ..._products import dot
from .target import Prior

_TURNS = 6  # the steps in a run, for each shrunk coefficient


class Quadratic(NamedTuple):
    """The stand-in l(coef) = slope'coef - coef' curvature coef / 2."""

    slope: Array
    curvature: Array


@routine
def _log_marginal(variance: float, slope: float, curvature: float) -> float:
    """Return log E exp(slope b - curvature b**2 / 2) for b ~ N(0, variance)."""
    spread = 1 + curvature * variance
    return (slope * slope * variance / spread - math.log(spread)) / 2


@routine
def _log_global(overall: float, width: float, members: Array, precision: Array) -> float:
    """Return the density of a log global variance given the local ones, all half-Cauchy."""
    density = (len(members) + 1) / 2 * math.log(overall) - math.log(width * width + overall)
    for j in members:
        density -= math.log(overall + 1 / precision[j])
    return density


@kernel
def propose(
    stand_in: Quadratic,
    prior: Prior,
    coef: Array,
    precision: Array,
    overall: Array,
    rng: np.random.Generator,
) -> float:
    """Change the three arrays in place, and return by how much the stand-in has risen."""
    count, rise = len(prior.shrunk), 0.0
    for _ in range(_TURNS * (count + 2)):
        pick = int(rng.random() * (count + 2))
        if pick < count:  # a variance from its prior, and then its coefficient from the stand-in
            j, typical = prior.shrunk[pick], overall[0] if pick < prior.split else overall[1]
            bend = stand_in.curvature[j, j]
            slope = stand_in.slope[j] - dot(stand_in.curvature[j], coef) + bend * coef[j]
            variance = typical * math.tan(math.pi / 2 * rng.random()) ** 2 + 1e-300
            gain = _log_marginal(variance, slope, bend) - _log_marginal(
                1 / precision[j], slope, bend
            )
            if gain > -rng.standard_exponential():
                total = bend + 1 / variance
                drawn = slope / total + rng.standard_normal() / math.sqrt(total)
                rise += (drawn - coef[j]) * (slope - bend * (drawn + coef[j]) / 2)
                coef[j], precision[j] = drawn, 1 / variance
        else:  # a random walk of a log global variance
            group = pick - count
            members = prior.shrunk[: prior.split] if group == 0 else prior.shrunk[prior.split :]
            old, width = overall[group], prior.width[group]
            new = old * math.exp(rng.standard_normal() * 6 / math.sqrt(len(members) + 1))
            gain = _log_global(new, width, members, precision)
            if gain - _log_global(old, width, members, precision) > -rng.standard_exponential():
                overall[group] = new
    return rise
