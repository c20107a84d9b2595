"""The location, the spread and the shape of the quantile function, as sums over its levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._decision.moments import Basis, Moments
from .._shared.expansion import Slopes
from .._shared.numeric import Array

_LEAST_SD = 0.25  # of the levels' mean sd; one in a mass of ties has none, and would get all weight


def contrasts(taus: Array, typical: Array, sds: Array) -> Array:
    """Return the weights of orthogonal summaries of a quantile function, as (level, summary).

    They are the L-moments of 1, of the `typical` quantiles, and of z**2, z**3 and so on, where z is
    the normal quantile. So a change of scale moves the second summary and no later one. A level
    counts by the probability that is nearest to it, over its sd. Each summary's |weights| sum to 1.
    """
    from scipy.special import ndtri

    probability = np.diff(np.concatenate([[0], (taus[1:] + taus[:-1]) / 2, [1]]))
    root = np.sqrt(probability / sds.clip(_LEAST_SD * sds.mean() + 1e-300))[:, None]
    functions = np.vander(ndtri(taus), increasing=True)
    if np.ptp(typical) > 0:
        functions[:, 1] = (typical - typical.mean()) / np.ptp(typical)
    axes, triangle = np.linalg.qr(root * functions)
    weights = root * axes * np.where(np.diag(triangle) < 0, -1, 1)
    return weights / np.abs(weights).sum(axis=0)


def typical_quantiles(basis: Basis, levels: Sequence[Moments]) -> Array:
    """Return the mean over the rows of each level's fitted quantiles."""
    return np.array([np.average(each.fitted, weights=basis.weights) for each in levels])


def weights_of(basis: Basis, taus: Sequence[float], levels: Sequence[Moments]) -> Array:
    """Return those of the location, the spread and the shape. Too few levels leave some at 0."""
    sds = np.array([np.linalg.norm(each.deviations) for each in levels])
    found = contrasts(np.array(taus), typical_quantiles(basis, levels), sds)[:, :3]
    return np.pad(found, ((0, 0), (0, 3 - found.shape[1])))


def combined(basis: Basis, levels: Sequence[Moments], weights: Array) -> Moments:
    """Return the statistics of a weighted sum of the levels' full actions, as if it were a level.

    D is a share of the levels' own loss, so a summary that is 0 but for rounding needs no term.
    """

    def total(name: str, factors: Array = weights) -> Array:
        pairs = zip(factors, levels, strict=True)
        return np.asarray(sum(factor * getattr(each, name) for factor, each in pairs))

    squares = total("squares", np.abs(weights))
    return Moments(
        fitted=np.empty(0),
        offset=float(total("offset")),
        mean=total("mean"),
        rss=0.0,
        deviations=total("deviations"),
        cross=np.zeros_like(squares),
        squares=squares,
        slopes=_slopes(basis, levels, weights),
    )


def _slopes(basis: Basis, levels: Sequence[Moments], weights: Array) -> Slopes:
    """Return the summary's slopes. With more columns than rows, they share the levels' arrays."""
    parts: dict[int, Array] = {}
    mix: dict[int, Array] = {}
    for weight, level in zip(weights, levels, strict=True):
        for part, factors in zip(level.full.parts, level.full.mix, strict=True):
            parts[id(part)], mix[id(part)] = part, mix.get(id(part), 0) + weight * factors
    found = Slopes(tuple(parts.values()), np.array(list(mix.values())))
    return Slopes.of(found.draws(slice(None))) if basis.full_rank else found
