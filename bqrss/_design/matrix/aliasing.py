"""Finding the intercept, and the columns that earlier ones already span."""

from __future__ import annotations

import numpy as np

from ..._shared.constants import FEW
from ..._shared.numeric import Array, moments, row_blocks, standardiser, triangle
from ..dummies import condensed

_TOLERANCE = 1e-7  # the share of a column's spread that must be its own, as in R's lm


def _constant(x: Array) -> Array:
    """Mark the constant columns. Most others are plain from their first rows."""
    first = x[:100]
    found = np.ptp(first, axis=0) <= 1e-6 * np.abs(first).max(axis=0)
    found[found] = _constant_throughout(x.compress(found, axis=1))
    return found


def _constant_throughout(x: Array) -> Array:
    """Mark the columns that are constant, but for rounding or a trip through single precision."""
    centre, spread = moments(x, np.ones(len(x)))
    low, high = x.min(axis=0), x.max(axis=0)
    found = (spread <= 1e-14 * np.abs(centre)) | (low == high)
    with np.errstate(over="ignore"):
        rounded = (low.astype(np.float32) == high) | (high.astype(np.float32) == low)
    for j in np.flatnonzero(rounded & ~found & ((low % 1 != 0) | (high % 1 != 0))):
        from_an_end = np.minimum(x[:, j] - low[j], high[j] - x[:, j])
        found[j] = from_an_end.max() <= 1e-14 * abs(centre[j])
    return found


def find_intercept(x: Array) -> int | None:
    """Return the place of the first column that is constant and not zero."""
    places = np.flatnonzero(_constant(x) & (x[0] != 0))
    return int(places[0]) if len(places) else None


def independent(x: Array, intercept: int | None, used_up: int = 0) -> Array:
    """Mark the columns to keep: from left to right, each that adds a direction.

    With more columns than rows the later ones are all spanned, yet each may matter to a subset.
    Then only constant columns and multiples of a single earlier column are set aside, unless the
    rank is at most half the rows. A repeated row or column counts once, and `used_up` rows, those
    of fixed effects, not at all.
    """
    n, p = x.shape
    few = condensed(x, np.ones(n))
    r = triangle(*few, *standardiser(*few, intercept)) / np.sqrt(n)
    keep = ~_constant(x)
    if intercept is not None:
        keep[intercept] = True
    varying = keep.copy()
    basis, rank = np.empty((len(r), len(r))), 0
    for j in np.flatnonzero(varying):
        if rank == len(r):  # no direction is left
            keep[j:] = False
            break
        own = r[:, j]
        for _ in range(2):  # a second pass restores the orthogonality that the first loses
            own = own - (basis[:rank] @ own) @ basis[:rank]
        length = np.linalg.norm(own)
        keep[j] = length > _TOLERANCE
        if keep[j]:
            basis[rank], rank = own / length, rank + 1
    if rank == varying.sum() or n >= FEW * p:
        return keep
    rows = len({row.tobytes() for row in x}) - used_up
    if 2 * rank <= rows or varying.sum() <= rows:
        return keep
    distinct = varying & ~_multiples(r * varying)
    return distinct if distinct.sum() > rows else keep


def _multiples(r: Array) -> Array:
    """Mark the columns, of length 1 or 0, that are a multiple of an earlier one.

    Multiples reach equally far along any direction, so only neighbours along one are compared.
    """
    direction = np.random.default_rng(0).standard_normal(len(r))
    reach = np.abs(direction @ r) / np.linalg.norm(direction)
    order = np.argsort(reach)
    ordered, found = reach[order], np.zeros(r.shape[1], bool)
    for part in row_blocks(len(order), len(order), 1 << 21):
        own = order[part]
        bounds = reach[own[[0, -1]]] + np.array([-20, 20]) * _TOLERANCE
        near = order[slice(*np.searchsorted(ordered, bounds))]
        parallel = np.abs(r[:, own].T @ r[:, near]) > 1 - _TOLERANCE**2 * 100
        found[own] = (parallel & (near < own[:, None])).any(axis=1)
    return found


def relation(x: Array, keep: Array, intercept: int | None) -> Array:
    """Return B such that the columns set aside equal x[:, keep] @ B."""
    if keep.all():
        return np.empty((x.shape[1], 0))
    ones = np.ones(len(x))
    centre, spread = standardiser(x, ones, intercept)
    r = triangle(x, ones, centre, spread)
    if intercept is not None:
        r[:, ~keep & _constant(x)] = 0.0
    if keep.sum() < len(x):
        b = np.linalg.lstsq(r[:, keep], r[:, ~keep], rcond=None)[0]
    else:  # many B would do, and each column that was set aside repeats a single one
        cosines = r[:, keep].T @ r[:, ~keep] / len(x)
        b = cosines * (np.arange(len(cosines))[:, None] == np.abs(cosines).argmax(axis=0))
    b = np.where(np.abs(b) > 10 * _TOLERANCE, b, 0.0) * spread[~keep] / spread[keep, None]
    if intercept is not None:
        b[keep[:intercept].sum()] = (centre[~keep] - centre[keep] @ b) / x[0, intercept]
    return b


def spans(others: Array, column: Array) -> bool:
    """Say whether some columns and a constant make up another, and would not make up any."""
    x = np.column_stack([np.ones(len(column)), others - others.mean(axis=0)])
    fit, _, rank, _ = np.linalg.lstsq(x, column, rcond=None)
    return bool(rank < len(column) and (column - x @ fit).std() <= _TOLERANCE * column.std())


def constant_coef(x: Array) -> Array | None:
    """Return c such that x @ c = 1, as for the dummies of all levels; None if there is none.

    More columns than rows fit anything, so only those that can be parts of a whole are then tried.
    """
    tried = np.full(x.shape[1], True) if x.shape[1] < len(x) else x.min(axis=0) == 0
    if tried.sum() >= len(x):
        tried &= x.max(axis=0) == 1
    if not 0 < tried.sum() < len(x):
        return None
    sizes, coef = np.abs(x[:, tried]).max(axis=0), np.zeros(x.shape[1])
    found = np.linalg.lstsq(x[:, tried] / sizes, np.ones(len(x)), rcond=None)[0]
    coef[tried] = np.where(np.abs(found) > _TOLERANCE, found, 0.0) / sizes
    return coef if np.abs(x @ coef - 1).max() < _TOLERANCE else None
