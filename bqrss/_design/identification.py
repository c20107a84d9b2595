"""Whether the other terms leave a term any variation of its own."""

from __future__ import annotations

from collections import Counter

import numpy as np

from . import aliasing
from .design import Matrix, spelling


def determining(matrix: Matrix, name: str) -> list[str]:
    """Return the terms from which a term or a column follows exactly, whichever came first.

    Some of a term's columns may be set aside, as for empty cells, if its others are identified.
    """

    def named(column: str, term: str) -> bool:
        return spelling(name) in (spelling(column), spelling(term))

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
    """More columns than rows make up anything. So try each factor, and all 0/1 columns together."""
    terms, x = np.array(matrix.terms), matrix.x
    others = (terms != terms[j]) & (np.arange(len(terms)) != matrix.intercept)
    blocks = [terms == term for term, count in Counter(terms[others]).items() if count > 1]
    for block in (*blocks, others & ((x == 0) | (x == 1)).all(axis=0)):
        if 0 < block.sum() < len(x) / 2 and aliasing.spans(x[:, block], x[:, j]):
            return terms[block].tolist()
    return []
