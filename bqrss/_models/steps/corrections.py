"""What is done to the quantiles of LL-LS: making them linear, and the check-loss corrections."""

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
from .linear_quantiles import Part, linear_in_design, without_link
from .parameter_draws import ParameterDraws


def applied(
    parameters: ParameterDraws,
    noise: Normal | Spline,
    job: Job,
    density: bool,
    runtime: Runtime,
    beside: LocationScale | None = None,
) -> LocationScale:
    """Return the quantiles of these draws, after the steps that the plan has.

    The model's line weights the rows by 1 / scale if `density`, as the projection will.
    Draws that only select stand `beside` those that estimate, and share their check-loss lines.
    """
    design, plan, request, dependence = job.design, job.plan, job.request, job.design.dependence
    location = Part(parameters.location.decoded(job.location), job.location.given)
    scale = Part(parameters.scale.decoded(job.scale), job.scale.given)
    tangent = (
        Tangent.of(scale.field, runtime) if plan.shortcuts and not plan.linear_quantiles else None
    )
    source = LocationScale(location.field, scale.field, noise, tangent=tangent)
    compares = plan.discrepancy or (plan.surveyed and plan.check_loss_weight > 0)
    if not (plan.linear_quantiles or compares):
        return source
    mean_scale = source.mean_scale(design.nobs, runtime)
    source = replace(source, known_scale=mean_scale)

    fields = location.field, scale.field
    if plan.linear_quantiles:
        weights = dependence.loss / (winsorised(mean_scale, dependence.loss) if density else 1)
        shrinkage_factor = 0.0 if job.model.prior == "horseshoe" else plan.adequacy
        unlinked = scale._replace(field=without_link(scale.field, dependence.loss, mean_scale))
        linear_quantiles = linear_in_design(
            design, job.coding, location, unlinked, weights, shrinkage_factor
        )
        source, fields = (
            replace(source, linear_quantiles=linear_quantiles),
            (linear_quantiles.location, linear_quantiles.scale),
        )

    mean_location = fields[0].mean(design.nobs, runtime)
    if (
        plan.linear_quantiles
        and plan.check_loss_weight < 1
        and request.safeguards
        and not design.groups
    ):
        of_scale = fields[1].mean(design.nobs, runtime)
        source = replace(source, mass=mass.found(design.response, mean_location, of_scale, noise))
    if not compares:
        return source
    if beside is not None:
        assert isinstance(beside.correction, Correction)
        line = beside.correction.lines.projected(
            *fields, noise, mean_location, parameters.effects, tangent
        )
        return replace(source, correction=replace(beside.correction, other=line))

    matrix, response = job.coding.matrix, design.response
    x = Parts.of(design.groups, matrix.x, dependence.loss).within
    lines = Comparison(
        x=x,
        intercept=matrix.intercept,
        y=mean_location + response.residuals(mean_location) if response.bounds else response.values,
        bounds=response.bounds,
        weights=dependence.likelihood,
        location=fields[0],
        scale=fields[1],
        noise=noise,
        mean_location=mean_location,
        mean_scale=mean_scale,
        density=density,
        curved=not set(location.matrix.names) <= set(design.matrix.names)
        or any(factor.fixed for factor in design.groups),
        seed=int(np.random.default_rng([request.seed, 1]).integers(2**32)),
        effects=parameters.effects,
        tangent=tangent,
    )
    correction = Correction(
        lines,
        plan.discrepancy,
        dependence,
        plan.check_loss_weight,
        plan.adequacy,
        unshrunk=job.model.prior == "separate",
    )
    return replace(source, correction=correction)


def of_debiased(
    parameters: ParameterDraws, shrunk: LocationScale, job: Job, density: bool, runtime: Runtime
) -> LocationScale:
    """Return the quantiles of debiased draws, whose own scales are too noisy to weight the rows.

    So they share those of the `shrunk` draws, and their errors, mass and check-loss lines.
    """
    design, loss = job.design, job.design.dependence.loss
    location = Part(parameters.location.decoded(job.location), job.location.given)
    scale = Part(parameters.scale.decoded(job.scale), job.scale.given)
    mean_scale = shrunk.mean_scale(design.nobs, runtime)
    weights = loss / (winsorised(mean_scale, loss) if density else 1)
    line = linear_in_design(design, job.coding, location, scale, weights, job.plan.adequacy)
    correction = shrunk.correction
    if isinstance(correction, Correction):
        mean = line.location.mean(design.nobs, runtime)
        own = correction.lines.projected(
            line.location, line.scale, shrunk.noise, mean, parameters.effects, None
        )
        correction = replace(correction, other=own)
    return LocationScale(
        line.location, line.scale, shrunk.noise, correction, None, line, shrunk.mass, mean_scale
    )
