"""The horseshoes of the location and of the scale, for standardised columns of sd 0.5."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._design.groups import SHORT_GROUP
from ...._shared.numeric import Array
from ..problem import SCALE_SD, Columns
from .prior import Horseshoe, grid

_LARGEST, _LARGEST_IN_SCALE = 1e4, 0.8  # the largest s: in sds of the response, and in log units
_ROWS_PER_SLOPE, _ROWS_PER_SCALE_SLOPE = 4, 10  # the prior's cut-off


class Strictness(NamedTuple):
    """An s under `least` of a lone slope's standard errors is 0. `reluctance` is as in `grid`."""

    least: float
    reluctance: float


# A location that has no flat chains beside it must carry the small effects too.
LENIENT, STRICT = Strictness(1.0, 0.0), Strictness(2.0, 2.0)


def _horseshoe(
    sizes: tuple[Array, Array, Array], shrunk: Array, precision: Array, most: float, twins: Array
) -> Horseshoe:
    most = min(max(int(most), 1), int(shrunk.sum()))
    return Horseshoe(*sizes, shrunk, np.where(shrunk, 0.0, precision), most, twins)


def of_location(
    shrunk: Array, precision: Array, w: Array, spread: float, twins: Array, strictness: Strictness
) -> Horseshoe:
    """Return the location's prior, given the precisions of the coefficients that are not shrunk.

    It is cut off where some choice among the columns would begin to fit any response.
    """
    error, rows = 2 / math.sqrt(w.sum()), min(w.sum(), len(w))
    least, largest = strictness.least * error, _LARGEST * spread
    sizes = grid(least, largest, int(shrunk.sum()), strictness.reluctance)
    most = rows / max(_ROWS_PER_SLOPE, 2 * math.log(len(shrunk) / rows))
    return _horseshoe(sizes, shrunk, precision, most, twins)


def of_scale(columns: Columns, z: Array, w: Array, twins: Array) -> Horseshoe:
    """Return the scale's prior, for z as (column, row).

    A column that rests on a few rows, as a rare level or one with far-out values does, would let
    their scale collapse or explode. It stays out, unless it is of the focus.
    """
    error, rows = math.sqrt(2 / w.sum()), min(w.sum(), len(w))
    squares = z**2
    own_rows = (squares @ w) ** 2 / np.einsum("ji,ji,i->j", squares, squares, w)
    rare = own_rows < min(SHORT_GROUP, rows / 8)
    precision = np.where(columns.focus | columns.guards, np.where(rare, 4.0, SCALE_SD**-2), 0.0)
    precision[0] = 1.0
    shrunk = ~rare & (precision == 0)
    sizes = grid(STRICT.least * error, _LARGEST_IN_SCALE, int(shrunk.sum()), STRICT.reluctance)
    return _horseshoe(sizes, shrunk, precision, rows / _ROWS_PER_SCALE_SLOPE, twins)


def of_constant_scale() -> Horseshoe:
    """Return the prior of a scale that has an intercept alone."""
    no_twin = np.zeros((1, 1), np.int64)
    return _horseshoe(grid(1.0, 1.0, 0, 0.0), np.zeros(1, bool), np.ones(1), 0, no_twin)
