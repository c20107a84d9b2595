"""How far the other variables determine a column with holes, in the rows that have it.

Where two columns are missing together, each is redrawn given the other. So they move slowly if
they are closely bound, and never if one was made of the other.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._shared.numeric import Array
from .covariates import standardised
from .terms import EXACT, Search, evaluated
from .variables import Variable

_ROWS, _ROWS_A_COLUMN = 2000, 5  # suffice to judge a bond
_FEWEST_UNLIKE = 10  # rows off a column's commonest value; fewer may be fitted exactly by chance


class Bond(NamedTuple):
    """A column and another variable, with the number of rows that lack both.

    `free` is the column's variance given all others, over that given all but this one. It is 0 if
    the column is an exact function of the others, and needs this one.
    """

    name: str
    other: str
    rows: int
    free: float


def of(design: Design, variables: Sequence[Variable]) -> Iterator[Bond]:
    """Yield the exact bonds, and those between columns that are missing together.

    They are judged on the complete rows if those are enough, since stand-ins blur them.
    """
    complete, rng = np.all([each.known for each in variables], axis=0), np.random.default_rng(0)
    enough = _ROWS_A_COLUMN * design.matrix.x.shape[1]
    for own in variables:
        rows = np.flatnonzero(complete if complete.sum() >= enough else own.known)
        rows = rng.permutation(rows)[: max(_ROWS, enough)]
        yield from _of_one(design, own, variables, rows)


def _of_one(
    design: Design, own: Variable, variables: Sequence[Variable], rows: Array
) -> Iterator[Bond]:
    others, codes = own.others(design.matrix.x, variables)[rows], own.codes[rows]
    if len(rows) - np.bincount(codes).max() < _FEWEST_UNLIKE:
        return
    target = own.support.values[:, None] if own.support else np.eye(len(own.values))
    y, search = standardised(target[codes])[:, 1:], Search(others, np.ones(len(rows), bool))
    terms = search.terms(standardised(others), y, np.ones(len(rows)))
    reads = [set(), *own.reads, *(set().union(*(own.reads[p.column] for p in t)) for t in terms)]
    x = standardised(others, evaluated(terms, others))
    gram, products = x.T @ x + 1e-9 * np.eye(x.shape[1]), x.T @ y

    def variance(residuals: Array) -> float:
        """A number's is taken from the absolute residuals, so that no far-out row rules it."""
        return float(np.abs(residuals).mean() ** 2 if own.support else np.mean(residuals**2))

    def without(*names: str) -> float:
        kept = np.array([each.isdisjoint(names) for each in reads])
        return variance(y - x[:, kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], products[kept]))

    if (left := without()) < EXACT:
        needless: list[str] = []
        for name in sorted(set().union(*reads), reverse=True):
            if without(name, *needless) < EXACT:
                needless.append(name)
            else:
                yield Bond(own.name, name, len(own.rows), 0.0)
        return
    for other in variables:
        if other is own or not (shared := int((~other.known[own.rows]).sum())):
            continue
        # Neighbours along the other column also show a step, which no broken line follows.
        both = other.known[rows]
        steps = np.diff(y[both][np.argsort(other.codes[rows][both], kind="stable")], axis=0)
        least = min(left, variance(steps) / 2) if len(steps) > len(rows) / 2 else left
        yield Bond(own.name, other.name, shared, max(least, EXACT) / without(other.name))
