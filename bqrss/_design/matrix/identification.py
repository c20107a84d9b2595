"""Whether the other terms leave a term any variation of its own."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..._shared.regression import stepwise
from . import aliasing
from .terms import READINGS, Matrix


def determining(matrix: Matrix, name: str) -> list[str]:
    """Return the terms from which a term or a column follows exactly, whichever came first.

    Some of a term's columns may be set aside, as for empty cells, if its others are identified.
    """
    labels = [
        *matrix.built,
        *matrix.terms,
        *(t for each in matrix.relations for t in each.values()),
    ]
    match = next((read for read in READINGS if read(name) in map(read, labels)), str)

    def named(column: str, term: str) -> bool:
        return match(name) in (match(column), match(term))

    pairs = zip(matrix.names, matrix.terms, strict=True)
    kept = {column: j for j, (column, term) in enumerate(pairs) if named(column, term)}
    found = []
    for relation in matrix.relations:
        own = {column for column, term in relation.items() if named(column, term)}
        if own & {*kept} or (own and not kept):
            others = [term for column, term in relation.items() if column not in own]
            found += others or ["the fixed effects"] * (len(own) > 1)
    if not found and len(matrix.names) >= len(matrix.x):
        found = [term for j in kept.values() for term in _among_many(matrix, j)]
    return list(dict.fromkeys(found))


def _among_many(matrix: Matrix, j: int) -> list[str]:
    """More columns than rows make up anything, so only some sets of them are tried.

    Those are each term's, those with few values, and the few that forward selection takes.
    """
    terms, x = np.array(matrix.terms), matrix.x
    others = (terms != terms[j]) & (np.arange(len(terms)) != matrix.intercept)
    blocks = [terms == term for term, count in Counter(terms[others]).items() if count > 1]
    values = 1 + np.count_nonzero(np.diff(np.sort(x, axis=0), axis=0), axis=0)
    blocks += [others & (values == 2), others & (values < len(x) / 2)]
    centred = x - x.mean(axis=0)
    blocks.append(stepwise(centred * others, centred[:, j], np.ones(len(x))) != 0)
    for block in blocks:
        if 0 < block.sum() < len(x) / 2 and aliasing.spans(x[:, block], x[:, j]):
            return terms[block].tolist()
    return []
