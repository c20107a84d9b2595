"""Sampling the location, log-scale model and its extensions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checkloss.clusters import Clustering
from .._checkloss.discrepancy import Discrepancy
from .._checkloss.process import Process
from .._design.design import Design, Extras
from .._design.groups import within
from .._errors import InputError, listing
from .._posterior.fields import Linear
from .._posterior.noise import Noise, Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import Correction, LocationScale
from .._posterior.tangent import Tangent
from .._runtime import Runtime
from . import grouping
from . import safeguards as rules
from .options import LLLS, Request
from .sampler import condensed, mode, problem, run

MANY_ROWS = 10_000  # with more, the shortcuts are tried
_PRIORS = {
    "cauchy": "half-Cauchy prior",
    "horseshoe": "horseshoe prior",
    "pooled": "horseshoe and weak priors pooled",
}


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the posterior, given what the model's own formulas make of the data."""
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    rng = np.random.default_rng(request.seed)
    shortcuts = model.approximate and len(design.y) > MANY_ROWS
    posterior = _location_scale(model, design, extras, request, shortcuts, rng, runtime)
    source, origin = posterior.source, posterior.origin
    assert isinstance(source, LocationScale)
    assert isinstance(source.location, Linear) and isinstance(source.scale, Linear)
    parts = source.location, source.scale, source.noise

    if shortcuts and (tangent := Tangent.of(source.scale, runtime)):
        words = f"straight link in {tangent.straight.sum():,} rows"
        origin = replace(origin, approximations=(*origin.approximations, words))
        source = replace(source, tangent=tangent)
        posterior = replace(posterior, source=source, origin=origin)
    if origin.model.discrepancy == "none" and not design.survey:
        return posterior
    x = within(design.groups, design.matrix.x, design.weights)
    data = x, design.matrix.intercept, design.y, design.evidence
    means = parts[0].mean(runtime), posterior.mean_scale(len(x), runtime)
    curved, seed = "location" in extras.matrices or x is not design.matrix.x, rng.integers(2**32)
    process = Process(*data, *parts, *means, request.density, curved, int(seed), posterior.effects)
    correction = _correction(process, origin.model, design, request, runtime)
    return replace(posterior, source=replace(source, discrepancy=correction))


def _location_scale(
    model: LLLS,
    design: Design,
    extras: Extras,
    request: Request,
    shortcuts: bool,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Posterior:
    """Settle each "auto", and sample the location, the scale and the errors."""
    matrices = extras.matrices
    columns = [matrices.get(role, design.matrix) for role in ("location", "scale")]
    if left_out := rules.left_out_of_scale(model, design.matrix, request.safeguards):
        columns[1] = design.matrix.without(left_out)
    first = grouping.FirstFit.of(design, columns[0], rng) if design.groups else None
    standard = problem.Problem(
        first.remove(design) if first else design, columns[0], columns[1], extras.scale_groups
    )
    if first:  # the priors' width follows the response as it was given
        standard.spread *= design.y.std() / standard.design.y.std()
    pilot = mode.Pilot(standard)
    settled, reasons = rules.settle(model, pilot, request.safeguards)
    start, found = pilot.start(settled.link, settled.errors, settled.prior, runtime), None
    if standard.factors:
        start = grouping.extend(start, standard, first)
    elif shortcuts:
        found = condensed.sample(standard, start, model, rng, runtime)
    chain, trace, *approximations = found or run.sample(standard, start, model, rng, runtime)

    location, scale, theta = standard.fields(start.likelihood, chain.coef)
    flexible = settled.errors == "flexible"
    noise: Noise = Spline(start.likelihood.knots, theta) if flexible else Normal()
    origin = Origin(
        _label(settled, left_out),
        trace.chains,
        model=settled,
        departures=reasons,
        density=rules.DENSITY,
        importance=standard.importance(chain.coef),
        untested=request.safeguards and standard.crowded and "auto" in (model.link, model.errors),
        approximations=tuple(approximations),
        sparse=rules.sparse_parts(settled, standard),
    ).sampled_on(design, *matrices.values())
    effects = grouping.effects_of(standard, chain)
    return Posterior(LocationScale(location, scale, noise), origin, trace, effects)


def _correction(
    process: Process, model: LLLS, design: Design, request: Request, runtime: Runtime
) -> Correction | None:
    discrepancy = Discrepancy(process) if model.discrepancy == "linear" else None
    if discrepancy:
        discrepancy.prepare(request.taus, runtime)
    return Clustering(process, design.survey, discrepancy) if design.survey else discrepancy


def _label(model: LLLS, left_out: list[str]) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    if left_out:
        scale += f" without {listing(left_out)}"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(_PRIORS[model.prior])
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    return f"LL-LS ({', '.join(parts)})"
