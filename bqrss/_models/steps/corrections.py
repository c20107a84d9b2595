"""What is done to the quantiles of LL-LS: straightening, and the check-loss corrections."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checkloss.comparison import Comparison
from ..._checkloss.correction import Correction
from ..._checkloss.recalibration import Recalibration
from ..._design import aliasing
from ..._design.design import Design, Matrix
from ..._design.groups import Parts
from ..._posterior.fields import Linear, steady
from ..._posterior.posterior import Posterior
from ..._posterior.sources import LocationScale, Straight
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from ..options import Request
from .straight import Part, straightened


def applied(
    posterior: Posterior,
    design: Design,
    matrices: tuple[Matrix, Matrix],
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Take the steps that the plan has. `matrices` are those of the location and of the scale."""
    source, plan = posterior.source, posterior.origin.plan
    assert isinstance(source, LocationScale) and plan is not None
    location, scale, dependence = source.location, source.scale, design.dependence
    assert isinstance(location, Linear) and isinstance(scale, Linear)
    of_shape = posterior.origin.model.discrepancy == "linear"
    compares = of_shape or (design.survey is not None and plan.checked > 0)
    if not (plan.straight or compares):
        return posterior
    mean_scale = posterior.mean_scale(len(design.y), runtime)

    if plan.straight:
        weights = dependence.loss / (steady(mean_scale, dependence.loss) if request.density else 1)
        parts = Part(location, matrices[0]), Part(scale, matrices[1])
        freedom = 0.0 if posterior.origin.model.prior == "horseshoe" else plan.plenty
        straight = straightened(design, *parts, mean_scale, weights, freedom)
        source = replace(source, straight=straight)
        location, scale = straight.location, straight.scale

    x = Parts.of(design.groups, design.matrix.x, dependence.loss).within
    lines = Comparison(
        x=x,
        intercept=design.matrix.intercept,
        y=design.y,
        weights=dependence.likelihood,
        location=location,
        scale=scale,
        noise=source.noise,
        mean_location=location.mean(runtime),
        mean_scale=mean_scale,
        density=request.density,
        curved=matrices[0] is not design.matrix or x is not design.matrix.x,
        seed=int(np.random.default_rng([request.seed, 1]).integers(2**32)),
        effects=posterior.effects,
        tangent=source.tangent,
    )
    directions = _own_directions(source.straight, design.matrix, x) if source.straight else x[:0]
    if plan.recalibrated and len(directions):
        few = x @ directions.T
        on_few = replace(lines, x=few, intercept=aliasing.find_intercept(few), _lines={})
        lines.shift = recalibration = Recalibration(on_few, directions, plan.recalibrated)
        source = replace(source, recalibration=recalibration)
    if compares:
        correction = Correction(lines, of_shape, dependence, plan.checked, plan.plenty)
        correction.prepare(request.taus, runtime)
        source = replace(source, correction=correction)
    return replace(posterior, source=source)


def _own_directions(straight: Straight, matrix: Matrix, x: Array) -> Array:
    """Return the constant and the mean slopes of the location and of the scale, if they differ.

    A slope that is 0 in most draws counts as 0, or a shift along these would make it look certain.
    """
    found = [each.mean(axis=0) * ((each != 0).mean(axis=0) >= 0.5) for each in straight.slopes]
    if matrix.constant_coef is not None:
        found.insert(0, matrix.constant_coef)
    directions = np.array(found)
    columns = x @ directions.T
    return directions[aliasing.independent(columns, aliasing.find_intercept(columns))]
