"""Whether rows depend on their neighbours, judged before any sampling from a rough median line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._shared.constants import ALIKE, ALIKE_LEVEL, STRETCH_ROWS
from ..._shared.numeric import Array, group_sums
from ..._shared.regression import stepwise

_RUNS, _RUN = 400, 25  # of neighbours; so many rows show any correlation that matters
_REWEIGHTINGS = 3
_SORTED = 0.75  # the share of the response's steps that go one way, past which it counts as sorted


def is_sorted(y: Array) -> bool:
    """Say whether the rows are sorted by the response, if only within groups."""
    steps = np.sign(np.diff(y))
    return bool(abs(steps.sum()) > (2 * _SORTED - 1) * np.abs(steps).sum())


def are_alike(
    x: Array,
    y: Array,
    order: Array,
    groups: Sequence[Array],
    clusters: Sequence[Array],
    stretches: int = 1,
) -> bool:
    """Say whether successive rows in this order lie on one side of the line beyond chance.

    The signs of independent rows are independent, whatever their spreads. They are centred in up to
    so many `stretches`, since rows that are merely sorted by some variable have signs that drift.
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

    signs = np.sign(_residuals(_within(x, order, groups), _within(y[:, None], order, groups)[:, 0]))
    parts = np.array_split(signs, np.clip(len(signs) // STRETCH_ROWS, 1, stretches))
    centred = np.concatenate([each - each.mean() for each in parts])
    products = (centred[1:] * centred[:-1])[apart]
    covariance = products.mean() + len(parts) / len(signs)  # the centring's bias is undone
    return bool(covariance > ALIKE and ndtr(-covariance * len(products) ** 0.5) < ALIKE_LEVEL)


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
