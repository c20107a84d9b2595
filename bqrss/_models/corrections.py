"""What is done to the draws of LL-LS after sampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checkloss.comparison import Comparison
from .._checkloss.correction import Correction
from .._design import aliasing
from .._design.design import Design, Matrix
from .._design.groups import Parts
from .._design.limits import ROWS_PER_COLUMN
from .._posterior.fields import Linear, steady
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .focus import Guarded
from .options import Request, focus_of

_ROWS_PER_CLEAR_COLUMN = 10


def _fields(posterior: Posterior) -> tuple[LocationScale, Linear, Linear]:
    source = posterior.source
    assert isinstance(source, LocationScale)
    assert isinstance(source.location, Linear) and isinstance(source.scale, Linear)
    return source, source.location, source.scale


def straightened(
    posterior: Posterior, design: Design, of_location: Matrix, of_scale: Matrix, runtime: Runtime
) -> Posterior:
    """Give each draw linear quantiles, by regressing its rows' scales on their z'gamma.

    With many columns for the rows, a projection would spread the link's bend over all the columns,
    and the useless ones would get small slopes that look certain.
    """
    source, _, scale = _fields(posterior)
    places = {name: j for j, name in enumerate(design.matrix.names)}
    slopes = [j for j in range(len(of_scale.names)) if j != of_scale.intercept]
    linear = of_location is design.matrix and all(of_scale.names[j] in places for j in slopes)
    if not linear or design.matrix.intercept is None:  # the line needs these columns and a constant
        return posterior
    w = design.dependence.loss
    w = w / steady(posterior.mean_scale(len(w), runtime), w)
    w /= w.sum()
    eta = scale.slopes @ (scale.x - scale.centre).T
    sigma = scale.linked(eta + scale.offset[:, None])
    level = eta @ w
    eta -= level[:, None]
    rise = (eta * sigma) @ w / (eta**2 @ w).clip(1e-300)

    own = [places[of_scale.names[j]] for j in slopes]
    line, centre = np.zeros((len(scale), len(places))), np.zeros(len(places))
    line[:, own], centre[own] = scale.slopes[:, slopes], scale.centre[slopes]
    line *= rise[:, None]
    linear_scale = Linear(design.matrix.x, centre, line, sigma @ w - rise * level)
    return replace(posterior, source=replace(source, linear_scale=linear_scale))


def _few_columns(posterior: Posterior, design: Design, location: Guarded) -> Array:
    """Return the directions, as (direction, column), that few rows can correct for the design.

    They are the intercept, the focus and its guards, and the columns whose slopes are clearest.
    """
    matrix, (_, of_location, of_scale) = design.matrix, _fields(posterior)
    clearness = np.zeros(len(matrix.names))
    for field in (of_location, of_scale):
        if field.x is matrix.x:
            sd = field.slopes.std(axis=0).clip(1e-300)
            clearness = np.maximum(clearness, np.abs(field.slopes.mean(axis=0)) / sd)
    first = focus_of(posterior.origin.model, matrix) | (
        np.arange(len(clearness)) == matrix.intercept
    )
    clear = np.argsort(-clearness)[: max(len(design.y) // _ROWS_PER_CLEAR_COLUMN, 1)]
    clear = clear[(clearness[clear] > 1) | (not first.any())]

    def alone(places: Array) -> Array:
        return (places[:, None] == np.arange(len(clearness))).astype(float)

    guards = location.weights if location.matrix is matrix else alone(clear[:0])
    directions = np.vstack([alone(np.flatnonzero(first)), guards, alone(clear)])
    x = Parts.of(design.groups, matrix.x @ directions.T, design.dependence.loss).within
    return directions[aliasing.independent(x, aliasing.find_intercept(x))]


def corrected(
    posterior: Posterior, design: Design, location: Guarded, request: Request, runtime: Runtime
) -> Posterior:
    """Add the corrections for shape and for the design."""
    source, of_location, of_scale = _fields(posterior)
    x, intercept, directions = design.matrix.x, design.matrix.intercept, None
    if len(x) < ROWS_PER_COLUMN * x.shape[1]:
        directions = _few_columns(posterior, design, location)
        x = x @ directions.T
        intercept = aliasing.find_intercept(x)
    dependence = design.dependence
    x = Parts.of(design.groups, x, dependence.loss).within
    lines = Comparison(
        x=x,
        intercept=intercept,
        y=design.y,
        weights=dependence.likelihood,
        location=of_location,
        scale=source.linear_scale or of_scale,
        noise=source.noise,
        mean_location=of_location.mean(runtime),
        mean_scale=posterior.mean_scale(len(x), runtime),
        density=request.density,
        curved=location.matrix is not design.matrix or x is not design.matrix.x,
        seed=int(np.random.default_rng([request.seed, 1]).integers(2**32)),
        effects=posterior.effects,
        tangent=source.tangent,
    )
    shape = posterior.origin.model.discrepancy == "linear"
    correction = Correction(lines, shape, dependence, directions)
    correction.prepare(request.taus, runtime)
    return replace(posterior, source=replace(source, correction=correction))
