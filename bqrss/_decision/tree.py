"""The arrays of a branch and bound, which hold all of its state, so that it can be paused."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._shared.numeric import Array, aligned_zeros

NEW = -1  # in place of the child of a node that has not been opened
_WORST_CONDITION = 1e4  # beyond this, Gram matrices lose too many digits
_BITS = 63  # the most terms that an integer can mark

# A record and not a tuple of arrays, since numba counts the references to each array it passes.
Node = Any
_NODE = np.dtype(
    [
        ("members", np.int64),  # its terms, as bits
        ("fixed", np.int64),  # how many of them are in every subset under it
        ("free", np.int64),  # and how many are not
        ("order", np.int64, _BITS),  # the free terms
        ("cost", np.float64, _BITS),  # the rise in RSS from dropping each
        ("dropped", np.int64),  # its level on the dropping side
        ("included", np.int64),  # and on the fixing side
        ("fitted", np.int64),  # how many free terms have been fixed on behalf of its children
        ("child", np.int64),  # the child that was searched last, or NEW
    ],
    align=True,
)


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
    starts, work : array of int
        Each term's first column, and the search's `work`.
    stable : True or None
        True if the design is ill-conditioned. The dropping side then has the inverse of R as its
        matrix and Q'y as its coefficients, and the fixing side is not used.
    """

    matrix: Array
    factor: Array
    diagonal: Array
    coef: Array
    rss: Array
    starts: Array
    work: Array
    stable: bool | None

    @classmethod
    def of(
        cls, matrix: Array, coef: Array, rss: float, starts: Array, work: Array, stable: bool | None
    ) -> Elimination:
        """Return the problem at level 0, with rows padded to whole vector registers."""
        p = len(matrix)
        padded, factor, diagonal, left = aligned_zeros((4, p + 3, -(-p // 8) * 8))
        side = cls(padded, factor, diagonal, left, np.full(p + 1, rss), starts, work, stable)
        side.matrix[:p, :p], side.diagonal[0, :p], side.coef[0, :p] = matrix, np.diag(matrix), coef
        return side


class Tree(NamedTuple):
    """A search.

    Attributes
    ----------
    slack : float
        A bound on the rounding error of the fixing side.
    needing : array of int
        For each term, the bits of the terms that need it, itself included.
    path : array of Node
        The nodes from the root, which is the full model, to the one in hand.
    best_rss, best_members : array of (size, rank)
        For each size, a max-heap of the least RSS found, and those subsets as bits.
    work : array of one int
        The passes over a vector of all the columns so far.
    """

    slack: float
    needing: Array
    dropping: Elimination
    fixing: Elimination
    path: Array
    best_rss: Array
    best_members: Array
    work: Array

    @classmethod
    def of(cls, r: Array, along: Array, widths: Array, needs: Array, n_best: int) -> Tree:
        """Return the search over terms of these widths, given R and Q'y from X = QR."""
        r, along = r / np.linalg.norm(r, axis=0), along / (np.linalg.norm(along) or 1.0)
        inverse, condition = solve_triangular(r, np.eye(len(r))), float(np.linalg.cond(r))
        stable, terms = condition > _WORST_CONDITION or None, len(widths)
        starts, work = np.append(0, np.cumsum(widths)).astype(np.int64), np.zeros(1, np.int64)
        matrix, coef = (inverse, along) if stable else (inverse @ inverse.T, inverse @ along)
        kept = min(n_best, math.comb(terms, terms // 2))
        bits = 1 << np.arange(terms, dtype=np.int64)
        path = np.zeros(terms + 2, _NODE).view(np.recarray)
        root = path[0]
        root.members, root.free, root.order, root.child = bits.sum(), terms, np.arange(_BITS), NEW
        return cls(
            slack=1e-14 * condition**2,
            needing=bits + bits @ needs,
            dropping=Elimination.of(matrix, coef, 0.0, starts, work, stable),
            fixing=Elimination.of(r.T @ r, r.T @ along, float(along @ along), starts, work, stable),
            path=path,
            best_rss=np.full((terms + 1, kept), np.inf),
            best_members=np.zeros((terms + 1, kept), np.int64),
            work=work,
        )

    def found(self) -> Array:
        """Return the subsets in the heaps, as marks over the terms."""
        members = self.best_members[np.isfinite(self.best_rss)]
        return members[:, None] >> np.arange(len(self.needing)) & 1 == 1
