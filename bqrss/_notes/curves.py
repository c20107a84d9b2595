"""What a fit must say of curves: those that want more degrees of freedom, and those it lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._analysis.misfits import Misfit, misfits
from .._design import codes
from .._shared.errors import listing
from .note import Note

_MOST_TRIED = 100  # columns, beside those that are selected


def _misfits(res: Fit, terms: list[str]) -> dict[str, Misfit]:
    if res.design.instruments:  # the scores have mean 0 given the instruments alone
        return {}
    return misfits(res.design, res.checkable, res.repetition, terms)


def _code(res: Fit, line: str) -> str:
    """Return a term as it goes inside s()."""
    if line in res.design.frame.columns:
        return line if line.isidentifier() else f"`{line}`"
    return line[2:-1] if line.startswith("I(") else line


def too_stiff(res: Fit) -> Iterator[Note]:
    """Say which curves cannot follow the data."""
    if res.matrix.curves and (found := _misfits(res, list(res.matrix.curves.values()))):
        finer = (f"s({_code(res, line)}, df={each.df})" for line, each in found.items())
        yield Note(
            f"The data want more degrees of freedom than the curves in {listing(found)} have, so "
            f"their bands may be too narrow. Try {listing(finer)}; for a jump, add a term for it."
        )


def to_try(res: Fit) -> str:
    """Return advice that names the curves that the data want most, if they want any."""
    if codes.were_found(res.design):  # a curve would bend to reach the code
        return "First check the repeated value that stands apart, which may be the cause. "
    matrix = res.matrix
    tried = res.subsets.any(axis=0) | (np.arange(len(matrix.names)) < _MOST_TRIED)
    terms = dict.fromkeys(np.array(matrix.terms, object)[tried & ~matrix.curved])
    lines = [
        term
        for term in terms
        if len(matrix.factors[term]) == 1
        and term not in matrix.curves.values()
        and "**" not in term
    ]
    found = [f"s({_code(res, line)})" for line in _misfits(res, lines)][:3]
    return f"Try {' + '.join(found)} in the formula. " if found else ""
