"""Joining the draws of m imputed copies, so that they have Rubin's (1987) variance.

That variance is W + (1 + 1 / m) B, with W the mean within the copies and B that between them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._shared.expansion import Slopes
from .._shared.numeric import Array
from .actions import posterior_action
from .moments import Basis, Moments


def _stretch(copies: int) -> float:
    """Return the factor that turns the (1 - 1 / m) B of draws merely stacked into (1 + 1 / m) B."""
    return ((copies + 1) / (copies - 1)) ** 0.5


def stretched(by_copy: Sequence[Array]) -> Array:
    """Return the copies' draws one after another, with their means moved that much apart."""
    means = np.array([each.mean(axis=0) for each in by_copy])
    moves = (_stretch(len(by_copy)) - 1) * (means - means.mean(axis=0))
    return np.vstack([own + move for own, move in zip(by_copy, moves, strict=True)])


def of_copy(draws: Array, place: int, copies: int) -> Array:
    """Return one copy's draws as they were before that."""
    own = np.array_split(draws, copies)[place]
    return own - (1 - 1 / _stretch(copies)) * (own.mean(axis=0) - draws.mean(axis=0))


def joined(
    basis: Basis, x: Array, by_copy: Sequence[Moments], between: Sequence[Array]
) -> tuple[Moments, Array | None]:
    """Return one level's statistics, and any slopes between groups, for all copies together.

    Each copy gives draws of its full action, which `basis` measures by the mean of the copies' Gram
    matrices. `x` has the first copy's columns. What the lines miss of Q is carried over.
    """
    every = np.ones(len(basis.spread), bool)
    lines = [posterior_action(*pair, every) for pair in zip(basis.copies, by_copy, strict=True)]
    coef = stretched(lines)

    standard, offset = coef * basis.spread, 0.0
    if basis.intercept is not None:
        standard[:, basis.intercept] += coef @ basis.centre
        offset = float(standard[:, basis.intercept].mean())
        standard[:, basis.intercept] -= offset
    mean = basis.columns @ standard.mean(axis=0)
    deviations = standard @ basis.columns.T - mean
    curved = np.concatenate([each.squares - (each.deviations**2).sum(axis=1) for each in by_copy])
    moments = Moments(
        fitted=by_copy[0].fitted + x @ (coef.mean(axis=0) - lines[0].mean(axis=0)),
        offset=offset,
        mean=mean,
        rss=float(np.mean([each.rss for each in by_copy])),
        deviations=deviations,
        cross=np.concatenate([each.cross for each in by_copy]),
        squares=(deviations**2).sum(axis=1) + curved.clip(0),
        slopes=Slopes.of(coef),
    )
    return moments, stretched(between) if between else None
