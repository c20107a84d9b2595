"""The horseshoes of the location and of the scale, for standardised columns of sd 0.5."""

from __future__ import annotations

import math

import numpy as np

from ..._shared.constants import ROWS_PER_SCALE_SLOPE
from ..._shared.numeric import Array
from .prior import Horseshoe, grid

Sizes = tuple[Array, Array, Array]
_LARGEST, _LARGEST_IN_SCALE = 1e4, 0.8  # the largest s: in sds of the response, and in log units


def _sizes(error: float, largest: float, shrunk: Array, strictness: float) -> Sizes:
    """Return the grid. An s is 0 under one `error` of a lone slope, or if `strictness` is 1, two.

    Without any reluctance, collinear columns would raise the global scale until most were in.
    """
    return grid((1 + strictness) * error, largest, int(shrunk.sum()), 0.5 + 1.5 * strictness)


def _horseshoe(
    sizes: Sizes, shrunk: Array, precision: Array, most: float, twins: Array
) -> Horseshoe:
    most = min(max(int(most), 1), int(shrunk.sum()))
    return Horseshoe(*sizes, shrunk, np.where(shrunk, 0.0, precision), most, twins)


def of_location(
    shrunk: Array, precision: Array, w: Array, spread: float, twins: Array
) -> Horseshoe:
    """Return the location's prior, given the precisions of the coefficients that are not shrunk.

    It is cut off where some choice among the columns would begin to fit any response, and so never
    with 1.5 rows for each.
    """
    error, rows = 2 / math.sqrt(w.sum()), min(w.sum(), len(w))
    sizes = _sizes(error, _LARGEST * spread, shrunk, strictness=0.0)
    rows_per_slope = max(1.25, 2 + 1.5 * math.log(len(shrunk) / rows))
    return _horseshoe(sizes, shrunk, precision, rows / rows_per_slope, twins)


def of_scale(
    shrunk: Array, precision: Array, w: Array, twins: Array, strictness: float
) -> Horseshoe:
    """Return the scale's prior, given the precisions of the coefficients that are not shrunk.

    Its largest s is firm enough that a rare or far-out column cannot collapse its few rows' scale.
    """
    error, rows = math.sqrt(2 / w.sum()), min(w.sum(), len(w))
    sizes = _sizes(error, _LARGEST_IN_SCALE, shrunk, strictness)
    return _horseshoe(sizes, shrunk, precision, rows / ROWS_PER_SCALE_SLOPE, twins)


def of_constant_scale() -> Horseshoe:
    """Return the prior of a scale that has an intercept alone."""
    no_twin = np.zeros((1, 1), np.int64)
    return _horseshoe(grid(1.0, 1.0, 0, 0.0), np.zeros(1, bool), np.ones(1), 0, no_twin)
