"""Sampling the location, log-scale model and its extensions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checkloss.comparison import Comparison
from .._checkloss.correction import Correction
from .._design.design import Design, Extras, Matrix
from .._design.groups import Parts
from .._errors import InputError, listing
from .._numeric import moments
from .._posterior.diagnostics import slowest
from .._posterior.fields import Linear
from .._posterior.noise import Noise, Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._posterior.tangent import Tangent
from .._runtime import Runtime
from . import grouping
from . import safeguards as rules
from .options import LLLS, SIMPLER, Request
from .sampler import condensed, mode, problem, run

MANY_ROWS = 10_000  # with more, the shortcuts are tried
_PATIENCE = {"errors": 3, "scale": 8}  # how far a run may grow before it gives up that option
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
    posterior = _converged(model, design, extras, request, runtime)
    if not design.survey and posterior.origin.model.discrepancy == "none":
        return posterior
    return _corrected(posterior, design, extras, request, runtime)


def _converged(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the model's posterior, or if its chains fail that of a simpler one whose do not."""
    posterior = _location_scale(model, design, extras, request, runtime)
    found, settled = posterior.traced.diagnostics, posterior.origin.model
    option = rules.reserve(model, settled, request.safeguards)
    of_effects = slowest(found).startswith(("location sd ", "scale sd "))
    if found.converged or option is None or of_effects:
        return posterior
    if option == "scale":
        constant = Matrix.constant(len(design.y))
        extras = replace(extras, matrices={**extras.matrices, "scale": constant})
    simpler = replace(model, **{option: SIMPLER[option]})  # type: ignore[arg-type]
    second = _converged(simpler, design, extras, request, runtime)
    if not second.traced.diagnostics.converged:
        return posterior
    given_up = "flexible errors" if option == "errors" else "a scale that follows the covariates"
    reason = f"the chains would not converge with {given_up} (the slowest was {slowest(found)!r})"
    departures = {option: reason, **second.origin.departures}
    return replace(second, origin=replace(second.origin, departures=departures))


def _corrected(
    posterior: Posterior, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Add the corrections for shape and for the design."""
    source = posterior.source
    assert isinstance(source, LocationScale)
    assert isinstance(source.location, Linear) and isinstance(source.scale, Linear)
    dependence = design.dependence
    x = Parts.of(design.groups, design.matrix.x, dependence.loss).within
    lines = Comparison(
        x=x,
        intercept=design.matrix.intercept,
        y=design.y,
        weights=dependence.likelihood,
        location=source.location,
        scale=source.scale,
        noise=source.noise,
        mean_location=source.location.mean(runtime),
        mean_scale=posterior.mean_scale(len(x), runtime),
        density=request.density,
        curved="location" in extras.matrices or x is not design.matrix.x,
        seed=int(np.random.default_rng([request.seed, 1]).integers(2**32)),
        effects=posterior.effects,
        tangent=source.tangent,
    )
    correction = Correction(lines, posterior.origin.model.discrepancy == "linear", dependence)
    correction.prepare(request.taus, runtime)
    return replace(posterior, source=replace(source, correction=correction))


def _standardised(
    model: LLLS, design: Design, extras: Extras, request: Request, rng: np.random.Generator
) -> tuple[problem.Problem, grouping.FirstFit | None]:
    """Return the data in the sampler's units, less a first fit of any group effects."""
    location = extras.matrices.get("location", design.matrix)
    scale = extras.matrices.get("scale", design.matrix)
    if left_out := rules.left_out_of_scale(model, design.matrix, request.safeguards):
        scale = design.matrix.without(left_out)
    floor = rules.least_scale(model, design, request.safeguards)
    if not design.groups:
        return problem.Problem(design, location, scale, extras.scale_groups, floor), None
    first = grouping.FirstFit.of(design, location, rng)
    standard = problem.Problem(first.remove(design), location, scale, extras.scale_groups, floor)
    # The priors' width follows the response as it was given.
    both = np.column_stack([design.y, standard.design.y])
    given, left = moments(both, design.dependence.likelihood)[1]
    standard.spread *= given / left
    return standard, first


def _location_scale(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Settle each "auto", and sample the location, the scale and the errors."""
    rng = np.random.default_rng(request.seed)
    shortcuts = model.approximate and len(design.y) > MANY_ROWS
    standard, first = _standardised(model, design, extras, request, rng)
    pilot = mode.Pilot(standard)
    settled, reasons = rules.settle(model, pilot, request.safeguards)
    start, found = pilot.start(settled.link, settled.errors, settled.prior, runtime), None
    if standard.factors:
        start = grouping.extend(start, standard, first)
    elif option := rules.reserve(model, settled, request.safeguards):
        start = replace(start, longest=_PATIENCE[option])  # group effects are slow by nature
    if shortcuts and not standard.factors:
        found = condensed.sample(standard, start, model, rng, runtime)
    chain, trace, *approximations = found or run.sample(standard, start, model, rng, runtime)

    location, scale, theta = standard.fields(start.likelihood, chain.coef)
    flexible = settled.errors == "flexible"
    noise: Noise = Spline(start.likelihood.knots, theta) if flexible else Normal()
    if tangent := Tangent.of(scale, runtime) if shortcuts else None:
        approximations.append(f"straight link in {tangent.straight.sum():,} rows")
    origin = Origin(
        _label(settled, rules.left_out_of_scale(model, design.matrix, request.safeguards)),
        trace.chains,
        model=settled,
        departures=reasons,
        density=rules.DENSITY,
        importance=standard.importance(chain.coef),
        untested=request.safeguards and standard.crowded and "auto" in (model.link, model.errors),
        approximations=tuple(approximations),
        sparse=rules.sparse_parts(settled, standard),
    ).sampled_on(design, *extras.matrices.values())
    effects = grouping.effects_of(standard, chain)
    return Posterior(LocationScale(location, scale, noise, tangent=tangent), origin, trace, effects)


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
