"""Weighted statistics and linear algebra that work in blocks of rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .constants import TIED

Array = NDArray[Any]
_ROUNDING = 1e-9  # of the values' spread: what a difference of numbers a million times it leaves


def row_blocks(n: int, width: int, cells: int = 1 << 18) -> Iterator[slice]:
    """Cut `n` rows into slices of about `cells` numbers, at `width` numbers a row."""
    step = max(16, cells // max(width, 1))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


def moments(x: Array, weights: Array, *, centred: bool = True) -> tuple[Array, Array]:
    """Return each column's weighted mean (0 unless `centred`) and its root mean square about it."""
    share = weights / weights.sum()
    centre = share @ x if centred else np.zeros(x.shape[1])
    square = sum(share[rows] @ (x[rows] - centre) ** 2 for rows in row_blocks(*x.shape))
    return centre, np.sqrt(square)


def standardiser(x: Array, weights: Array, intercept: int | None) -> tuple[Array, Array]:
    """Return the centre and spread that standardise `x` and turn its intercept into ones."""
    centre, spread = moments(x, weights, centred=intercept is not None)
    if intercept is not None:
        centre[intercept], spread[intercept] = 0.0, x[0, intercept]
    return centre, np.where(spread == 0, 1.0, spread)


def triangle(x: Array, weights: Array, centre: Array, spread: Array) -> Array:
    """Return R of the QR factorisation of sqrt(weights) * (x - centre) / spread."""
    n, p = x.shape
    r: Any = np.empty((0, p))
    for rows in row_blocks(n, p, max(1 << 16, 4 * p * p)):
        block = (x[rows] - centre) / spread * np.sqrt(weights[rows])[:, None]
        r = np.linalg.qr(np.vstack([r, block]), mode="r")
    return r


def thin_svd(a: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD. LAPACK takes these same steps for a wide matrix, at half the speed.

    `a` may be overwritten.
    """
    from scipy.linalg import qr

    if a.shape[1] < 2 * len(a):
        return np.linalg.svd(a, full_matrices=False)
    q, r = qr(a.T, overwrite_a=True, mode="economic", check_finite=False)
    u, d, vt = np.linalg.svd(r.T)
    return u, d, vt @ q.T


def gram(x: Array, weights: Array) -> Array:
    """Return X'WX."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for rows in row_blocks(len(x), x.shape[1], max(1 << 15, x.shape[1] ** 2)):
        total += (x[rows].T * weights[rows]) @ x[rows]
    return total


def group_sums(groups: Array, values: Array, count: int) -> Array:
    """Return the sums of values, shaped (row, column), within each of `count` groups."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def matrix_power(matrix: Array, power: float) -> Array:
    """Return a symmetric power of a covariance matrix, or of each in a stack."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-16 * values[..., -1:])
    return (vectors * values[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def quantile(values: Array, weights: Array, levels: Any) -> Array:
    """Return weighted quantiles, equal to those of the values repeated `weights` times."""
    if weights.min() == weights.max():  # then the order itself is not needed
        places = np.ceil(np.asarray(levels) * len(values) * (1 - 1e-12)).astype(np.int64) - 1
        ordered = np.sort(values) if places.ndim else np.partition(values, places.clip(0))
        return ordered[places.clip(0)]
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    places = np.searchsorted(cumulative, np.asarray(levels) * cumulative[-1] * (1 - 1e-12))
    return values[order[np.minimum(places, len(values) - 1)]]


def check_loss(residual: Array, tau: float, weights: Array | None = None) -> float:
    """Return the mean of rho(r) = r * (tau - [r < 0])."""
    return float(np.average(residual * (tau - (residual < 0)), weights=weights))


def commonest(y: Array, weights: Array) -> tuple[float, float]:
    """Return the value that has the most weight, and that weight."""
    if weights.min() == weights.max():  # counting needs no order, and is far quicker
        values, counts = np.unique(y, return_counts=True)
        sums = counts * weights[0]
    else:
        values, places = np.unique(y, return_inverse=True)
        sums = np.bincount(places, weights)
    return float(values[sums.argmax()]), float(sums.max())


def tied_values(y: Array, fewest: int) -> Array:
    """Number the values that over TIED of the rows share, from 1; return each row's, or 0."""
    values, counts = np.unique(y, return_counts=True)
    found = np.zeros(len(y), np.int8)
    for number, value in enumerate(values[counts > max(TIED * len(y), fewest)], 1):
        found[y == value] = number
    return found


def row_kinds(x: Array) -> Array:
    """Number the distinct rows from 0, in the order in which they first appear."""
    mixture = np.random.default_rng(0).random(x.shape[1]) / np.abs(x).max(axis=0)
    keys = np.concatenate([(x[rows] * mixture).sum(axis=1) for rows in row_blocks(*x.shape)])
    return pd.factorize(keys)[0]


def normal_scores(values: Array) -> Array:
    """Return the normal quantiles of the values' ranks."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return ndtri(rankdata(values) / (len(values) + 1))


def without_rounding(values: Array) -> Array:
    """Return tied values with one float for all that differ by rounding alone, as 0.1 + 0.2 does.

    Values that are mostly distinct come back as they are.
    """
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    spread = np.ptp(np.quantile(distinct, [0.1, 0.9]))
    kinds = np.append(0, np.cumsum(np.diff(distinct) > _ROUNDING * spread))
    if kinds[-1] == len(distinct) - 1 or kinds[-1] >= 0.99 * len(values):
        return values
    by_count = np.lexsort((-counts, kinds))
    commonest = by_count[np.searchsorted(kinds[by_count], np.arange(kinds[-1] + 1))]
    return distinct[commonest][kinds[places]]


def even_sample(key: Array, most: int) -> Array:
    """Pick at most `most` rows, evenly through the order of `key`, whatever the rows' order."""
    if len(key) <= most:
        return np.arange(len(key))
    places = ((np.arange(most) + 0.5) * len(key) / most).astype(np.int64)
    return np.sort(np.argsort(key, kind="stable")[places])
