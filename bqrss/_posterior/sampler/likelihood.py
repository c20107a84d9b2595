"""The log likelihood and its gradient, in one compiled pass over the rows."""

from __future__ import annotations

import math

from ..._compile import helper, prefetch, routine
from ..._numeric import Array
from ..fields import KNEE
from .elementary import exp, log
from .target import NORMAL, SPLINE, Likelihood

# The rows of the working memory.
RESIDUAL, INVERSE, LOG_SCALE, LINK_SLOPE, SCORE, FIRST, SECOND, THIRD = range(8)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@helper
def _combine(x: Array, b: int, coef: Array, start: int, rows: Array, out: int) -> None:
    """Set rows[out] to block b of x times coef[start:], four columns at a time."""
    p, size = x.shape[1], x.shape[2]
    for i in range(size):
        rows[out, i] = 0.0
    for quad in range(p // 4):
        j = 4 * quad
        c0, c1, c2, c3 = (
            coef[start + j],
            coef[start + j + 1],
            coef[start + j + 2],
            coef[start + j + 3],
        )
        # Each of the two calls for a block fetches half of the next, so that memory keeps pace.
        for line in range(size // 4):
            prefetch(x, ((b + 1) * p + j) * size + 16 * line + 8 * (start > 0))
        for i in range(size):
            rows[out, i] += (
                c0 * x[b, j, i] + c1 * x[b, j + 1, i] + c2 * x[b, j + 2, i] + c3 * x[b, j + 3, i]
            )
    for j in range(p - p % 4, p):
        c0 = coef[start + j]
        for i in range(size):
            rows[out, i] += c0 * x[b, j, i]


@routine
def project(
    x: Array, b: int, columns: int, rows: Array, which: int, out: Array, start: int
) -> None:
    """Add to out[start:] the products of rows[which] with the first columns of block b of x."""
    for quad in range(columns // 4):
        j = 4 * quad
        s0 = s1 = s2 = s3 = 0.0
        for i in range(x.shape[2]):
            value = rows[which, i]
            s0 += value * x[b, j, i]
            s1 += value * x[b, j + 1, i]
            s2 += value * x[b, j + 2, i]
            s3 += value * x[b, j + 3, i]
        out[start + j] += s0
        out[start + j + 1] += s1
        out[start + j + 2] += s2
        out[start + j + 3] += s3
    for j in range(columns - columns % 4, columns):
        s0 = 0.0
        for i in range(x.shape[2]):
            s0 += rows[which, i] * x[b, j, i]
        out[start + j] += s0


@routine
def predict(t: Likelihood, b: int, coef: Array, rows: Array) -> None:
    """Fill in block b's residuals, 1 / scale, log scale and d log scale / d (z'gamma)."""
    for part in range(2):
        _combine(t.z if part else t.x, b, coef, part * t.x.shape[1], rows, part * LOG_SCALE)
    for i in range(rows.shape[1]):
        rows[RESIDUAL, i] = t.y[b, i] - rows[RESIDUAL, i]
    if t.linear:
        for i in range(rows.shape[1]):
            eta = rows[LOG_SCALE, i]
            root = math.sqrt(eta * eta + 4 * KNEE * KNEE)
            larger = 0.5 * (abs(eta) + root)
            scale = larger if eta > 0 else KNEE * KNEE / larger
            rows[INVERSE, i] = 1 / scale
            rows[LOG_SCALE, i] = log(scale)
            rows[LINK_SLOPE, i] = 1 / root
    else:
        for i in range(rows.shape[1]):
            rows[INVERSE, i] = exp(-rows[LOG_SCALE, i])
            rows[LINK_SLOPE, i] = 1.0


@helper
def _spline_block(t: Likelihood, b: int, coef: Array, grad: Array, rows: Array, at: int) -> float:
    """Fill in the scores of log-spline errors, and add the basis functions' sums to grad[at:]."""
    density = summed = 0.0
    slope = coef[at]
    for i in range(rows.shape[1]):
        e = rows[RESIDUAL, i] * rows[INVERSE, i]
        root = math.sqrt(1 + e * e)
        u = math.copysign(log(abs(e) + root), e)
        rows[FIRST, i] = u
        rows[SECOND, i] = 1 / root
        rows[SCORE, i] = slope
        density -= t.w[b, i] * log(root)
        summed += t.w[b, i] * u
    grad[at] += summed
    for k in range(len(t.knots) - 1):
        left, width = t.knots[k], t.knots[k + 1] - t.knots[k]
        bend, summed = (coef[at + k + 1] - coef[at + k]) / width, 0.0
        for i in range(rows.shape[1]):
            past = rows[FIRST, i] - left
            past = past if past > 0 else 0.0
            inside = past if past < width else width
            rows[SCORE, i] += bend * inside
            summed += t.w[b, i] * inside * (past - 0.5 * inside)
        grad[at + k] -= summed / width
        grad[at + k + 1] += summed / width
    for i in range(rows.shape[1]):
        e = rows[RESIDUAL, i] * rows[INVERSE, i]
        rows[SCORE, i] = (e * rows[SECOND, i] - rows[SCORE, i]) * rows[SECOND, i]
    return density


@helper
def _spline_total(t: Likelihood, coef: Array, grad: Array, means: Array, at: int) -> float:
    """Return theta's share of the log likelihood, and finish its gradient."""
    density = mass = 0.0
    for k in range(len(t.knots)):
        density += coef[at + k] * grad[at + k]
        means[k] = 0.0
    for node in range(len(t.quadrature)):
        height = 0.0
        for k in range(len(t.knots)):
            height += t.basis[node, k] * coef[at + k]
        part = t.quadrature[node] * math.exp(height)
        mass += part
        for k in range(len(t.knots)):
            means[k] += part * t.basis[node, k]
    for k in range(len(t.knots)):
        grad[at + k] -= t.total * means[k] / mass
    return density - t.total * math.log(mass)


@helper
def log_likelihood(
    t: Likelihood, coef: Array, grad: Array, rows: Array, spare: Array, location: bool
) -> float:
    """Return sum w (log f(e) - log s), and set its gradient (xi's part only if `location`)."""
    p, q = t.x.shape[1], t.z.shape[1]
    for j in range(len(grad)):
        grad[j] = 0.0
    density = 0.0
    for b in range(len(t.y)):
        predict(t, b, coef, rows)
        if t.errors == SPLINE:
            density += _spline_block(t, b, coef, grad, rows, p + q)
        else:  # the score is -d log f / d e
            normal = t.errors == NORMAL
            for i in range(rows.shape[1]):
                e = rows[RESIDUAL, i] * rows[INVERSE, i]
                rows[SCORE, i] = e if normal else t.tau - (e < 0)
                density -= t.w[b, i] * e * rows[SCORE, i] * (0.5 if normal else 1.0)
        for i in range(rows.shape[1]):
            inverse, w = rows[INVERSE, i], t.w[b, i]
            barrier = t.floor * inverse * inverse
            density -= w * (rows[LOG_SCALE, i] + 0.5 * barrier)
            pull = rows[SCORE, i] * inverse
            rows[FIRST, i] = w * pull
            rows[SECOND, i] = w * (pull * rows[RESIDUAL, i] + barrier - 1) * rows[LINK_SLOPE, i]
        for part in range(0 if location else 1, 2):
            project(t.z if part else t.x, b, q if part else p, rows, FIRST + part, grad, part * p)
    if t.errors == SPLINE:
        return density + _spline_total(t, coef, grad, spare, p + q)
    return density - t.total * _LOG_ROOT_TWO_PI * (t.errors == NORMAL)
