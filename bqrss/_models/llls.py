"""Sampling the location, log-scale model and its extensions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checkloss.clusters import Clustering
from .._checkloss.discrepancy import Discrepancy
from .._checkloss.process import Process
from .._design.design import Design, Extras
from .._design.groups import within
from .._errors import InputError
from .._posterior.noise import Noise, Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import Correction, LocationScale
from .._runtime import Runtime
from . import grouping
from . import safeguards as rules
from .options import LLLS, Request
from .sampler import mode, problem, run


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the posterior, given what the model's own formulas make of the data."""
    rng, matrices = np.random.default_rng(request.seed), extras.matrices
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    columns = matrices.get("location", design.matrix), matrices.get("scale", design.matrix)
    first = grouping.FirstFit.of(design, columns[0], rng) if design.groups else None
    standard = problem.Problem(
        first.remove(design) if first else design, *columns, extras.scale_groups
    )
    if first:  # the priors' width follows the response as it was given
        standard.spread *= design.y.std() / standard.design.y.std()
    pilot = mode.Pilot(standard)
    settled, reasons = rules.settle(model, pilot, request.safeguards)
    start = pilot.start(settled.link, settled.errors, settled.prior)
    if standard.factors:
        start = grouping.extend(start, standard, first)
    chain, trace = run.sample(standard, start, model, rng, runtime)

    location, scale, theta = standard.fields(start.likelihood, chain.coef)
    flexible, effects = settled.errors == "flexible", grouping.effects_of(standard, chain)
    noise: Noise = Spline(start.likelihood.knots, theta) if flexible else Normal()
    source = LocationScale(location, scale, noise)
    if settled.discrepancy == "linear" or design.survey:
        x = within(design.groups, design.matrix.x, design.weights)
        data = x, design.matrix.intercept, design.y, design.evidence
        means = location.mean(runtime), scale.mean(runtime)
        curved, seed = "location" in matrices or x is not design.matrix.x, int(rng.integers(2**32))
        process = Process(
            *data, location, scale, noise, *means, request.density, curved, seed, effects
        )
        source = replace(
            source, discrepancy=_correction(process, settled, design, request, runtime)
        )
    origin = Origin(
        _label(settled),
        trace.chains,
        model=settled,
        departures=reasons,
        density=rules.DENSITY,
        importance=standard.importance(chain.coef),
        untested=request.safeguards and standard.crowded and "auto" in (model.link, model.errors),
    )
    return Posterior(source, origin.sampled_on(design, *matrices.values()), trace, effects)


def _correction(
    process: Process, model: LLLS, design: Design, request: Request, runtime: Runtime
) -> Correction | None:
    discrepancy = Discrepancy(process) if model.discrepancy == "linear" else None
    if discrepancy:
        discrepancy.prepare(request.taus, runtime)
    return Clustering(process, design.survey, discrepancy) if design.survey else discrepancy


def _label(model: LLLS) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append("horseshoe prior" if model.prior == "horseshoe" else "half-Cauchy prior")
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    return f"LL-LS ({', '.join(parts)})"
