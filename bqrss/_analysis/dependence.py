"""Checks of the residuals for dependence: between neighbours, over time and within groups."""

from __future__ import annotations

import numpy as np

from .._design.design import Design
from .._design.sampling.groups import Factor
from .._shared.numeric import Array, group_sums, normal_scores

_ALIKE = 0.1  # a lesser correlation of neighbours narrows an interval by under a tenth
_ALIKE_LEVEL = 1e-3
_SORTED = 0.75  # the share of the response's steps that go one way, past which it counts as sorted
_UNIT_ROOT = 20, 26, 32  # T (1 - rho) passes these in 1 of 20 walks, on 1, 2 or more columns
_PERSISTENT = 0.7  # a short series passes those at any rho, and this spares it
_VARYING_LEVEL, _VARYING = 1e-3, 1.25  # the level of that test, and the least ratio of sds to name


def neighbours_alike(design: Design, fitted: Array) -> float:
    """Return the correlation of the signs of successive residuals, or 0 if it is no matter.

    Under a true quantile the signs of independent rows are independent, whatever their spreads.
    Rows that are sorted by the response, even within groups, have like signs for that reason alone.
    """
    from scipy.stats import hypergeom

    response = design.response
    steps = np.sign(np.diff(response.recorded()))
    under = (response.residuals(fitted) <= 0) | response.on_line(fitted)
    first, second = under[:-1], under[1:]
    if (
        abs(steps.sum()) > (2 * _SORTED - 1) * np.abs(steps).sum()
        or first.std() * second.std() == 0
    ):
        return 0.0
    chance = hypergeom.sf((first & second).sum() - 1, len(first), first.sum(), second.sum())
    correlation = float(np.corrcoef(first, second)[0, 1])
    return correlation if chance < _ALIKE_LEVEL and correlation > _ALIKE else 0.0


def unit_root(design: Design, fitted: Array, slopes: int) -> float:
    """Return the correlation of successive dates' mean residuals, or 0 if they plainly fade."""
    assert design.survey is not None
    dates, residuals = design.survey.clusters, design.response.residuals(fitted)
    means = np.bincount(dates, residuals * design.weights) / np.bincount(dates, design.weights)
    means -= means.mean()
    correlation = float(means[1:] @ means[:-1]) / max(float(means[:-1] @ means[:-1]), 1e-300)
    critical = _UNIT_ROOT[min(max(slopes, 1), len(_UNIT_ROOT)) - 1]
    wanders = correlation > _PERSISTENT and len(means) * (1 - correlation) < critical
    return min(correlation, 1.0) if wanders else 0.0


def varying_slope(
    design: Design, factor: Factor, fitted: Array, columns: Array
) -> tuple[str, float] | None:
    """Return the marked column whose scores agree most within groups, if that is beyond chance.

    With it comes the ratio of the sds of their sum, with the groups as clusters and without. If the
    rows are independent, the scores' signs could as well be flipped, which gives the null moments.
    """
    from scipy.special import chdtrc

    weights, codes, count = design.dependence.loss[:, None], factor.codes, len(factor)
    sizes = group_sums(codes, weights, count)

    def within(values: Array) -> Array:
        return values - (group_sums(codes, weights * values, count) / sizes)[codes]

    places = np.flatnonzero(columns)
    x = within(design.matrix.x[:, places])
    varies = x.std(axis=0) > 1e-6 * np.abs(design.matrix.x[:, places]).mean(axis=0)
    if not varies.any():
        return None
    residuals = within(normal_scores(design.response.residuals(fitted))[:, None])
    scores = x[:, varies] * residuals * weights

    # Centring within a group of n rows leaves its residuals n - 1 degrees of freedom.
    rows = np.bincount(codes)[:, None]
    squares = group_sums(codes, scores**2, count) * rows / np.maximum(rows - 1, 1)
    expected, variance = squares.sum(axis=0), 2 * (squares**2).sum(axis=0)
    ratios = (group_sums(codes, scores, count) ** 2).sum(axis=0) / expected.clip(1e-300)
    degrees = 2 * expected**2 / variance.clip(1e-300)
    plain = chdtrc(degrees, ratios * degrees) < _VARYING_LEVEL / len(ratios)
    worst = int(np.argmax(ratios * plain))
    if not plain[worst] or ratios[worst] < _VARYING**2:
        return None
    return design.matrix.names[places[varies][worst]], float(np.sqrt(ratios[worst]))
