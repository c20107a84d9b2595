"""Levers that read each column's slope off the rows, whatever the other columns' slopes are.

Column j has the lever u / u'x_j, where u is what the other columns leave of it (Zhang and Zhang,
2014). With rows enough that is least squares on all of them. With fewer it is least squares on the
rest of its term, on the columns that the response holds, and on those that predict the term: the
double selection of Belloni, Chernozhukov and Hansen (2014).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._shared.constants import ROWS_PER_CHANCE_CONTROL
from ..._shared.numeric import Array, row_blocks
from ..._shared.runtime import Runtime

SPANNED = 1e-7  # a column of length 1 with less than this left adds no direction
_CANDIDATES = 64  # of a term's closest correlates, among which its search goes on
_CELLS = 1 << 21  # in a block of correlations: enough to multiply at full speed


class Levers(NamedTuple):
    """The levers of columns of length 1, as (row, column).

    Attributes
    ----------
    axes : array of (row, axis)
        An orthonormal basis of the columns that all levers allow for.
    lost : array of bool
        The columns that the others span, of which the rows say nothing.
    kernel : array of (row, row), optional
        X X', for what `axes` leave of the columns, if anything.
    """

    u: Array
    axes: Array
    lost: Array
    kernel: Array | None = None


def exact(x: Array) -> Levers:
    """Return the levers of least squares."""
    axes, lengths, turn = np.linalg.svd(x, full_matrices=False)
    kept = lengths > SPANNED
    axes, lengths, turn = axes[:, kept], lengths[kept], turn[kept]
    return Levers(axes / lengths @ turn, axes, (turn**2).sum(axis=0) < 1 - 1e-6)


def searched(x: Array, terms: Sequence[str], held: Array, rows: float, runtime: Runtime) -> Levers:
    """Return those of double selection, where the rows are worth so many equal ones.

    Once a column is held fixed, a term is related to that column's other predictors, if too weakly
    for a search to find. So the controls of a term's controls are its own too.
    """
    search, owner = _ControlSearch(x, held, rows), pd.factorize(np.array(terms, object))[0]
    places = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    found: list[list[int]] = []
    for some in row_blocks(len(places), len(owner), _CELLS):
        runtime.checkpoint()
        found += search.controls(places[some])

    u, lost = np.empty(x.shape), np.empty(len(owner), bool)
    for term, own in zip(places, found, strict=True):
        runtime.checkpoint()
        further = (found[owner[j]] for j in (*own, *search.held_correlates(term)))
        controls = [j for j in dict.fromkeys([*own, *_joined(further)]) if j not in term]
        target = search.cleared(term, term).T
        axes = exact(search.cleared(np.array(controls[: search.most], np.int64), term).T).axes
        levers = exact(target - axes @ (axes.T @ target))
        u[:, term], lost[term] = levers.u, levers.lost
    return Levers(u, search.common.axes, lost, search.left.T @ search.left)


def _joined(lists: Iterator[list[int]]) -> Iterator[int]:
    return (j for each in lists for j in each)


class _ControlSearch:
    """Forward selection of the columns that predict a term, beside the held ones.

    Attributes
    ----------
    left : array of (column, row)
        What the held columns leave of each column.
    bar : float
        The chi-square that a column must gain. It lets only so many in by chance.
    """

    def __init__(self, x: Array, held: Array, rows: float) -> None:
        from scipy.special import chdtri

        self._x, self._held, self.common = x, np.flatnonzero(held), exact(x[:, held])
        self._among_held = np.where(held, np.cumsum(held) - 1, -1)
        self._of_held = x.T @ x[:, held]
        self.left = x.T - x.T @ self.common.axes @ self.common.axes.T
        self.left = np.ascontiguousarray(self.left)
        self._lengths = np.linalg.norm(self.left, axis=1).clip(SPANNED)
        self.bar = chdtri(1, min(rows / ROWS_PER_CHANCE_CONTROL / len(held), 1))
        self._rows = max(rows - held.sum(), rows / 2)
        self.most = int(self._rows / 2)

    def cleared(self, columns: Array, term: Array) -> Array:
        """Return what the held columns outside a term leave of these, as (column, row)."""
        places = self._among_held[term]
        if places.max() < 0:
            return self.left[columns]
        own = np.linalg.qr(self.common.u[:, places[places >= 0]])[0]
        return self.left[columns] + self._x[:, columns].T @ own @ own.T

    def held_correlates(self, term: Array) -> Array:
        """Return the held columns that would pass the bar by themselves."""
        return self._held[(self._of_held[term] ** 2).max(axis=0) * self._rows > self.bar]

    def controls(self, terms: Sequence[Array]) -> Iterator[list[int]]:
        """Yield the columns that predict each of these terms, the best first."""
        targets = [self.cleared(term, term) for term in terms]
        closeness = np.abs(np.vstack(targets) @ self._x) / self._lengths
        by_term = np.split(closeness, np.cumsum([len(term) for term in terms])[:-1])
        for term, target, of_columns in zip(terms, targets, by_term, strict=True):
            near, count = of_columns.max(axis=0), min(_CANDIDATES, len(self.left) - len(term))
            near[term] = -1.0
            closest = np.argpartition(-near, count)[:count]
            yield closest[self._forward(target, self.cleared(closest, term))].tolist()

    def _forward(self, target: Array, candidates: Array) -> list[int]:
        """Take candidates while one gains enough for a column of the target; both (column, row)."""
        squares, axes = np.einsum("ij,ij->i", candidates, candidates), candidates[:0]
        taken: list[int] = []
        while len(taken) < min(len(candidates), self.most):
            remaining = np.einsum("ij,ij->i", target, target).clip(SPANNED**2)
            shares = ((candidates @ target.T) ** 2 / remaining).max(axis=1)
            shares /= np.where(squares > SPANNED**2, squares, np.inf)
            best = int(shares.argmax())
            if shares[best] * (self._rows - len(taken)) < self.bar:
                break
            axis = candidates[best] - axes @ candidates[best] @ axes
            axis /= np.sqrt(axis @ axis)
            target = target - np.outer(target @ axis, axis)
            squares = squares - (candidates @ axis) ** 2
            axes, taken = np.vstack([axes, axis]), [*taken, best]
        return taken
