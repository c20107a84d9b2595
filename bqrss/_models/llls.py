"""The location, log-scale model from data to posterior, step by step as its plan has them."""

from __future__ import annotations

from .._design.design import Design, Extras
from .._posterior.noise import Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._shared.errors import InputError, listing
from .._shared.runtime import Runtime
from . import chains, safeguards
from .job import Job
from .options import LLLS, Request
from .steps import corrections, scoring
from .steps.parameter_draws import ParameterDraws

_PRIORS = {
    "cauchy": "half-Cauchy prior",
    "horseshoe": "horseshoe prior",
    "pooled": "horseshoe and weak priors pooled",
    "separate": "weak prior to estimate, horseshoe to select",
}
_Draws = tuple[ParameterDraws, Normal | Spline]


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the posterior, given what the model's own formulas make of the data."""
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    found = chains.converged(model, design, extras, request, runtime)
    job, plan, trace = found.job, found.job.plan, found.trace
    estimating, selecting = _by_purpose(found)
    source = corrections.applied(*estimating, job, runtime)
    horseshoe = None
    if isinstance(selecting, tuple):
        horseshoe, selecting = corrections.applied(*selecting, job, runtime, beside=source), None

    tangent = source.tangent
    shortcuts = (f"linearised link in {tangent.linear.sum():,} rows",) if tangent else ()
    origin = Origin(
        _label(job),
        trace.chains,
        model=job.model,
        departures=job.departures,
        advice=safeguards.ADVICE,
        plan=plan,
        approximations=found.approximations + shortcuts,
    )
    origin = origin.sampled_on(design, job.location.given, job.scale.given)
    return Posterior(source, origin, trace, estimating[0].effects, selecting, horseshoe)


def _by_purpose(found: chains.Sampled) -> tuple[_Draws, _Draws | int | None]:
    """Return the draws that estimate, and those that select or how many of the first do."""
    parameters, noise, plan, trace = found.parameters, found.noise, found.job.plan, found.trace
    count = len(trace.values)
    if trace.selecting is not None:  # the two priors have had chains of their own
        sparse, weak = slice(-count), slice(-count, None)
        return (parameters.draws(weak), noise.of_draws(weak)), (
            parameters.draws(sparse),
            noise.of_draws(sparse),
        )
    half = count // trace.chains * (trace.chains // 2) or count // 2
    selecting: _Draws | int | None = half if plan.stepped or trace.sparse_chains else None
    if plan.stepped and plan.unshrunk > 0.5:
        selecting = parameters.draws(slice(half)).copy(), noise.of_draws(slice(half))
    shrunk = round(2 * half * (1 - plan.unshrunk)) if plan.stepped else count
    scoring.widen(parameters, noise, found.problem, plan, shrunk, found.rng)
    return (parameters, noise), selecting


def _label(job: Job) -> str:
    model = job.model
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(_PRIORS["pooled" if 0 < job.plan.unshrunk < 1 else model.prior])
    if model.discrepancy == "linear":
        parts.append("corrected towards check-loss regression")
    if job.focus:
        parts.append(f"focus on {listing(sorted(job.focus))}")
    return f"Location-scale regression, LL-LS ({', '.join(parts)})"
