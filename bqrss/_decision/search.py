"""Finding the candidate subsets: exactly within a budget, and after a prescreen beyond it."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numeric import Array, aligned_zeros

BUDGET = (
    300_000_000_000  # multiply-adds for one level; a count, so that results do not depend on speed
)
MOST_TERMS = 60  # beyond this the exact search is not tried
LISTED = 8  # up to this many terms, listing every subset is quicker than compiling a search
PRESCREEN = 35  # the paper's number of columns to keep
_WORST_CONDITION = 1e4  # beyond this, Gram matrices lose too many digits
_SLICE = 1_000_000_000  # work between looks at whether to stop


@dataclass(frozen=True)
class Units:
    """What enters a subset as a whole: terms, or single columns.

    Attributes
    ----------
    columns : array of bool, (unit, column)
        The columns of each unit. A column of no unit, the intercept, is in every subset.
    needs : array of bool, (unit, unit)
        needs[a, b] if a enters only with b. It is transitive, and false on the diagonal.
    forced : array of bool
        The units in every subset.
    """

    names: tuple[str, ...]
    columns: Array
    needs: Array
    forced: Array

    def marks(self, subsets: Array) -> Array:
        """Return the columns of subsets that are given as marks over the units."""
        return (subsets.astype(np.float32) @ self.columns > 0) | ~self.columns.any(axis=0)


def search(
    x: Array, target: Array, units: Units, n_best: int, importance: Array, stopped: threading.Event
) -> tuple[Array, bool]:
    """Return subsets as marks over the units, and whether the `n_best` of each size are in.

    `importance` scores each column for the prescreen.
    """
    free, found = ~units.forced, []
    if x.shape[0] >= x.shape[1] and free.sum() <= MOST_TERMS:
        subsets, exact = _branch(x, target, units, free, n_best, stopped)
        if exact:
            return subsets, True
        found.append(subsets)
    ranked = np.argsort(-(units.columns * importance).max(axis=1), kind="stable")
    screened = _prescreen(x, units, ranked)
    found += [
        _branch(x, target, units, screened, n_best, stopped)[0],
        _forward_path(x, target, units),
    ]
    return np.unique(np.vstack(found), axis=0), False


def _branch(
    x: Array, target: Array, units: Units, free: Array, n_best: int, stopped: threading.Event
) -> tuple[Array, bool]:
    """Search over the marked units, with the forced ones projected out."""
    if free.sum() <= LISTED:
        subsets = np.tile(units.forced, (2 ** free.sum(), 1))
        subsets[:, free] = np.arange(len(subsets))[:, None] >> np.arange(free.sum()) & 1
        return subsets[~(subsets @ units.needs & ~subsets).any(axis=1)], True
    from scipy.linalg import solve_triangular

    from . import branch

    terms = np.flatnonzero(free)[np.argsort(units.needs[free].sum(axis=1), kind="stable")]
    base = np.flatnonzero(units.marks(units.forced))
    places = np.concatenate([np.flatnonzero(units.columns[term]) for term in terms])
    r: Any = np.linalg.qr(np.column_stack([x[:, base], x[:, places], target]), mode="r")
    count, p = len(terms), len(places)
    r, along = r[len(base) : len(base) + p, len(base) : -1], r[len(base) : len(base) + p, -1]
    r, along = r / np.linalg.norm(r, axis=0), along / (np.linalg.norm(along) or 1.0)
    inverse, condition = solve_triangular(r, np.eye(p)), float(np.linalg.cond(r))
    stable, width = condition > _WORST_CONDITION, -(-p // 8) * 8
    sides = aligned_zeros((2, 4, p + 1, width))
    for side, factor in ((branch.DROPPING, inverse), (branch.FIXING, r.T)):
        sides[side, branch.MATRIX, :p, :p] = factor if stable else factor @ factor.T
        sides[side, branch.DIAGONAL, 0, :p] = (factor**2).sum(axis=1)
        sides[side, branch.COEF, 0, :p] = along if stable else factor @ along
    kept, bits = min(n_best, math.comb(count, count // 2)), 1 << np.arange(count, dtype=np.int64)
    tree = branch.Tree(
        stable=stable,
        slack=1e-14 * condition**2,
        starts=np.append(0, np.cumsum(units.columns[terms].sum(axis=1))).astype(np.int64),
        needing=bits + bits @ units.needs[np.ix_(terms, terms)],
        sides=sides,
        rss=np.pad([[0.0], [along @ along]], ((0, 0), (0, p))),
        order=np.tile(np.arange(count, dtype=np.int64), (count + 1, 1)),
        cost=np.zeros((count + 1, count)),
        node=np.zeros((count + 1, 6), np.int64),
        best=np.full((count + 1, kept), np.inf),
        subsets=np.zeros((count + 1, kept), np.int64),
    )
    tree.node[0, [branch.FREE, branch.CURSOR, branch.MEMBERS]] = count, -1, bits.sum()
    depth, spent = 0, 0
    while depth >= 0 and spent * width < BUDGET and not stopped.is_set():
        depth, work = branch.advance(tree, depth, min(_SLICE, BUDGET) // width)
        spent += work
    members = tree.subsets[np.isfinite(tree.best)]
    subsets = np.tile(units.forced, (len(members), 1))
    subsets[:, terms] = members[:, None] & bits != 0
    return subsets, depth < 0


def _independent(x: Array) -> bool:
    return x.shape[1] <= len(x) and np.linalg.matrix_rank(x, 1e-7 * np.abs(x).max()) == x.shape[1]


def _prescreen(x: Array, units: Units, ranked: Array) -> Array:
    """Keep the most important units, with those that they need (supplement D)."""
    chosen = units.forced.copy()
    for unit in ranked:
        trial = chosen | units.needs[unit]
        trial[unit] = True
        if (trial & ~units.forced).sum() <= PRESCREEN and _independent(x[:, units.marks(trial)]):
            chosen = trial
    return chosen & ~units.forced


def _forward_path(x: Array, target: Array, units: Units) -> Array:
    """Add the best unit again and again, so that sizes past the prescreen have a candidate."""
    chosen, rest = units.forced.copy(), np.column_stack([x, target])
    path, lengths = [chosen.copy()], np.linalg.norm(x, axis=0)
    entering = units.marks(chosen)
    while True:
        q = np.linalg.qr(rest[:, :-1][:, entering])[0]
        rest -= q @ (q.T @ rest)
        left = np.linalg.norm(rest[:, :-1], axis=0)
        spanned = left <= 1e-8 * lengths
        gains = units.columns @ (rest[:, -1] @ rest[:, :-1] / np.where(spanned, np.inf, left)) ** 2
        room = units.columns.sum(axis=1) <= len(x) - units.marks(chosen).sum()
        ready = (
            ~chosen
            & room
            & ~units.needs[:, ~chosen].any(axis=1)
            & ~units.columns[:, spanned].any(axis=1)
        )
        if not ready.any():
            return np.array(path)
        unit = np.flatnonzero(ready)[gains[ready].argmax()]
        chosen[unit], entering = True, units.columns[unit]
        path.append(chosen.copy())
