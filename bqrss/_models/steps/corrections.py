"""What is done to the quantiles of LL-LS: straightening, and the check-loss corrections."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._checkloss.comparison import Comparison
from ..._checkloss.correction import Correction
from ..._design.sampling.groups import Parts
from ..._posterior.fields import winsorised
from ..._posterior.noise import Normal, Spline
from ..._posterior.sources import LocationScale
from ..._posterior.tangent import Tangent
from ..._shared.runtime import Runtime
from ..job import Job
from . import mass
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
    if plan.straight and plan.checked < 1 and request.safeguards and not design.groups:
        of_scale = fields[1].mean(design.nobs, runtime)
        source = replace(source, mass=mass.found(design.response, mean_location, of_scale, noise))
    if not compares:
        return source
    if beside is not None:
        assert isinstance(beside.correction, Correction)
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
    correction = Correction(lines, plan.discrepancy, dependence, plan.checked, plan.plenty)
    return replace(source, correction=correction)
