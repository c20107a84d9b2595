"""Which columns the location holds, with its coefficients integrated out; then the coefficients.

Given each row's precision w, the columns that are in have a normal posterior of precision
X'WX + P = L L'. A column's evidence is read from the last row of L, so one that is in is moved
there, and one that is out is tried there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import routine, step
from ..._shared.numeric import Array
from ..._shared.products import (
    add_gram,
    add_scaled,
    cholesky,
    dot,
    is_finite,
    solve_lower,
    solve_upper,
)
from .prior import Horseshoe, Slab, are_twins, draw_sizes, members_of, pick, room_in, weigh

_BLOCK = 160  # rows, whose members' columns stay in the cache
_EAGER = math.log(2)  # how much more often a column is tried than its score alone suggests


class _Fit(NamedTuple):
    """The regression of y on the first size[0] of its members.

    Attributes
    ----------
    x : array of (column, row)
    precision : array
        Each column's prior precision, or 0 if it is out.
    factor, along : array
        L, and L^-1 X'Wy.
    weighted : array
        Working memory, with a place for each row.
    """

    x: Array
    y: Array
    w: Array
    precision: Array
    members: Array
    size: Array
    factor: Array
    along: Array
    weighted: Array


@step
def _fit(x: Array, y: Array, w: Array, precision: Array, room: int) -> _Fit:
    """Return the regression on the columns that are in, with room for that many more."""
    members, count = members_of(precision)
    factor, along = np.zeros((count + room, count + room)), np.zeros(count + room)
    gram, block = np.zeros((count, count)), np.zeros((count, _BLOCK))
    for first in range(0, len(y), _BLOCK):
        own = w[first : first + _BLOCK]
        for a in range(count):
            column = x[members[a], first : first + _BLOCK]
            for i in range(len(own)):
                block[a, i] = column[i]
        add_gram(block, own, gram)
    for a in range(count):
        gram[a, a] = (gram[a, a] + precision[members[a]]) * (1 + 1e-14)  # to outweigh rounding
    cholesky(gram)
    for a in range(count):
        add_scaled(factor[a, : a + 1], 1.0, gram[a])
    included = np.zeros(1, np.int64)
    included[0] = count
    fit = _Fit(x, y, w, precision, members, included, factor, along, np.zeros(len(y)))
    _against_members(fit, y, along[:count])
    return fit


@routine
def _against_members(fit: _Fit, values: Array, out: Array) -> None:
    """Set `out` to L^-1 X'Wv, and `weighted` to Wv. Four columns share each pass over the rows."""
    x, weighted, last = fit.x, fit.weighted, len(out) - 1
    for i in range(len(weighted)):
        weighted[i] = fit.w[i] * values[i]
    for a0 in range(0, len(out), 4):
        a1, a2, a3 = min(a0 + 1, last), min(a0 + 2, last), min(a0 + 3, last)
        j0, j1, j2, j3 = fit.members[a0], fit.members[a1], fit.members[a2], fit.members[a3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(weighted)):
            s0 += weighted[i] * x[j0, i]
            s1 += weighted[i] * x[j1, i]
            s2 += weighted[i] * x[j2, i]
            s3 += weighted[i] * x[j3, i]
        out[a0], out[a1], out[a2], out[a3] = s0, s1, s2, s3
    solve_lower(fit.factor, out)


@routine
def _try(fit: _Fit, column: int) -> tuple[float, float]:
    """Put a column in the next row of L; return the slope and the curvature of its likelihood."""
    last, own = fit.size[0], fit.x[column]
    row = fit.factor[last, :last]
    _against_members(fit, own, row)
    fit.members[last] = column
    slope = dot(fit.weighted, fit.y) - dot(row, fit.along)
    curvature = dot(fit.weighted, own) - dot(row, row)
    return slope, curvature if curvature > 0 else 0.0


@routine
def _take_out(fit: _Fit, place: int) -> tuple[float, float]:
    """Leave a member as `_try` would, and return the same. Givens rotations keep L triangular."""
    last, factor, along = fit.size[0] - 1, fit.factor, fit.along
    column = fit.members[place]
    for a in range(place, last):
        fit.members[a] = fit.members[a + 1]
        factor[a, a + 1] = 0.0
        for b in range(a + 2):
            factor[a, b], factor[a + 1, b] = factor[a + 1, b], factor[a, b]
        length = math.sqrt(factor[a, a] ** 2 + factor[a, a + 1] ** 2)
        cos, sin = factor[a, a] / length, factor[a, a + 1] / length
        for b in range(a, last + 1):
            left, right = factor[b, a], factor[b, a + 1]
            factor[b, a], factor[b, a + 1] = cos * left + sin * right, sin * left - cos * right
        left, right = along[a], along[a + 1]
        along[a], along[a + 1] = cos * left + sin * right, sin * left - cos * right
    curvature = factor[last, last] ** 2 - fit.precision[column]
    fit.members[last], fit.size[0], fit.precision[column] = column, last, 0.0
    return along[last] * factor[last, last], curvature if curvature > 0 else 0.0


@step
def _put_in(fit: _Fit, slope: float, curvature: float, precision: float) -> None:
    """Make the column in the next row of L a member."""
    last = fit.size[0]
    fit.factor[last, last] = math.sqrt(curvature + precision)
    fit.along[last] = slope / fit.factor[last, last]
    fit.precision[fit.members[last]] = precision
    fit.size[0] += 1


@step
def _scores(fit: _Fit, out: Array) -> None:
    """Set `out` to W r, where r is the residual of the members' posterior mean.

    Four columns share each pass over the rows, and the last pass is filled up with slopes of 0.
    """
    x, count = fit.x, fit.size[0]
    mean, last = np.zeros(count + 3), count - 1
    add_scaled(mean[:count], 1.0, fit.along)
    solve_upper(fit.factor, mean[:count])
    for i in range(len(out)):
        out[i] = fit.y[i]
    for a0 in range(0, count, 4):
        a1, a2, a3 = min(a0 + 1, last), min(a0 + 2, last), min(a0 + 3, last)
        j0, j1, j2, j3 = fit.members[a0], fit.members[a1], fit.members[a2], fit.members[a3]
        b0, b1, b2, b3 = mean[a0], mean[a0 + 1], mean[a0 + 2], mean[a0 + 3]
        for i in range(len(out)):
            out[i] -= b0 * x[j0, i] + b1 * x[j1, i] + b2 * x[j2, i] + b3 * x[j3, i]
    for i in range(len(out)):
        out[i] *= fit.w[i]


@step
def _score(column: Array, w: Array, scores: Array) -> tuple[float, float]:
    """Return x'Wr and x'Wx, in one pass."""
    slope = squares = 0.0
    for i in range(len(w)):
        slope += column[i] * scores[i]
        squares += column[i] * column[i] * w[i]
    return slope, squares


@step
def _scan(
    fit: _Fit, prior: Horseshoe, slab: Slab, room: int, stride: int, rng: np.random.Generator
) -> None:
    """Offer every `stride`-th column to come in or to leave. `room` more may be in than are now.

    With posterior odds o, a column comes in with chance min(q, o) and leaves with min(q, o) / o.
    That is reversible for any q <= 1 that rests on the other columns alone. Here q follows from
    the column's score, so most columns cost one pass over the rows, and no more.
    """
    scores, by_size = np.zeros(len(fit.y)), np.zeros(len(slab.variances))
    limit, stale = fit.size[0] + room, True
    for j in range(int(rng.random() * stride), len(fit.x), stride):
        before = fit.precision[j]
        was_in = before > 0
        if not prior.shrunk[j] or (fit.size[0] == limit and not was_in):
            continue
        if stale and not was_in:
            _scores(fit, scores)
            stale = False
        slope, squares = _score(fit.x[j], fit.w, scores)
        curvature, log_uniform = 0.0, -rng.standard_exponential()
        if was_in:
            place = 0
            while fit.members[place] != j:
                place += 1
            slope, curvature = _take_out(fit, place)
        log_q = min(_EAGER + slab.total + slope * slope / (2 * squares), 0.0)
        if not was_in:
            if not log_uniform < log_q:
                continue
            slope, curvature = _try(fit, j)
        log_odds = weigh(slab, slope, curvature, by_size)
        is_in = log_uniform > log_q - log_odds if was_in else log_uniform < log_odds
        if is_in:
            size = pick(by_size, rng.random())
            _put_in(fit, slope, curvature, 1 / slab.variances[size])
        stale |= fit.precision[j] != before


@step
def _swap(fit: _Fit, prior: Horseshoe, slab: Slab, rng: np.random.Generator) -> None:
    """Offer a random member's place to one of its twins, which it would otherwise keep out."""
    place = int(rng.random() * fit.size[0])
    old = fit.members[place]
    new = prior.twins[old, int(rng.random() * prior.twins.shape[1])]
    if not are_twins(prior, old, new, fit.precision):
        return
    by_size, of_new = np.zeros(len(slab.variances)), np.zeros(len(slab.variances))
    slope, curvature = _take_out(fit, place)
    last = fit.size[0]
    row_of_old = fit.factor[last, :last].copy()
    to_beat = weigh(slab, slope, curvature, by_size) - rng.standard_exponential()
    new_slope, new_curvature = _try(fit, new)
    if weigh(slab, new_slope, new_curvature, of_new) > to_beat:
        slope, curvature, by_size = new_slope, new_curvature, of_new
    else:
        fit.members[last] = old
        for a in range(last):
            fit.factor[last, a] = row_of_old[a]
    size = pick(by_size, rng.random())
    _put_in(fit, slope, curvature, 1 / slab.variances[size])


@step
def draw_location(
    x: Array,
    y: Array,
    w: Array,
    prior: Horseshoe,
    xi: Array,
    overall: int,
    stride: int,
    rng: np.random.Generator,
) -> int:
    """Update xi in place; return the global scale's place. x is (column, row)."""
    precision, overall, slab = draw_sizes(prior, xi, overall, rng)
    room = room_in(prior, xi)
    fit = _fit(x, y, w, precision, room)
    _scan(fit, prior, slab, room, stride, rng)
    for _ in range((fit.size[0] + stride - 1) // stride):
        _swap(fit, prior, slab, rng)
    drawn = fit.along[: fit.size[0]]
    for a in range(len(drawn)):
        drawn[a] += rng.standard_normal()
    solve_upper(fit.factor, drawn)
    if is_finite(dot(drawn, drawn)):  # else rounding made L singular, and xi stays
        for j in range(len(xi)):
            xi[j] = 0.0
        for a in range(len(drawn)):
            xi[fit.members[a]] = drawn[a]
    return overall
