"""What is done to the quantiles of LL-LS: straightening, and the check-loss corrections."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checkloss.comparison import Comparison
from ..._checkloss.correction import Correction
from ..._checkloss.recalibration import Recalibration
from ..._design.matrix import aliasing
from ..._design.matrix.terms import Matrix
from ..._design.sampling.groups import Parts
from ..._posterior.fields import winsorised
from ..._posterior.noise import Normal, Spline
from ..._posterior.sources import LocationScale, Straight
from ..._posterior.tangent import Tangent
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from ..job import Job
from .draft import Draft
from .straight import Part, straightened


def applied(
    draft: Draft,
    noise: Normal | Spline,
    job: Job,
    runtime: Runtime,
    beside: LocationScale | None = None,
) -> LocationScale:
    """Return the quantiles of these draws, after the steps that the plan has.

    Draws that only select stand `beside` those that estimate, and share their check-loss lines.
    """
    design, plan, request, dependence = job.design, job.plan, job.request, job.design.dependence
    location = Part(draft.location.decoded(job.location), job.location.given)
    scale = Part(draft.scale.decoded(job.scale), job.scale.given)
    tangent = Tangent.of(scale.field, runtime) if plan.shortcuts and not plan.straight else None
    source = LocationScale(location.field, scale.field, noise, tangent=tangent)
    compares = plan.discrepancy or (plan.surveyed and plan.checked > 0)
    if not (plan.straight or compares):
        return source
    mean_scale = source.mean_scale(design.nobs, runtime)
    source = replace(source, known_scale=mean_scale)

    fields = location.field, scale.field
    if plan.straight:
        weights = dependence.loss / (
            winsorised(mean_scale, dependence.loss) if request.density else 1
        )
        freedom = 0.0 if job.model.prior == "horseshoe" else plan.plenty
        straight = straightened(design, job.coding, location, scale, mean_scale, weights, freedom)
        source, fields = replace(source, straight=straight), (straight.location, straight.scale)

    mean_location = fields[0].mean(design.nobs, runtime)
    if beside is not None:
        if not isinstance(beside.correction, Correction):
            return source
        line = beside.correction.lines.projected(
            *fields, noise, mean_location, draft.effects, tangent
        )
        return replace(source, correction=replace(beside.correction, other=line))

    matrix, response = job.coding.matrix, design.response
    x = Parts.of(design.groups, matrix.x, dependence.loss).within
    lines = Comparison(
        x=x,
        intercept=matrix.intercept,
        y=mean_location + response.residuals(mean_location) if response.ends else response.values,
        ends=response.ends,
        weights=dependence.likelihood,
        location=fields[0],
        scale=fields[1],
        noise=noise,
        mean_location=mean_location,
        mean_scale=mean_scale,
        density=request.density,
        curved=not set(location.matrix.names) <= set(design.matrix.names)
        or any(factor.fixed for factor in design.groups),
        seed=int(np.random.default_rng([request.seed, 1]).integers(2**32)),
        effects=draft.effects,
        tangent=tangent,
    )
    x = Parts.of(design.groups, design.matrix.x, dependence.loss).within
    directions = _own_directions(source.straight, design.matrix, x) if source.straight else x[:0]
    if plan.recalibrated and len(directions):
        few = x @ directions.T
        on_few = replace(lines, x=few, intercept=aliasing.find_intercept(few), _lines={})
        lines.shift = recalibration = Recalibration(on_few, directions, plan.recalibrated)
        source = replace(source, recalibration=recalibration)
    if compares:
        correction = Correction(lines, plan.discrepancy, dependence, plan.checked, plan.plenty)
        source = replace(source, correction=correction)
    return source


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
