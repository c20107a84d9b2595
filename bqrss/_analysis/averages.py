"""A term's effect averaged over its interactions and powers.

Beside x:g, the coefficient of x is its slope at the baseline of g. Without x:g it is a slope for
all rows. To get the second from the first, each interaction's columns are regressed on those of its
lower-order terms, and its coefficients are handed down to them. No coding changes the result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._decision.moments import Basis
from .._decision.units import Units
from .._design.matrix.terms import Matrix
from .._shared.numeric import Array


def _handed_down(basis: Basis, units: Units, unit: int, lower: Array) -> tuple[Array, ...]:
    """Return the regression of a unit's columns on those of lower units, as (from, to, slope)."""
    sources = np.flatnonzero(units.owner == unit)
    places = np.flatnonzero(np.isin(units.owner, lower))
    columns = basis.columns[:, places] * basis.spread[places]
    slopes = np.linalg.lstsq(columns, basis.columns[:, sources] * basis.spread[sources], None)[0]
    return np.tile(sources, len(places)), np.repeat(places, len(sources)), slopes.ravel()


def _matrix(width: int, entries: Sequence[tuple[Array, ...]]) -> Any:
    from scipy.sparse import csr_array

    own = np.arange(width), np.arange(width), np.ones(width)
    sources, places, slopes = map(np.concatenate, zip(own, *entries, strict=True))
    return csr_array((slopes, (sources, places)), shape=(width, width))


def _lower(units: Units, unit: int) -> Array:
    return units.needs[units.needs[:, 0] == unit, 1]


def for_subset(basis: Basis, units: Units, columns: Array) -> Any:
    """Return the sparse matrix that turns all terms' coefficients into those like a subset's."""
    present = units.largest(columns)
    takes = present | ~np.isin(np.arange(len(present)), units.needs[:, 0])  # or is a main effect
    lower = {unit: _lower(units, unit) for unit in np.flatnonzero(~takes).tolist()}
    entries = [_handed_down(basis, units, unit, own[takes[own]]) for unit, own in lower.items()]
    return _matrix(len(columns), entries)


def for_each(basis: Basis, units: Units) -> Any:
    """Return the one that gives each term its effect as in a subset with no term that needs it."""
    entries = []
    for unit, other in units.needs:
        above = units.needs[units.needs[:, 1] == other, 0]
        found = _handed_down(basis, units, unit, np.setdiff1d(_lower(units, unit), above))
        entries.append(tuple(each[units.owner[found[1]] == other] for each in found))
    return _matrix(len(units.owner), entries)


def of_constant(basis: Basis, matrix: Matrix) -> Array:
    """Return the coefficients by which columns make up a missing intercept; 0 if they do not."""
    coef = matrix.constant_coef if basis.intercept is None and basis.full_rank else None
    return np.zeros(len(matrix.names)) if coef is None else coef


def about_the_mean(basis: Basis, x: Array, constant: Array) -> Any:
    """Return the matrix that takes the mean fitted value from the columns of such a `constant`."""
    places, means = np.flatnonzero(constant), basis.weights @ x / basis.weights.sum()
    sources = np.arange(len(means))
    entries = [(sources, np.full(len(means), j), -means * constant[j]) for j in places]
    return _matrix(len(means), entries)
