"""Which columns the log scale holds, and their coefficients, by Metropolis steps.

Moving the log scale by a small vector v raises the log likelihood by about (s - w)'v - c w'v**2.
Under normal errors s = w e**2 and c = 1. Under Student's, s is that times the row's mean latent
precision, and c = nu / (nu + 3). The latent precisions are integrated out here: given them, an
outlying row could not pass from the tails to a column of the scale, or back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import routine, step
from ..._shared.numeric import Array
from ..._shared.products import dot
from ..density.elementary import exp
from . import tails
from .prior import Horseshoe, Slab, are_twins, draw_sizes, members_of, pick, room_in, weigh

_WALKS = 3  # steps for each coefficient that is in


class ScaleColumns(NamedTuple):
    """z as (column, row), the rows' weights w, and each column's z'w and information 2 z'Wz."""

    z: Array
    w: Array
    totals: Array
    information: Array

    @classmethod
    def of(cls, z: Array, w: Array) -> ScaleColumns:
        """Work out the sums."""
        return cls(z, w, z @ w, 2 * np.einsum("ji,ji,i->j", z, z, w))


class _State(NamedTuple):
    """gamma, its prior precisions (0 if out), and nu, which is infinite for normal errors.

    `squares` has the errors' squares, and `tried` those after the step that was last tried.
    `densities` has the errors' log density under each of the two.
    """

    gamma: Array
    precision: Array
    degrees: float
    squares: Array
    tried: Array
    densities: Array


@routine
def _try(data: ScaleColumns, state: _State, j: int, step: float, k: int, other: float) -> float:
    """Return the rise of the log likelihood if gamma_j takes `step`, and gamma_k `other`."""
    for i in range(len(data.w)):
        state.tried[i] = state.squares[i] * exp(-2 * (step * data.z[j, i] + other * data.z[k, i]))
    state.densities[1] = tails.log_density(state.tried, data.w, state.degrees)
    return state.densities[1] - state.densities[0] - step * data.totals[j] - other * data.totals[k]


@routine
def _take(state: _State, j: int, step: float, k: int, other: float) -> None:
    """Take the step that was last tried."""
    state.gamma[j] += step
    state.gamma[k] += other
    state.densities[0] = state.densities[1]
    for i in range(len(state.squares)):
        state.squares[i] = state.tried[i]


@step
def _scan(
    data: ScaleColumns, state: _State, prior: Horseshoe, slab: Slab, rng: np.random.Generator
) -> None:
    """Offer each column to come in or to leave.

    The quadratic about gamma_j = 0 proposes whether it comes in, with what variance and at what
    value. The ratio of the likelihood to that quadratic then decides.
    """
    by_size, room = np.zeros(len(slab.variances)), room_in(prior, state.gamma)
    scores, stale = np.zeros(len(data.w)), True  # s, at gamma_j = 0
    for j in range(len(state.gamma)):
        was_in, value = state.precision[j] > 0, state.gamma[j]
        if not prior.shrunk[j] or (room == 0 and not was_in):
            continue
        rise = -_try(data, state, j, -value, j, 0.0) if was_in else 0.0
        if was_in or stale:
            tails.scores(state.tried if was_in else state.squares, data.w, state.degrees, scores)
        stale = was_in
        slope = dot(data.z[j], scores) - data.totals[j]
        curvature = data.information[j] / (1 + 3 / state.degrees)
        log_uniform = -rng.standard_exponential()
        if not was_in and log_uniform > slab.total + slope * slope / (2 * curvature):
            continue  # that is a bound on the log odds
        log_odds, precision = weigh(slab, slope, curvature, by_size), 0.0
        if not was_in:
            precision = 1 / slab.variances[pick(by_size, rng.random())]
            value = slope / (curvature + precision) + rng.standard_normal() / math.sqrt(
                curvature + precision
            )
            rise = _try(data, state, j, value, j, 0.0)
        log_q = min(log_odds, 0.0)
        log_ratio = log_odds - log_q + rise - value * (slope - curvature * value / 2)
        if log_uniform < (-log_ratio if was_in else log_q + min(log_ratio, 0.0)):
            _take(state, j, -value if was_in else value, j, 0.0)
            state.precision[j], stale = precision, True
            room += 1 if was_in else -1


@routine
def _inner(data: ScaleColumns, j: int, k: int) -> float:
    """Return 2 z_j'W z_k."""
    total = 0.0
    for i in range(len(data.w)):
        total += 2 * data.w[i] * data.z[j, i] * data.z[k, i]
    return total


@step
def _walk(data: ScaleColumns, state: _State, j: int, k: int, rng: np.random.Generator) -> None:
    """Take a random step of gamma_j, which gamma_k offsets as far as their columns agree."""
    inner = _inner(data, j, k) if j != k else 0.0
    offset = inner / (data.information[k] + state.precision[k])
    precision = data.information[j] + state.precision[j] - offset * inner
    step = 2.2 * rng.standard_normal() * math.sqrt((1 + 3 / state.degrees) / precision)
    other = -offset * step
    gain = _try(data, state, j, step, k, other)
    gain -= state.precision[j] * step * (state.gamma[j] + step / 2)
    gain -= state.precision[k] * other * (state.gamma[k] + other / 2)
    if gain > -rng.standard_exponential():
        _take(state, j, step, k, other)


@step
def draw_scale(
    data: ScaleColumns,
    squares: Array,
    degrees: float,
    prior: Horseshoe,
    gamma: Array,
    overall: int,
    rng: np.random.Generator,
) -> int:
    """Update gamma and the errors' squares in place; return the global scale's place."""
    precision, overall, slab = draw_sizes(prior, gamma, overall, rng)
    state = _State(gamma, precision, degrees, squares, squares.copy(), np.zeros(2))
    state.densities[0] = tails.log_density(squares, data.w, degrees)
    _scan(data, state, prior, slab, rng)
    members, count = members_of(precision)
    for _ in range(_WALKS * count):
        place = int(rng.random() * count)
        old = members[place]
        _walk(data, state, old, members[int(rng.random() * count)], rng)
        new = prior.twins[old, int(rng.random() * prior.twins.shape[1])]
        if are_twins(prior, old, new, precision):  # the twin may take over the coefficient
            value = gamma[old] if _inner(data, old, new) > 0 else -gamma[old]
            if _try(data, state, old, -gamma[old], new, value) > -rng.standard_exponential():
                _take(state, old, -gamma[old], new, value)
                precision[old], precision[new], members[place] = 0.0, precision[old], new
    return overall
