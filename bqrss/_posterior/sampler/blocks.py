"""The compiled updates: a Gaussian draw, a Hamiltonian step and the half-Cauchy scales."""

from __future__ import annotations

import math

import numpy as np

from ..._compile import kernel, routine
from ..._numeric import Array
from .likelihood import FIRST, INVERSE, RESIDUAL, SECOND, THIRD, log_likelihood, predict, project
from .target import HORSESHOE, Likelihood, Prior, Scratch

# The vectors of the working memory.
POINT, GRADIENT, MOMENTUM, STEP, SPARE = range(5)


@routine
def _solve(factor: Array, first: int, last: int, v: Array, transposed: bool) -> None:
    """Overwrite v with the solution of L x = v, or of L' x = v."""
    for count in range(last - first):
        i = last - 1 - count if transposed else first + count
        row, part, value = factor[i, first:i], v[first:i], v[i]
        if transposed:
            for k in range(len(row)):
                part[k] -= row[k] * (value / factor[i, i])
        else:
            for k in range(len(row)):
                value -= row[k] * part[k]
        v[i] = value / factor[i, i]


@routine
def _cholesky(a: Array, first: int, last: int) -> bool:
    """Factor the block first:last of `a` in place, into its lower triangle."""
    positive = True
    for i in range(first, last):
        for j in range(first, i + 1):
            value, left, right = a[i, j], a[i, first:j], a[j, first:j]
            for k in range(len(left)):
                value -= left[k] * right[k]
            positive &= j < i or value > 0
            a[i, j] = math.sqrt(value) if i == j else value / a[j, j]
    return positive


@kernel
def draw_location(
    t: Likelihood,
    mean: Array,
    precision: Array,
    coords: Array,
    normal: Array,
    latent: Array,
    work: Scratch,
) -> None:
    """Draw xi from N(xi + A^-1 (X'Wr - P (xi - m)), A^-1), where A = X'WX + P.

    W is weight / scale**2, and working from the current residuals r keeps the digits of a
    near-exact fit. If `latent` is not empty, it holds W and W r for each row instead.
    """
    p, rows, a, step = t.x.shape[1], work.rows, work.matrix, work.vectors[STEP]
    for j in range(p):
        step[j] = precision[j] * (mean[j] - coords[j])
        for k in range(j + 1):
            a[j, k] = precision[j] if j == k else 0.0
    for b in range(len(t.y)):
        if len(latent):
            for i in range(rows.shape[1]):
                rows[FIRST, i], rows[SECOND, i] = latent[0, b, i], latent[1, b, i]
        else:
            predict(t, b, coords, rows)
            for i in range(rows.shape[1]):
                rows[FIRST, i] = t.w[b, i] * rows[INVERSE, i] * rows[INVERSE, i]
                rows[SECOND, i] = rows[FIRST, i] * rows[RESIDUAL, i]
        for j in range(p + 1):  # the rows of A, and last X'Wr
            for i in range(rows.shape[1] if j < p else 0):
                rows[THIRD, i] = rows[FIRST, i] * t.x[b, j, i]
            out = a[j] if j < p else step
            project(t.x, b, j + 1 if j < p else p, rows, THIRD if j < p else SECOND, out, 0 * j)
    for back in range(2 if _cholesky(a, 0 * p, p) else 0):
        _solve(a, 0 * p, p, step, back == 1)
        for j in range(p):
            coords[j] += step[j] * back
            step[j] += normal[j]


@kernel
def hamiltonian(
    t: Likelihood,
    mean: Array,
    precision: Array,
    metric: Array,
    first: int,
    coords: Array,
    normal: Array,
    exponential: float,
    size: float,
    steps: int,
    work: Scratch,
) -> tuple[float, float]:
    """Move coefficients first: by leapfrog steps, with mass matrix metric + prior precision.

    Returns the log likelihood afterwards, and the probability with which the move was accepted.
    With no steps it only evaluates the likelihood, and leaves its gradient in the working memory.
    """
    last, factor, vectors, memory = len(mean), work.matrix, work.vectors, work.memory
    point, grad, momentum, step = (
        vectors[POINT],
        vectors[GRADIENT],
        vectors[MOMENTUM],
        vectors[STEP],
    )
    for j in range(last):
        point[j], momentum[j] = coords[j], normal[j]
        for k in range(first, j + 1 if steps else 0):
            factor[j, k] = metric[j, k] + (precision[j] if j == k else 0.0)
    usable = steps > 0 and _cholesky(factor, first, last)
    before = after = gain = 0.0
    known = usable  # whether the last step ended here, and left its gradient and likelihood
    for j in range(last):
        known &= memory[0, j] == point[j]
    for count in range(steps + 1):
        if count or not known:
            after = log_likelihood(t, point, grad, work.rows, vectors[SPARE], first == 0)
            at = 2 if count else 0
            for j in range(last):
                memory[at, j], memory[at + 1, j] = point[j], grad[j]
            memory[at, last] = after
        else:
            for j in range(last):
                grad[j] = memory[1, j]
            after = memory[0, last]
        if not usable:
            return after, 0.0
        before = after if count == 0 else before
        edge = 1.0 if count == 0 else -1.0 if count == steps else 0.0  # energy counts at the ends
        gain -= edge * after
        for j in range(first, last):
            grad[j] -= precision[j] * (point[j] - mean[j])
        _solve(factor, first, last, grad, count < 0)
        for j in range(first, last):
            kicked = momentum[j] + size * grad[j] * (0.5 if edge else 1.0)
            speed, offset = momentum[j] if count == 0 else kicked, point[j] - mean[j]
            gain += 0.5 * edge * (speed * speed + precision[j] * offset * offset)
            momentum[j], step[j] = kicked, size * kicked
        _solve(factor, first, last, step, count >= 0)
        for j in range(first, last if count < steps else 0):
            point[j] += step[j]
    if not math.isfinite(gain):
        return before, 0.0
    if gain > -exponential:
        for j in range(last):
            coords[j], memory[0, j], memory[1, j] = point[j], point[j], memory[3, j]
        memory[0, last] = after
    return after if gain > -exponential else before, math.exp(gain) if gain < 0 else 1.0


def evaluate(t: Likelihood, coef: Array, work: Scratch) -> tuple[float, Array]:
    """Return the log likelihood and its gradient."""
    coef = np.array(coef)
    value, _ = hamiltonian(t, coef, coef, work.matrix, 0, coef, coef, 0.0, 0.0, 0, work)
    return value, work.vectors[GRADIENT].copy()


@kernel
def draw_variances(
    prior: Prior, coords: Array, precision: Array, exponential: Array, gamma: Array
) -> None:
    """Draw the half-Cauchy scales, each inverse-gamma given one auxiliary variable.

    The horseshoe's global scale is drawn twice: given the auxiliaries, and then given the local
    scales relative to it. Interweaving the two keeps it moving whether the data say much or little.
    This costs no pass over the rows, so it is repeated for each row of random numbers.
    """
    size, count = len(prior.mean), len(prior.shrunk)
    for turn in range(2 * len(exponential)):
        at, group = turn // 2, turn % 2
        width = prior.width[group] * prior.width[group]
        overall = math.exp(coords[size + count + group]) if prior.kind == HORSESHOE else width
        rates, squares, ratio = 0.0, 0.0, 1.0
        for k in range(count):
            if prior.group[k] == group:
                j = prior.shrunk[k]
                rate = exponential[at, 0, k] / (1 / overall + precision[j])
                precision[j] = exponential[at, 1, k] / (rate + 0.5 * coords[j] * coords[j])
                rates += rate
                squares += 0.5 * coords[j] * coords[j] * precision[j]
        if prior.kind == HORSESHOE:
            rate = exponential[at, 0, count + group] / (1 / width + 1 / overall)
            overall = (rate + rates) / gamma[at, 0, group]
            ratio = (rate / overall + squares) / gamma[at, 1, group]
            coords[size + count + group] = math.log(overall * ratio)
        for k in range(count):
            if prior.group[k] == group:
                precision[prior.shrunk[k]] /= ratio
                coords[size + k] = -math.log(precision[prior.shrunk[k]])
