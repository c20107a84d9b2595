"""Sampling the location, log-scale model and its extensions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._checkloss.clusters import Clustering
from .._checkloss.discrepancy import Discrepancy
from .._checkloss.process import Process
from .._design.design import Design, Matrix
from .._posterior.noise import Noise, Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._runtime import Runtime
from . import safeguards as rules
from .options import LLLS, Request
from .sampler import mode, problem, run


def sample(
    model: LLLS,
    design: Design,
    matrices: Mapping[str, Matrix],
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return the posterior, given the matrices of the model's own formulas."""
    matrix, rng = design.matrix, np.random.default_rng(request.seed)
    standard = problem.Problem(
        design, matrices.get("location", matrix), matrices.get("scale", matrix)
    )
    pilot = mode.Pilot(standard)
    settled, reasons = rules.settle(model, pilot, request.safeguards)
    start = pilot.start(settled.link, settled.errors, settled.prior)
    coef, trace = run.sample(standard, start, model, rng, runtime)

    location, scale, theta = standard.fields(start.likelihood, coef)
    flexible = settled.errors == "flexible"
    noise: Noise = Spline(start.likelihood.knots, theta) if flexible else Normal()
    source = LocationScale(location, scale, noise)
    if settled.discrepancy == "linear" or design.survey:
        data = matrix.x, matrix.intercept, design.y, design.evidence
        means = location.mean(runtime), scale.mean(runtime)
        curved, seed = "location" in matrices, int(rng.integers(2**32))
        process = Process(*data, location, scale, noise, *means, request.density, curved, seed)
        discrepancy = Discrepancy(process) if settled.discrepancy == "linear" else None
        if discrepancy:
            discrepancy.prepare(request.taus, runtime)
        correction = (
            Clustering(process, design.survey, discrepancy) if design.survey else discrepancy
        )
        source = replace(source, discrepancy=correction)
    origin = Origin(
        _label(settled),
        trace.chains,
        model=settled,
        departures=reasons,
        density=rules.DENSITY,
        importance=standard.importance(coef),
        untested=request.safeguards and standard.crowded and "auto" in (model.link, model.errors),
    ).sampled_on(design, *matrices.values())
    return Posterior(source, origin, trace)


def _label(model: LLLS) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append("horseshoe prior" if model.prior == "horseshoe" else "half-Cauchy prior")
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    return f"LL-LS ({', '.join(parts)})"
