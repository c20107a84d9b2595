"""Exact shortcuts for a matrix that is mostly the dummies of one factor, as for fixed effects.

A product of two dense matrices costs the rows times the square of the columns. These cost the
rows times the columns at the most. The functions take dense and sparse arrays alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._shared import numeric
from .._shared.numeric import Array

_FEWEST = 50  # dummies; with fewer, dense products are as quick
_OTHERS = 1 / 8  # the share of the columns that may be something else, for the same reason


@dataclass(frozen=True, eq=False)
class Dummies:
    """Adjacent 0/1 columns of which no row has two, and each row's own: from 1, or 0 for none."""

    places: slice
    codes: Array

    @classmethod
    def of(cls, x: Array) -> Dummies | None:
        """Return the longest run of such columns, if the shortcuts pay."""
        n, p = x.shape
        if not _FEWEST <= p <= n / 2 or np.count_nonzero(x[0]) > _OTHERS * p + 1:
            return None
        rows, columns = np.nonzero(ones := x == 1)
        after = np.arange(1, p + 1)
        first = np.where((ones | (x == 0)).all(axis=0), 0, after)  # of a run that ends there
        clash = rows[1:] == rows[:-1]
        np.maximum.at(first, columns[1:][clash], columns[:-1][clash] + 1)
        lengths = after - np.maximum.accumulate(first)
        if (count := int(lengths.max())) < max(_FEWEST, (1 - _OTHERS) * p):
            return None
        stop = int(after[lengths.argmax()])
        places = slice(stop - count, stop)
        return cls(places, (x[:, places] @ np.arange(1.0, count + 1)).astype(np.int64))

    @property
    def count(self) -> int:
        """How many columns they are."""
        return self.places.stop - self.places.start

    def means(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """Return each code's mean of the values, as (code, column), and its weight."""
        sizes = np.bincount(self.codes, weights, self.count + 1)
        sums = np.zeros((len(sizes), values.shape[1]))
        np.add.at(sums, self.codes, values * weights[:, None])
        return sums / sizes.clip(1e-300)[:, None], sizes

    def among(self, others: Array, heights: Array, start: int) -> Any:
        """Return a sparse array of other columns, with the dummies times `heights` at `start`."""
        from scipy import sparse

        rows = np.flatnonzero(self.codes)
        columns = self.codes[rows] - 1
        own = sparse.coo_array((heights[columns], (rows, columns)), (len(others), self.count))
        left, right = map(sparse.coo_array, np.split(others, [start], axis=1))
        return sparse.hstack([left, own, right], format="csr")


def condensed(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return few rows and their weights, with the same sums of the columns and of their products.

    Each level gives its mean row. The heaviest is split into pairs of rows on either side of its
    mean, which hold all the spread within the levels. Without many dummies the rows stay.
    """
    if not (found := Dummies.of(x)):
        return x, weights
    others = np.delete(np.arange(x.shape[1]), found.places)
    means, sizes = found.means(x[:, others], weights)
    constant = np.ptp(x[:, others], axis=0) == 0
    means[:, constant] = x[0, others[constant]]  # without the rounding of a mean
    rows = np.zeros((len(sizes), x.shape[1]))
    rows[:, others], rows[1:, found.places] = means, np.eye(found.count)
    spread = np.zeros((len(others), x.shape[1]))
    within = (x[:, others] - means[found.codes]) * np.sqrt(weights)[:, None]
    spread[:, others] = np.linalg.qr(within, mode="r")
    heaviest, pieces = sizes.argmax(), 2 * len(spread) + 1
    sizes[heaviest] /= pieces
    pairs = rows[heaviest] + np.vstack([spread, -spread]) / np.sqrt(2 * sizes[heaviest])
    return np.vstack([rows, pairs]), np.append(sizes, np.full(len(pairs), sizes[heaviest]))


def is_sparse(x: Any) -> bool:
    """Say whether an array is one of SciPy's."""
    return not isinstance(x, np.ndarray)


def dense(x: Any) -> Array:
    """Return an array as one of NumPy's."""
    return x.toarray() if is_sparse(x) else x


def products(a: Any, weights: Array, b: Any) -> Array:
    """Return A'WB."""
    return dense(a.T @ (b * weights[:, None]))


def gram(x: Any, weights: Array) -> Array:
    """Return X'WX."""
    return products(x, weights, x) if is_sparse(x) else numeric.gram(x, weights)


def group_sums(groups: Array, values: Any, count: int) -> Array:
    """Return the sums of values, shaped (row, column), within each of `count` groups."""
    if not is_sparse(values):
        return numeric.group_sums(groups, values, count)
    cells, totals = values.tocoo(), np.zeros((count, values.shape[1]))
    np.add.at(totals, (groups[cells.row], cells.col), cells.data)
    return totals


def row_squares(x: Any) -> Array:
    """Return each row's sum of squares."""
    return (x * x).sum(axis=1) if is_sparse(x) else np.einsum("ij,ij->i", x, x)
