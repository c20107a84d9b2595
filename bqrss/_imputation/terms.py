"""The curves and interactions that a covariate's regression on the others needs.

They are found by forward selection among products of broken lines, as in Friedman's (1991) MARS.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array

_BENDS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)  # the quantiles at which a line may break
_MOST_TERMS, _ROWS_A_TERM = 20, 20
_MOST_ROWS = 20_000  # that are searched
_SHORTLIST = 20  # products, by their plain correlation with the residuals, get an exact test
EXACT = 1e-10  # the share of a sum of squares that rounding may leave


class Piece(NamedTuple):
    """A broken line in one column, through these points."""

    column: int
    points: Array
    heights: Array


Term = tuple[Piece, ...]


def evaluated(terms: Sequence[Term], columns: Array) -> Array:
    """Return each term's product of pieces, as (row, term)."""
    values = np.ones((len(terms), len(columns)))
    for own, term in zip(values, terms, strict=True):
        for piece in term:
            own *= np.interp(columns[:, piece.column], piece.points, piece.heights)
    return values.T


def _pieces(place: int, column: Array) -> tuple[list[Term], list[Term]]:
    """Return a column's line and normal scores, and then its hinges."""
    from scipy.special import ndtr, ndtri

    ends, sd = np.array([column.min(), column.max()]), column.std()
    if ends[0] == ends[1]:
        return [], []
    whole = [Piece(place, ends, (ends - column.mean()) / sd)]
    scores = np.linspace(-1, 1, 15) * ndtri(1 - 0.5 / len(column))
    points, codes = np.unique(
        np.quantile(column, ndtr(scores), method="inverted_cdf"), return_inverse=True
    )
    if len(points) > 2:
        whole.append(Piece(place, points, np.bincount(codes, scores) / np.bincount(codes)))
    knots = np.unique(np.quantile(column, _BENDS, method="inverted_cdf"))
    hinges = [
        Piece(place, np.array([knot, ends[1]]), np.array([0, (ends[1] - knot) / sd]))
        for knot in knots
        if ends[0] < knot < ends[1]
    ]
    return [(each,) for each in whole], [(each,) for each in hinges]


class Search:
    """The terms that can be made of some columns, which are judged on the marked rows."""

    def __init__(self, columns: Array, known: Array) -> None:
        self.rows = np.flatnonzero(known)[:: math.ceil(known.sum() / _MOST_ROWS)]
        pieces = [_pieces(place, column) for place, column in enumerate(columns.T)]
        self._whole = [term for whole, _ in pieces for term in whole]
        self._singles = self._whole + [term for _, hinges in pieces for term in hinges]
        self._values = evaluated(self._singles, columns[self.rows])

    def terms(self, base: Array, targets: Array, weights: Array) -> list[Term]:
        """Return the terms that add to the regression of any of the targets on `base`.

        A candidate is a piece, or a whole column's piece times another or times a chosen term.
        The best of K enters while its F statistic is over 2 log K (Foster and George, 1994).
        """
        if not self._whole:
            return []
        root = np.sqrt(weights[self.rows])[:, None]
        axes, sizes, _ = np.linalg.svd(base[self.rows] * root, full_matrices=False)
        basis, left = axes[:, sizes**2 > EXACT * sizes[0] ** 2], targets[self.rows] * root
        least = EXACT * (left**2).sum(axis=0) + 1e-300
        factors, singles = self._values[:, : len(self._whole)], self._values * root
        parents, of_parents = list(self._whole), factors * root
        count = (len(self._singles) + len(parents) * (len(parents) + 1) / 2) * targets.shape[1]

        found: list[Term] = []
        while len(found) < min(_MOST_TERMS, len(root) // _ROWS_A_TERM):
            left = left - basis @ (basis.T @ left)
            variances = ((left**2).sum(axis=0) + least) / max(len(root) - basis.shape[1], 1)
            errors = left / np.sqrt(variances)
            first, second = _promising(of_parents, factors, errors)
            names = [parents[i] + self._whole[j] for i, j in zip(first, second, strict=True)]
            values = np.hstack([singles, of_parents[:, first] * factors[:, second]])
            squares = (values**2).sum(axis=0)
            own = squares - ((basis.T @ values) ** 2).sum(axis=0)
            gains = ((errors.T @ values) ** 2).max(axis=0) / np.where(
                own > 1e-8 * squares, own, np.inf
            )
            if gains[best := gains.argmax()] < 2 * math.log(max(count, 3)):
                break
            found.append([*self._singles, *names][best])
            parents.append(found[-1])
            of_parents = np.column_stack([of_parents, values[:, best]])
            new = values[:, best] - basis @ (basis.T @ values[:, best])
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
        return found


def _promising(parents: Array, factors: Array, errors: Array) -> tuple[Array, ...]:
    """Return the pairs whose products are most correlated with the errors, without forming any."""
    products = np.max([((parents.T * each) @ factors) ** 2 for each in errors.T], axis=0)
    scores = products / ((parents**2).T @ factors**2).clip(1e-300)
    return np.unravel_index(np.argsort(scores, axis=None)[-_SHORTLIST:], scores.shape)
