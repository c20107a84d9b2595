"""Finding the candidate subsets: exactly within a budget, and by a beam search beyond it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._shared.numeric import Array
from . import beam
from .residuals import residuals
from .units import Units

BUDGET = 20_000_000_000  # multiply-adds for one level: a count, so that speed changes no result
MOST_TERMS = 60  # beyond this the exact search is not tried
LISTED = 8  # up to this many terms, listing every subset is quicker than compiling a search
_SLICE = 1_000_000_000  # work between looks at whether to stop


class Candidates(NamedTuple):
    """Subsets as marks over the units, their shortfalls, and whether the best are surely in."""

    subsets: Array
    short: Array
    exact: bool


def search(
    x: Array,
    target: Array,
    units: Units,
    n_best: int,
    importance: Callable[[], Array],
    accepts: Callable[[Array, Array], bool],
    checkpoint: Callable[[], None],
) -> Candidates:
    """Return the candidates. `importance` and `accepts` serve the beam search."""
    independent = x.shape[0] >= x.shape[1]
    subsets, exact = np.ones((int(independent), len(units.names)), bool), False
    if independent and (~units.forced).sum() <= MOST_TERMS:
        subsets, exact = _branch(x, target, units, n_best, checkpoint)
    short = residuals(x, target, units.marks(subsets))
    if exact:
        return Candidates(subsets, short, True)
    found, left = beam.search(x, target, units, n_best, importance(), accepts, checkpoint)
    subsets, short = np.vstack([subsets, found]), np.vstack([short, left])
    once = distinct(subsets)
    return Candidates(subsets[once], short[once], False)


def distinct(subsets: Array) -> list[int]:
    """Return a place of each distinct subset."""
    return list({subset.tobytes(): place for place, subset in enumerate(subsets)}.values())


def _branch(
    x: Array, target: Array, units: Units, n_best: int, checkpoint: Callable[[], None]
) -> tuple[Array, bool]:
    """Search exactly within the budget, with the forced units projected out."""
    free = np.flatnonzero(~units.forced)
    if len(free) <= LISTED:
        subsets = np.tile(units.forced, (2 ** len(free), 1))
        subsets[:, free] = np.arange(len(subsets))[:, None] >> np.arange(len(free)) & 1
        return subsets[~(units.lacking(subsets) & subsets).any(axis=1)], True

    from .branch import advance
    from .tree import Tree

    needed = np.bincount(units.needs[:, 0], minlength=len(units.names))
    terms = free[np.argsort(needed[free], kind="stable")]
    base = np.flatnonzero(units.marks(units.forced))
    places = np.concatenate([np.flatnonzero(units.owner == term) for term in terms])
    r: Any = np.linalg.qr(np.column_stack([x[:, base], x[:, places], target]), mode="r")
    r = r[len(base) : len(base) + len(places), len(base) :]
    tree = Tree.of(r[:, :-1], r[:, -1], units.widths[terms], units.needs_among(terms), n_best)
    depth, length = 0, tree.dropping.matrix.shape[1]  # the multiply-adds in a unit of work
    while depth >= 0 and tree.work[0] * length < BUDGET:
        checkpoint()
        depth = advance(tree, depth, tree.work[0] + min(_SLICE, BUDGET) // length)
    found = tree.found()
    subsets = np.tile(units.forced, (len(found), 1))
    subsets[:, terms] = found
    return subsets, depth < 0
