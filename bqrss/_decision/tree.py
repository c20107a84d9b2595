"""The arrays of a branch and bound, which hold all of its state, so that it can be paused."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._shared.numeric import Array, aligned_zeros

NEW = -1  # in place of the child of a node that has not been opened
_WORST_CONDITION = 1e4  # beyond this, Gram matrices lose too many digits


class Elimination(NamedTuple):
    """A least-squares problem after 0, 1, 2, ... steps of elimination. That count is the level.

    Attributes
    ----------
    matrix : array of (column, column)
        X'X for fixing columns; its inverse for dropping them.
    factor : array of (level, column)
        The row of the Cholesky factor that each step made. The last three rows stay 0.
    diagonal, coef : array of (level, column)
        What is left of the matrix's diagonal, and of X'y (fixing) or the coefficients (dropping).
        A further step on one column changes the RSS by coef**2 / diagonal.
    rss : array of (level,)
        The RSS beyond the full model's.
    """

    matrix: Array
    factor: Array
    diagonal: Array
    coef: Array
    rss: Array

    @classmethod
    def of(cls, matrix: Array, coef: Array, rss: float) -> Elimination:
        """Return the problem at level 0, with rows padded to whole vector registers."""
        p = len(matrix)
        padded, factor, diagonal, left = aligned_zeros((4, p + 3, -(-p // 8) * 8))
        side = cls(padded, factor, diagonal, left, np.full(p + 1, rss))
        side.matrix[:p, :p], side.diagonal[0, :p], side.coef[0, :p] = matrix, np.diag(matrix), coef
        return side


class Path(NamedTuple):
    """The nodes from the root to the one in hand. Every array is indexed by depth first.

    Attributes
    ----------
    members : array of int
        The node's terms, as bits.
    fixed, free : array of int
        How many of them are in every subset under it, and how many are not.
    order, cost : array of (depth, free term)
        The free terms, and the rise in RSS from dropping each.
    dropped, included : array of int
        Its level on the dropping side and on the fixing side.
    fitted : array of int
        How many of its free terms have been fixed on behalf of its children.
    child : array of int
        The child that was searched last, or NEW.
    """

    members: Array
    fixed: Array
    free: Array
    order: Array
    cost: Array
    dropped: Array
    included: Array
    fitted: Array
    child: Array

    @classmethod
    def root(cls, terms: int) -> Path:
        """Return the path that holds the full model alone."""

        def by_depth(value: int) -> Array:
            return np.full(terms + 2, value, np.int64)

        return cls(
            members=by_depth(2**terms - 1),
            fixed=by_depth(0),
            free=by_depth(terms),
            order=np.tile(np.arange(terms, dtype=np.int64), (terms + 2, 1)),
            cost=np.zeros((terms + 2, terms)),
            dropped=by_depth(0),
            included=by_depth(0),
            fitted=by_depth(0),
            child=by_depth(NEW),
        )


class Tree(NamedTuple):
    """A search.

    Attributes
    ----------
    stable : bool
        Whether the dropping side has the inverse of R as its matrix, and Q'y as its coefficients.
    slack : float
        A bound on the rounding error of the fixing side.
    starts, needing : array of int
        Each term's first column, and the bits of the terms that need it, itself included.
    best_rss, best_members : array of (size, rank)
        For each size, a max-heap of the least RSS found, and those subsets as bits.
    work : array of one int
        The passes over a vector of all the columns so far.
    """

    stable: bool
    slack: float
    starts: Array
    needing: Array
    dropping: Elimination
    fixing: Elimination
    path: Path
    best_rss: Array
    best_members: Array
    work: Array

    @classmethod
    def of(cls, r: Array, along: Array, widths: Array, needs: Array, n_best: int) -> Tree:
        """Return the search over terms of these widths, given R and Q'y from X = QR."""
        r, along = r / np.linalg.norm(r, axis=0), along / (np.linalg.norm(along) or 1.0)
        inverse, condition = solve_triangular(r, np.eye(len(r))), float(np.linalg.cond(r))
        stable, terms = condition > _WORST_CONDITION, len(widths)
        if stable:
            dropping = Elimination.of(inverse, along, 0.0)
        else:
            dropping = Elimination.of(inverse @ inverse.T, inverse @ along, 0.0)
        kept = min(n_best, math.comb(terms, terms // 2))
        bits = 1 << np.arange(terms, dtype=np.int64)
        return cls(
            stable=stable,
            slack=1e-14 * condition**2,
            starts=np.append(0, np.cumsum(widths)).astype(np.int64),
            needing=bits + bits @ needs,
            dropping=dropping,
            fixing=Elimination.of(r.T @ r, r.T @ along, float(along @ along)),
            path=Path.root(terms),
            best_rss=np.full((terms + 1, kept), np.inf),
            best_members=np.zeros((terms + 1, kept), np.int64),
            work=np.zeros(1, np.int64),
        )

    def found(self) -> Array:
        """Return the subsets in the heaps, as marks over the terms."""
        members = self.best_members[np.isfinite(self.best_rss)]
        return members[:, None] >> np.arange(len(self.needing)) & 1 == 1
