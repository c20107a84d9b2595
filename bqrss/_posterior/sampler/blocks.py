"""The updates that the models share: an exact Gaussian draw, and a Hamiltonian step."""

from __future__ import annotations

import math

from ..._compile import helper, kernel
from ..._numeric import Array
from .likelihood import FIRST, SECOND, THIRD, log_likelihood, project
from .target import Likelihood, Prior, Scratch

# The vectors of the working memory.
PRECISION, PROPOSAL, GRADIENT, MOMENTUM, STEP, SPARE = range(6)


@kernel
def _cholesky(a: Array, first: int, last: int) -> bool:
    """Factor the block first:last of `a` in place, into its lower triangle."""
    for i in range(first, last):
        for j in range(first, i + 1):
            value, left, right = a[i, j], a[i, first:j], a[j, first:j]
            for k in range(len(left)):
                value -= left[k] * right[k]
            if i == j and not value > 0:
                return False
            a[i, j] = math.sqrt(value) if i == j else value / a[j, j]
    return True


@kernel
def _solve(factor: Array, first: int, last: int, v: Array, transposed: bool) -> None:
    """Overwrite v with the solution of L x = v, or of L' x = v."""
    for count in range(last - first):
        i = last - 1 - count if transposed else first + count
        row, part = factor[i, first:i], v[first:i]
        if transposed:
            value = v[i] = v[i] / factor[i, i]
            for k in range(len(row)):
                part[k] -= row[k] * value
        else:
            value = v[i]
            for k in range(len(row)):
                value -= row[k] * part[k]
            v[i] = value / factor[i, i]


@helper
def begin_sweep(prior: Prior, coords: Array, work: Scratch) -> None:
    """Read the prior precisions from a walker's coordinates, and clear the sums over rows."""
    size = len(prior.mean)
    for j in range(size):
        work.vectors[PRECISION, j] = prior.precision[j]
        work.vectors[STEP, j] = 0.0
        for k in range(j + 1):
            work.matrix[j, k] = 0.0
    for k in range(len(prior.shrunk)):
        work.vectors[PRECISION, prior.shrunk[k]] = math.exp(-coords[size + k])


@helper
def accumulate(x: Array, b: int, work: Scratch) -> None:
    """Add block b to X'WX and X'Wr, given the rows' weights in FIRST and W r in SECOND."""
    rows, p = work.rows, x.shape[1]
    for j in range(p + 1):
        for i in range(rows.shape[1]):
            rows[THIRD, i] = rows[FIRST, i] * x[b, j, i] if j < p else rows[SECOND, i]
        out = work.matrix[j] if j < p else work.vectors[STEP]
        project(x, b, min(j + 1, p), rows, THIRD + 0 * j, out, 0 * j)


@helper
def draw_location(p: int, prior: Prior, coords: Array, normal: Array, work: Scratch) -> None:
    """Draw xi from N(xi + A^-1 (X'Wr - P (xi - m)), A^-1), where A = X'WX + P.

    Working from the current residuals r keeps the digits of a near-exact fit.
    """
    step, zero = work.vectors[STEP], 0 * p
    for j in range(p):
        work.matrix[j, j] += work.vectors[PRECISION, j]
        step[j] -= work.vectors[PRECISION, j] * (coords[j] - prior.mean[j])
    if _cholesky(work.matrix, zero, p):
        for back in range(2):
            _solve(work.matrix, zero, p, step, back == 1)
            for j in range(p):
                if back:
                    coords[j] += step[j]
                else:
                    step[j] += normal[j]


@kernel
def hamiltonian(
    t: Likelihood,
    prior: Prior,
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
    """
    last, factor = len(prior.mean), work.matrix
    precision, point, grad = work.vectors[PRECISION], work.vectors[PROPOSAL], work.vectors[GRADIENT]
    momentum, step = work.vectors[MOMENTUM], work.vectors[STEP]
    for j in range(last):
        point[j], momentum[j] = coords[j], normal[j]
        for k in range(first, j + 1):
            factor[j, k] = metric[j, k] + (precision[j] if j == k else 0.0)
    steps = steps if _cholesky(factor, first, last) else 0
    before = after = gain = 0.0
    for count in range(steps + 1):
        after = log_likelihood(t, point, grad, work.rows, work.vectors[SPARE], first == 0)
        energy = -after
        for j in range(first, last):
            grad[j] -= precision[j] * (point[j] - prior.mean[j])
            energy += 0.5 * precision[j] * (point[j] - prior.mean[j]) ** 2
        _solve(factor, first, last, grad, count < 0)
        for j in range(first, last):
            if count == 0:
                gain += 0.5 * momentum[j] ** 2
            momentum[j] += size * grad[j] * (1.0 if 0 < count < steps else 0.5)
            step[j] = size * momentum[j]
            energy += 0.5 * momentum[j] ** 2 if count == steps else 0.0
        if count == 0:
            before, gain = after, gain + energy
        if count == steps:
            gain -= energy
        else:
            _solve(factor, first, last, step, count >= 0)
            for j in range(first, last):
                point[j] += step[j]
    if steps == 0 or not math.isfinite(gain):
        return before, 0.0
    if gain > -exponential:
        for j in range(first, last):
            coords[j] = point[j]
        before = after
    return before, math.exp(min(gain, 0.0))
