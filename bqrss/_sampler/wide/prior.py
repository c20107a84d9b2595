"""The horseshoe on a grid, under which most slopes are exactly 0.

A slope is N(0, s**2), and s is half-Cauchy with a global scale. Here s is rounded to one of a few
sizes, and to 0 if the rows could not tell it from 0. The global scale has a fine grid of its own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import kernel, routine
from ..._shared.constants import EXPECTED_SLOPES
from ..._shared.numeric import Array, row_blocks
from ..._shared.runtime import Runtime
from ..density.elementary import exp, log

_RATIO = 3.0  # between neighbouring sizes
_TWINS, _CLOSE = 8, 0.4  # the most twins of a column, and their least correlation


class Horseshoe(NamedTuple):
    """The prior of the location's coefficients, or of the scale's.

    Attributes
    ----------
    variances : array of (size,)
        The values of s**2 that are not 0.
    log_chances : array of (global scale, size + 1)
        The log probability of each of them, and last that of 0.
    log_prior : array of (global scale,)
    shrunk : array of bool
        The coefficients that have this prior.
    precision : array
        That of the others' normal priors. With 0, such a coefficient stays at 0.
    most : int
        The prior is cut off at this many shrunk slopes that are not 0.
    twins : array of int, (column, twin)
        The columns that are most correlated with each. They serve the moves alone.
    """

    variances: Array
    log_chances: Array
    log_prior: Array
    shrunk: Array
    precision: Array
    most: int
    twins: Array


class Slab(NamedTuple):
    """Given the global scale: each variance, its log odds against 0, and those of any of them."""

    variances: Array
    log_odds: Array
    total: float


def grid(
    least: float, largest: float, slopes: int, reluctance: float
) -> tuple[Array, Array, Array]:
    """Return a horseshoe's first three fields, if an s under `least` counts as 0.

    The global scale is half-Cauchy, as if `reluctance` more slopes for each one were known to be 0.
    """
    edges = least * _RATIO ** np.arange(max(math.ceil(math.log(largest / least, _RATIO)), 1))
    median = least * EXPECTED_SLOPES / max(slopes, 1) * math.pi / 2
    scales = np.exp(np.arange(math.log(median) - 5, math.log(largest), 0.1))
    beyond = 2 / math.pi * np.arctan(scales[:, None] / edges)  # P(s > edge)
    chances = np.column_stack([-np.diff(beyond, append=0), 1 - beyond[:, 0]])
    half_cauchy = -np.log(scales / median + median / scales)
    return (
        np.minimum(_RATIO * edges**2, largest**2),
        np.log(chances),
        half_cauchy + reluctance * slopes * np.log(chances[:, -1]),
    )


def twins_of(x: Array, weights: Array, runtime: Runtime) -> Array:
    """Return the columns that are most correlated with each, or else that column itself."""
    x = x * np.sqrt(weights)
    x = (x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-300)).astype(np.float32)
    count = min(_TWINS, len(x))

    def of_some(part: slice) -> Array:
        found = np.repeat(np.arange(len(x), dtype=np.int64)[part, None], count, axis=1)
        closeness = x[part] @ x.T
        np.abs(closeness, out=closeness)
        np.fill_diagonal(closeness[:, part], -1)
        for j in np.flatnonzero(closeness.max(axis=1) > _CLOSE):
            nearest = np.argpartition(-closeness[j], count - 1)[:count]
            close = closeness[j, nearest] > _CLOSE
            found[j, close] = nearest[close]
        return found

    return np.vstack(list(runtime.map(of_some, row_blocks(len(x), len(x), 1 << 23))))


@routine
def to_chances(values: Array) -> float:
    """Turn the logs of some weights into their shares, in place; return the log of their sum."""
    largest, total = -math.inf, 0.0
    for value in values:
        largest = value if value > largest else largest
    for place in range(len(values)):
        values[place] = exp(values[place] - largest)
        total += values[place]
    for place in range(len(values)):
        values[place] /= total
    return largest + math.log(total)


@kernel
def log_density(prior: Horseshoe, coef: Array, overall: int) -> float:
    """Return the log prior of coefficients and a global scale's place, with each s summed out."""
    chances, by_size = prior.log_chances[overall], np.empty(len(prior.variances))
    total = prior.log_prior[overall]
    for j, value in enumerate(coef):
        total -= prior.precision[j] * value * value / 2
        if prior.shrunk[j] and value == 0:
            total += chances[-1]
        elif prior.shrunk[j]:
            for k, variance in enumerate(prior.variances):
                by_size[k] = (
                    chances[k] - (math.log(2 * math.pi * variance) + value**2 / variance) / 2
                )
            total += to_chances(by_size)
    return total


@routine
def pick(chances: Array, uniform: float) -> int:
    """Return a place, with these chances."""
    for place in range(len(chances) - 1):
        uniform -= chances[place]
        if uniform < 0:
            return place
    return len(chances) - 1


@routine
def weigh(slab: Slab, slope: float, curvature: float, by_size: Array) -> float:
    """Return the log posterior odds that b is not 0, given l(b) = slope b - curvature b**2 / 2.

    `by_size` gets each variance's share of those odds.
    """
    for size in range(len(by_size)):
        variance = slab.variances[size]
        spread = 1 + curvature * variance
        by_size[size] = slab.log_odds[size] + (slope**2 * variance / spread - log(spread)) / 2
    return to_chances(by_size)


@routine
def room_in(prior: Horseshoe, coef: Array) -> int:
    """Return how many more slopes the prior's cut-off lets in."""
    room = prior.most
    for j in range(len(coef)):
        room -= prior.shrunk[j] and coef[j] != 0
    return room


@routine
def members_of(precision: Array) -> tuple[Array, int]:
    """Return an array that starts with the columns that are in, and their number."""
    members, count = np.zeros(len(precision), np.int64), 0
    for j in range(len(precision)):
        if precision[j] > 0:
            members[count] = j
            count += 1
    return members, count


@routine
def are_twins(prior: Horseshoe, old: int, new: int, precision: Array) -> bool:
    """Say whether a twin of `old` is out, may take its place, and could give it back."""
    mutual = False
    for twin in prior.twins[new]:
        mutual |= twin == old
    return mutual and prior.shrunk[old] and prior.shrunk[new] and precision[new] == 0


@routine
def draw_sizes(
    prior: Horseshoe, coef: Array, overall: int, rng: np.random.Generator
) -> tuple[Array, int, Slab]:
    """Draw each s, and then the global scale; return the precisions, its place and its slab.

    A coefficient that is out has a precision of 0.
    """
    sizes = len(prior.variances)
    precision, counts, by_size = prior.precision.copy(), np.zeros(sizes + 1), np.zeros(sizes)
    for j in range(len(coef)):
        if prior.shrunk[j] and coef[j] == 0:
            counts[sizes] += 1
        elif prior.shrunk[j]:
            for size in range(sizes):
                variance = prior.variances[size]
                log_normal = -(log(variance) + coef[j] ** 2 / variance) / 2
                by_size[size] = prior.log_chances[overall, size] + log_normal
            to_chances(by_size)
            size = pick(by_size, rng.random())
            precision[j] = 1 / prior.variances[size]
            counts[size] += 1
    by_scale = prior.log_prior.copy()
    for place in range(len(by_scale)):
        for size in range(sizes + 1):
            by_scale[place] += counts[size] * prior.log_chances[place, size]
    to_chances(by_scale)
    overall = pick(by_scale, rng.random())
    for size in range(sizes):
        by_size[size] = prior.log_chances[overall, size] - prior.log_chances[overall, sizes]
    return precision, overall, Slab(prior.variances, by_size, to_chances(by_size.copy()))
