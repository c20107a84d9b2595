"""One walker's sweeps over the errors' tails, the scale and the location."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shared.compile import kernel, routine
from ..._shared.numeric import Array
from ..._shared.products import add_scaled, dot
from ..density.elementary import exp
from . import tails
from .location import draw_location
from .prior import Horseshoe
from .scale import ScaleColumns, draw_scale


class Target(NamedTuple):
    """y = x'xi + exp(z'gamma) e, with Student's errors if `heavy` and else normal ones.

    `x` is (column, row). After the rows of y it has a row for each group of each factor on the
    location: that of B in `grouped.levels`, through which the effects' prior acts on xi. Any
    further rows are padding.
    """

    x: Array
    y: Array
    scale: ScaleColumns
    floor: float
    heavy: bool
    of_location: Horseshoe
    of_scale: Horseshoe


class WidePoint(NamedTuple):
    """Views of a walker's first coordinates. `overall` has the places of the two global scales."""

    xi: Array
    gamma: Array
    degrees: Array
    overall: Array


class LessEffects(NamedTuple):
    """The response and the log scale given the effects, and the weights of the groups' rows."""

    y: Array
    stretch: Array
    of_groups: Array


class Errors(NamedTuple):
    """Each row's log scale, its error's square, and its weighted latent precision."""

    log_scale: Array
    squares: Array
    precisions: Array


@routine
def _measure(target: Target, given: LessEffects, point: WidePoint, out: Errors) -> None:
    """Fill in the log scales and the squares."""
    for i in range(len(target.y)):
        out.log_scale[i], out.squares[i] = given.stretch[i], given.y[i]
    for j in range(len(point.xi)):
        if point.xi[j] != 0:
            add_scaled(out.squares, -point.xi[j], target.x[j])
    for j in range(len(point.gamma)):
        if point.gamma[j] != 0:
            add_scaled(out.log_scale, point.gamma[j], target.scale.z[j])
    for i in range(len(target.y)):
        out.squares[i] = (out.squares[i] ** 2 + target.floor) * exp(-2 * out.log_scale[i])


@kernel
def sweep(
    target: Target,
    given: LessEffects,
    point: WidePoint,
    count: int,
    stride: int,
    rng: np.random.Generator,
) -> tuple[Errors, float]:
    """Update a point in place, `count` times; return its errors and its log likelihood.

    A sweep offers one in `stride` of the location's columns to come in or to leave.
    """
    w, n, overall = target.scale.w, len(target.y), point.overall
    errors = Errors(np.zeros(n), np.zeros(n), w.copy())
    y, weights = np.zeros(target.x.shape[1]), np.zeros(target.x.shape[1])
    add_scaled(y[: len(given.y)], 1.0, given.y)
    add_scaled(weights[n : len(given.y)], 1.0, given.of_groups)
    log_scale, squares, precisions = errors
    degrees = point.degrees[0] if target.heavy else np.inf
    for turn in range(count + 1):
        _measure(target, given, point, errors)
        if turn == count:
            break
        if target.heavy:
            degrees = point.degrees[0] = tails.draw_degrees(squares, w, degrees, rng)
        overall[1] = draw_scale(
            target.scale, squares, degrees, target.of_scale, point.gamma, int(overall[1]), rng
        )
        _measure(target, given, point, errors)
        if target.heavy:
            tails.draw_precisions(squares, w, degrees, precisions, rng)
        for i in range(n):
            weights[i] = precisions[i] * exp(-2 * log_scale[i])
        overall[0] = draw_location(
            target.x, y, weights, target.of_location, point.xi, int(overall[0]), stride, rng
        )
    return errors, tails.log_likelihood(squares, w, degrees) - dot(w, log_scale)
