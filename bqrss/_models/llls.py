"""The location, log-scale model from data to posterior, step by step as its plan has them."""

from __future__ import annotations

from .._design.design import Design, Extras
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._posterior.tangent import Tangent
from .._shared.errors import InputError, listing
from .._shared.runtime import Runtime
from . import chains, safeguards
from .job import Job
from .options import LLLS, Request
from .steps import corrections, scoring
from .steps.straight import Part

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
    found = chains.converged(model, design, extras, request, runtime)
    job, draft, plan, trace = found.job, found.draft, found.job.plan, found.trace

    sparse_chains = trace.chains // 2 if plan.stepped else trace.chains
    sparse_draws = len(draft.location) // trace.chains * sparse_chains
    scoring.widen(draft, found.noise, found.problem, plan, sparse_draws, found.rng)

    location = Part(job.location.without_guards(draft.location), job.location.matrix)
    scale = Part(job.scale.without_guards(draft.scale), job.scale.matrix)
    tangent = Tangent.of(scale.field, runtime) if plan.shortcuts and not plan.straight else None
    shortcuts = (f"straight link in {tangent.straight.sum():,} rows",) if tangent else ()
    source = LocationScale(location.field, scale.field, found.noise, tangent=tangent)
    source = corrections.applied(source, location, scale, draft.effects, job, runtime)

    origin = Origin(
        _label(job),
        trace.chains,
        model=job.model,
        departures=job.departures,
        advice=safeguards.ADVICE,
        plan=plan,
        approximations=found.approximations + shortcuts,
    )
    origin = origin.sampled_on(design, location.matrix, scale.matrix)
    return Posterior(source, origin, trace, draft.effects)


def _label(job: Job) -> str:
    model = job.model
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(_PRIORS[model.prior])
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    if job.focus:
        parts.append(f"focus on {listing(sorted(job.focus))}")
    return f"LL-LS ({', '.join(parts)})"
