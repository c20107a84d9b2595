"""Intervals and simultaneous probabilities from draws.

With a `Pooling` the draws are those of imputed copies, and each column has Rubin's t distribution.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from .._shared.arguments import flag, fraction
from .._shared.numeric import Array, row_blocks
from .pooling import Pooling, within_copies
from .unbounded import is_known, is_unbounded, means, shown

LEAST_COVERAGE = 0.85  # of the all-terms coefficient, by an unmarked 95% interval of a subset


def interval(
    draws: Array, alpha: float, hpd: bool = False, pooling: Pooling | None = None
) -> Array:
    """Return the lower and upper ends for each column: equal-tailed, or the shortest."""
    alpha, hpd = fraction("alpha", alpha), flag("hpd", hpd)
    if draws.ndim != 2:
        return _without_bounds(_ends(draws, alpha, hpd, pooling), draws)
    bounds = np.zeros((2, draws.shape[1]))
    for some in _nonzero_columns(draws):
        bounds[:, some] = _ends(draws[:, some], alpha, hpd, pooling)
    return _without_bounds(bounds, draws)


def _without_bounds(ends: Array, draws: Array) -> Array:
    """Return the ends, with infinite ones where the draws are unbounded."""
    loose = is_unbounded(draws)
    return np.array([np.where(loose, -np.inf, ends[0]), np.where(loose, np.inf, ends[1])])


def sds(draws: Array) -> Array:
    """Return each column's sd."""
    found = np.zeros(draws.shape[1])
    for some in _nonzero_columns(draws):
        found[some] = draws[:, some].std(axis=0, ddof=1)
    return shown(found)


def _nonzero_columns(draws: Array) -> list[Array]:
    """Return them in blocks. A subset leaves most of thousands at 0, and all would fill memory."""
    used = np.flatnonzero(draws.any(axis=0))
    return [used[part] for part in row_blocks(len(used), len(draws))]


def _ends(draws: Array, alpha: Any, hpd: bool, pooling: Pooling | None) -> Array:
    if pooling:
        half = pooling.reach(pooling.shares(draws), alpha) * draws.std(axis=0, ddof=1)
        return draws.mean(axis=0) + np.array([-half, half])
    ordered = np.sort(draws, axis=0)
    if not hpd:
        return np.array([_quantile(ordered, level) for level in (alpha / 2, 1 - alpha / 2)])
    inside = math.ceil((1 - alpha) * len(draws))
    start = (ordered[inside - 1 :] - ordered[: len(draws) - inside + 1]).argmin(axis=0)
    return np.take_along_axis(ordered, np.array([start, start + inside - 1]), axis=0)


def _quantile(ordered: Array, level: float) -> Array:
    """Return `np.quantile` of sorted draws, which would take longer than their sorting did."""
    place = level * (len(ordered) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    return np.where(np.isnan(ordered[-1]), np.nan, below + (above - below) * (place % 1))


def simultaneous(draws: Array, alpha: float, pooling: Pooling | None) -> Array:
    """Return ends as (end, level, column) that hold a column's values at all levels at once.

    `draws` is (draw, level, column). The band is mean +- c sd, where c is the 1 - alpha quantile of
    the largest |t| over the levels. It is never inside a level's own interval.

    Over copies, c is found within them, and each level's interval leaves out the probability of
    a |t| beyond it.
    """
    if pooling:
        within = within_copies(draws, pooling.copies)
        sd = within.std(axis=0, ddof=1)
        c = simultaneous(within, alpha, None)[1] / np.where(sd > 0, sd, 1)
        return _ends(draws, np.minimum(2 * pooling.below(0.0, -c), alpha), False, pooling)
    mean, sd, own = draws.mean(axis=0), draws.std(axis=0, ddof=1), interval(draws, alpha)
    size = np.nan_to_num(np.abs(draws - mean) / np.where((sd > 0) & is_known(draws), sd, np.inf))
    half = np.quantile(size.max(axis=1), 1 - alpha, axis=0) * sd
    return np.array([np.minimum(mean - half, own[0]), np.maximum(mean + half, own[1])])


def shifted(subset: Array, full: Array) -> Array:
    """Mark the columns whose 95% interval in a subset holds too little of the all-terms posterior.

    That share is the interval's chance of covering the coefficient that a reader takes it for. It
    falls if leaving terms out has moved the estimate, and if it has narrowed the interval.
    """
    lower, upper = interval(subset, 0.05)
    rounding = 1e-9 * np.abs(full).mean(axis=0)
    inside = (lower - rounding <= full) & (full <= upper + rounding)
    return (inside.mean(axis=0) < LEAST_COVERAGE) & is_known(full)


def bands(x: Array, coef: Array, alpha: float, pooling: Pooling | None) -> Array:
    """Return the interval of x @ coef for each row of x, as (row, end)."""
    bounds = [
        interval(coef @ x[rows].T, alpha, pooling=pooling).T
        for rows in row_blocks(len(x), len(coef))
    ]
    return np.vstack(bounds) if bounds else np.empty((0, 2))


def describe(
    draws: Array, alpha: float, pooling: Pooling | None = None, estimates: Array | float = np.nan
) -> pd.DataFrame:
    """Return the mean, sd, interval and P(> 0) of each column; if unbounded, its estimate."""
    mean, sd = means(draws, estimates), shown(draws.std(axis=0, ddof=1))
    lower, upper = interval(draws, alpha, pooling=pooling)
    positive = (draws > 0).mean(axis=0) + 0.5 * (draws == 0).mean(axis=0)
    if pooling:
        t = mean / np.where(sd > 0, sd, np.inf)
        positive = np.where(sd > 0, pooling.below(pooling.shares(draws), t), positive)
    return pd.DataFrame(
        {
            "coef": mean,
            "sd": sd,
            "lower": lower,
            "upper": upper,
            "prob_positive": np.where(np.isfinite(lower), positive, np.nan),
        }
    )


def largest_departure(draws: Array) -> tuple[Array, float]:
    """Return the largest |t| over the columns, for each draw about the mean and for 0.

    The share of draws at least as far out as 0 is the level at which a simultaneous band just
    reaches 0. Unlike a quadratic form, this holds up when the columns are nearly collinear.

    A column that the horseshoe seldom holds has a tiny sd, and its few other draws would rule the
    maximum. So the unit is at least sqrt(m4 / 3 m2), in the central moments. That is the sd of
    normal draws, and of a mixture with a spike that of the draws outside the spike.
    """
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    sd = np.where(sd > 0, sd, np.inf)
    kurtosis = np.mean(np.square(np.square((draws - mean) / sd)), axis=0)
    sd = sd * np.sqrt(np.maximum(kurtosis / 3, 1))
    of_draws = np.abs((draws - mean) / sd).max(axis=1, initial=0)
    return of_draws, float(np.abs(mean / sd).max(initial=0))
