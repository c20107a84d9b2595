"""Finding the candidate subsets: exactly within a budget, and after a prescreen beyond it."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numeric import Array

BUDGET = 300_000_000_000  # multiply-adds for one level: a count, so that speed changes no result
MOST_TERMS = 60  # beyond this the exact search is not tried
LISTED = 8  # up to this many terms, listing every subset is quicker than compiling a search
PRESCREEN = 35  # the paper's number of columns to keep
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
    from .branch import advance
    from .tree import Tree

    terms = np.flatnonzero(free)[np.argsort(units.needs[free].sum(axis=1), kind="stable")]
    base = np.flatnonzero(units.marks(units.forced))
    places = np.concatenate([np.flatnonzero(units.columns[term]) for term in terms])
    r: Any = np.linalg.qr(np.column_stack([x[:, base], x[:, places], target]), mode="r")
    r = r[len(base) : len(base) + len(places), len(base) :]
    widths, needs = units.columns[terms].sum(axis=1), units.needs[np.ix_(terms, terms)]
    tree = Tree.of(r[:, :-1], r[:, -1], widths, needs, n_best)
    depth, length = 0, tree.dropping.matrix.shape[1]  # the multiply-adds in a unit of work
    while depth >= 0 and tree.work[0] * length < BUDGET and not stopped.is_set():
        depth = advance(tree, depth, tree.work[0] + min(_SLICE, BUDGET) // length)
    found = tree.found()
    subsets = np.tile(units.forced, (len(found), 1))
    subsets[:, terms] = found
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
