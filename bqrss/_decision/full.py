"""The one route to the full action: least squares, from where the draws' own slopes leave off.

    slopes = own + V C' (C V C')^+ (U'Q - C own)

C has the columns' coordinates, and `own` is 0 for draws without slopes of their own. With
independent columns neither `own` nor V matters, and this is the paper's projection. With more
columns than rows they choose among the lines that fit alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._shared.expansion import Slopes
from .._shared.numeric import Array
from .moments import Basis, Moments

_ROUNDS = 30  # of the fixed point; every round gives lines that fit alike
_ROUNDING = 1e-9  # a remainder under this share of U'Q is none, so that a slope of 0 stays 0


def with_slopes(
    basis: Basis, levels: Iterable[Moments], own: Iterable[Slopes | None]
) -> Iterator[Moments]:
    """Yield each level's statistics with the slopes of its full action."""
    columns = basis.columns * basis.spread
    images: dict[int, Array] = {}  # C times each part of `own`, which the levels share
    inverse = None
    for moments, slopes in zip(levels, own, strict=True):
        left = coordinates = moments.mean + moments.deviations
        for part, factors in zip(slopes.parts, slopes.mix, strict=True) if slopes else ():
            if id(part) not in images:
                images[id(part)] = part @ columns.T
            left = left - factors[:, None] * images[id(part)]
        if basis.intercept is not None:  # it is orthogonal to the others, and is fitted last
            constant = basis.columns[:, basis.intercept]
            left = left - np.outer(left @ constant, constant) / (constant @ constant)
        if slopes is None or np.abs(left).max() > _ROUNDING * np.abs(coordinates).max():
            if inverse is None or not basis.full_rank:
                inverse = _inverse(basis, left) / basis.spread
            rest = left @ inverse
            slopes = slopes.plus(rest) if slopes else Slopes.of(rest)
        yield replace(moments, slopes=slopes)


def _inverse(basis: Basis, left: Array) -> Array:
    """Return (C V C')^+ C V, for the V under which these draws are most likely.

    The slopes of least norm would spread each effect over all the columns, and predict badly. So
    slope j is taken for N(0, v_j), and the draws choose the v_j (Wipf and Nagarajan, 2010). A focus
    keeps a wide prior.
    """
    columns = basis.columns
    if basis.full_rank:
        return np.linalg.pinv(columns, rcond=1e-11).T
    root = np.linalg.qr(left, mode="r") / len(left) ** 0.5
    variances = np.ones(columns.shape[1])
    for _ in range(_ROUNDS):
        solved = np.linalg.solve((columns * variances) @ columns.T, columns)
        inverse = solved * variances
        variances = np.sqrt(((root @ inverse) ** 2).sum(axis=0) / (solved * columns).sum(axis=0))
        variances = (variances / (variances.max() or 1.0)).clip(1e-10)
        variances[basis.in_focus] = 100.0
    return inverse
