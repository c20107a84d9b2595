"""Matrix products for one block of rows, and triangular solves, for use inside kernels.

A block is (column, row). The products take four columns in each pass over its rows; with BLAS in
their place the likelihood takes 1.3 to 2 times as long. numba has no triangular solve, and its
Cholesky factor and inverse raise errors where these give NaN.
"""

from __future__ import annotations

import math

from .compile import routine
from .numeric import Array


@routine
def combine(block: Array, coef: Array, out: Array) -> None:
    """Set out = X coef."""
    columns, rows = block.shape
    for i in range(rows):
        out[i] = 0.0
    for quad in range(columns // 4):
        j = 4 * quad
        a, b, c, d = coef[j], coef[j + 1], coef[j + 2], coef[j + 3]
        for i in range(rows):
            out[i] += (
                a * block[j, i] + b * block[j + 1, i] + c * block[j + 2, i] + d * block[j + 3, i]
            )
    for j in range(columns - columns % 4, columns):
        a = coef[j]
        for i in range(rows):
            out[i] += a * block[j, i]


@routine
def add_products(block: Array, values: Array, out: Array) -> None:
    """Add X' values to `out`, for as many of the first columns as it is long."""
    columns, rows = len(out), len(values)
    for quad in range(columns // 4):
        j = 4 * quad
        a = b = c = d = 0.0
        for i in range(rows):
            a += values[i] * block[j, i]
            b += values[i] * block[j + 1, i]
            c += values[i] * block[j + 2, i]
            d += values[i] * block[j + 3, i]
        out[j] += a
        out[j + 1] += b
        out[j + 2] += c
        out[j + 3] += d
    for j in range(columns - columns % 4, columns):
        a = 0.0
        for i in range(rows):
            a += values[i] * block[j, i]
        out[j] += a


@routine
def add_gram(block: Array, weights: Array, out: Array) -> None:
    """Add X'WX to the lower triangle of `out`, and perhaps to a few entries above it.

    Each pass over the rows gives a tile of 2 by 4 entries, which takes a quarter less time than
    `add_products` for each column would. A tile that overhangs the edge repeats the last column.
    """
    last = len(block) - 1
    for pair in range((last + 2) // 2):
        j0, j1 = 2 * pair, min(2 * pair + 1, last)
        for quad in range(j1 // 4 + 1):
            k0 = 4 * quad
            k1, k2, k3 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last)
            a = b = c = d = e = f = g = h = 0.0
            for i in range(len(weights)):
                upper, lower = weights[i] * block[j0, i], weights[i] * block[j1, i]
                a, e = a + upper * block[k0, i], e + lower * block[k0, i]
                b, f = b + upper * block[k1, i], f + lower * block[k1, i]
                c, g = c + upper * block[k2, i], g + lower * block[k2, i]
                d, h = d + upper * block[k3, i], h + lower * block[k3, i]
            for place, value in enumerate((a, b, c, d, e, f, g, h)):
                j, k = j0 + place // 4, k0 + place % 4
                if j <= last and k <= last:
                    out[j, k] += value


@routine
def add_scaled(out: Array, factor: float, values: Array) -> None:
    """Add factor * values to `out`."""
    for j in range(len(out)):
        out[j] += factor * values[j]


@routine
def dot(a: Array, b: Array) -> float:
    """Return a'b."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@routine
def solve_lower(factor: Array, v: Array) -> None:
    """Overwrite v with the solution of L x = v."""
    for i in range(len(v)):
        v[i] = (v[i] - dot(factor[i, :i], v[:i])) / factor[i, i]


@routine
def solve_upper(factor: Array, v: Array) -> None:
    """Overwrite v with the solution of L' x = v."""
    for i in range(len(v) - 1, -1, -1):
        v[i] /= factor[i, i]
        add_scaled(v[:i], -v[i], factor[i, :i])


@routine
def cholesky(a: Array) -> None:
    """Overwrite the lower triangle of `a` with L such that L L' = a.

    If `a` is not positive definite, L holds NaN.
    """
    for j in range(len(a)):
        row = a[j, :j]
        a[j, j] = pivot = math.sqrt(a[j, j] - dot(row, row))
        for i in range(j + 1, len(a)):
            a[i, j] = (a[i, j] - dot(row, a[i])) / pivot


@routine
def is_finite(x: float) -> bool:
    """Return math.isfinite(x), which numba computes from x - x, and reordering folds to True."""
    return abs(x) < math.inf
