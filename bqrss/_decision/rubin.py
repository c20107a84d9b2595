"""Joining the draws of m imputed copies, so that they have Rubin's (1987) variance and tails.

That variance is W + (1 + 1 / m) B, with W the mean within the copies and B that between them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._shared.expansion import Slopes
from .._shared.numeric import Array
from .actions import posterior_action
from .moments import Basis, Moments

_FEWEST_DEGREES = 5  # with fewer, a few draws would rule the variance


def missing_information(draws: Array, copies: int) -> Array:
    """Return the share of each column's variance that is between the copies, given joined draws."""
    between = np.var([each.mean(axis=0) for each in np.array_split(draws, copies)], axis=0)
    total = draws.var(axis=0)
    return between / np.where(total == 0, 1, total)


def degrees(share: float, copies: int) -> float:
    """Return Rubin's degrees of freedom, given that share."""
    return (copies - 1) / max(share, 1e-6) ** 2


def _stretches(by_copy: Sequence[Array]) -> Array:
    """Return the factors on a copy's distance from the mean of all, one for each of its draws.

    Draws that are merely joined have (1 - 1 / m) B. Student's factors on this part alone, with
    (m - 1) / share degrees of freedom, add as much variance as his tails would to the whole.
    """
    from scipy.special import chdtri

    m, count = len(by_copy), min(map(len, by_copy))
    between = (1 + 1 / m) * np.var([each.mean(axis=0) for each in by_copy], axis=0, ddof=1)
    within = np.mean([each.var(axis=0) for each in by_copy], axis=0)
    share = (between / (between + within).clip(1e-300)).max()
    own = max(degrees(share, m) * share, _FEWEST_DEGREES)
    ranks = np.random.default_rng(0).permutation(count)  # the same at every level
    return np.sqrt((m + 1) / (m - 1) * own / chdtri(own, (ranks + 0.5) / count))


def _joined(by_copy: Sequence[Array], stretches: Array) -> Array:
    means = np.array([each.mean(axis=0) for each in by_copy])
    apart = means - means.mean(axis=0)
    pairs = zip(by_copy, apart, strict=True)
    return np.vstack(
        [own + np.outer(np.resize(stretches, len(own)) - 1, gap) for own, gap in pairs]
    )


def joined(
    basis: Basis, x: Array, by_copy: Sequence[Moments], between: Sequence[Array]
) -> tuple[Moments, Array | None]:
    """Return one level's statistics, and any slopes between groups, for all copies together.

    Each copy gives draws of its full action, which `basis` measures by the mean of the copies' Gram
    matrices. `x` has the first copy's columns. What the lines miss of Q is carried over.
    """
    every = np.ones(len(basis.spread), bool)
    lines = [posterior_action(*pair, every) for pair in zip(basis.copies, by_copy, strict=True)]
    stretches = _stretches(lines)
    coef = _joined(lines, stretches)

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
    return moments, _joined(between, stretches) if between else None
