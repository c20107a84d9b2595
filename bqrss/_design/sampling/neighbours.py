"""Whether rows depend on their neighbours, judged before any sampling from a rough median line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._shared.constants import ALIKE, ALIKE_LEVEL, STRETCH_ROWS, STRETCHES
from ..._shared.numeric import Array, group_sums
from ..._shared.regression import stepwise

_RUNS, _RUN = 400, 25  # of neighbours; so many rows show any correlation that matters
_REWEIGHTINGS = 3
_SORTED = 0.75  # the share of the response's steps that go one way, past which it may be sorted
_TURNING_LEVEL = 0.01  # of the test that tells a trend from such sorting


def are_alike(
    x: Array,
    y: Array,
    order: Array,
    groups: Sequence[Array],
    clusters: Sequence[Array],
    dated: bool,
) -> bool:
    """Say whether successive rows in this order lie on one side of the line beyond chance.

    The signs of independent rows are independent, whatever their spreads. Unless the order is
    `dated` they are centred in stretches, since rows that are merely sorted have signs that drift.
    The effects of the `groups` are removed. Neighbours within one of the `clusters` are allowed
    for already, and a row that is written out twice counts once.
    """
    from scipy.special import ndtr

    if len(order) > _RUNS * _RUN:
        starts = np.linspace(0, len(order) - _RUN, _RUNS).astype(np.int64)
        order = order[np.add.outer(starts, np.arange(_RUN)).ravel()]
    repeats = np.flatnonzero(np.diff(y[order]) == 0)
    repeats = repeats[(x[order[repeats]] == x[order[repeats + 1]]).all(axis=1)]
    order = np.delete(order, repeats + 1)
    apart = np.ones(len(order) - 1, bool)
    for codes in clusters:
        apart &= np.diff(codes[order]) != 0
    if apart.sum() < len(order) / 2:
        return False

    x_within, y_within = _within(x, order, groups), _within(y[:, None], order, groups)[:, 0]
    residuals = _residuals(x_within, y_within)
    if not dated and _sorted_by_response(y[order], y_within - residuals):
        return False
    stretches = 1 if dated else np.clip(len(order) // STRETCH_ROWS, 1, STRETCHES)
    parts = np.array_split(np.sign(residuals), stretches)
    centred = np.concatenate([each - each.mean() for each in parts])
    products = (centred[1:] * centred[:-1])[apart]
    covariance = products.mean() + len(parts) / len(order)  # the centring's bias is undone
    return bool(covariance > ALIKE and ndtr(-covariance * len(products) ** 0.5) < ALIKE_LEVEL)


def _sorted_by_response(y: Array, fitted: Array) -> bool:
    """Say whether the rows are sorted by the response, if only within groups.

    A response with a trend looks so too. But sorting leaves the rows' fitted values independent
    about a smooth curve, and in a series those move smoothly as well. Ties may have another order.
    """
    steps = np.sign(np.diff(y))
    one_way = abs(steps.sum()) > (2 * _SORTED - 1) * np.abs(steps).sum()
    return bool(one_way) and not _seldom_turns(fitted[1:][steps != 0])


def _seldom_turns(values: Array) -> bool:
    """Make the turning-point test. Of n independent values 2 / 3 turn, with variance 8 n / 45."""
    from scipy.special import ndtr

    steps = np.sign(np.diff(values))
    turns = np.diff(steps[steps != 0]) != 0
    shortfall = turns.sum() - 2 / 3 * len(turns)
    return bool(ndtr(shortfall / np.sqrt(8 / 45 * max(len(turns), 1))) < _TURNING_LEVEL)


def between_dates(residuals: Array, dates: Array, weights: Array) -> float:
    """Return the correlation of successive dates' mean residuals, held between 0 and 1."""
    means = np.bincount(dates, residuals * weights) / np.bincount(dates, weights)
    means -= means.mean()
    return float(np.clip(means[1:] @ means[:-1] / (means[:-1] @ means[:-1] + 1e-300), 0, 1))


def persistence(x: Array, y: Array, dates: Array, groups: Sequence[Array]) -> float:
    """Return that correlation for the rough line, within the groups."""
    within = _within(np.column_stack([x, y]), np.arange(len(y)), groups)
    return between_dates(_residuals(within[:, :-1], within[:, -1]), dates, np.ones(len(y)))


def _within(values: Array, rows: Array, groups: Sequence[Array]) -> Array:
    """Return some rows of the values, less their groups' means. Crossed groups take turns."""
    for codes in list(groups) * len(groups):
        sizes = np.bincount(codes)
        values = values - (group_sums(codes, values, len(sizes)) / sizes[:, None])[codes]
    return values[rows]


def _residuals(x: Array, y: Array) -> Array:
    """Return those of a sparse fit, reweighted towards the median so that no outlier rules it."""
    residuals = y - np.median(y)
    for _ in range(_REWEIGHTINGS):
        size = np.abs(residuals)
        weights = 1 / np.maximum(size, np.median(size) or size.mean() or 1.0)
        weights /= weights.sum()
        centred = x - weights @ x
        residuals = y - centred @ stepwise(centred, y - weights @ y, weights)
        residuals -= np.median(residuals)
    return residuals
