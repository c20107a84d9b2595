"""The location, log-scale model in two stages, with the steps that its plan has."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._design.design import Design, Extras
from .._posterior.diagnostics import Trace
from .._posterior.noise import Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import FirstDraws, Posterior
from .._shared.errors import InputError, listing
from .._shared.runtime import Runtime
from . import chains, safeguards
from .job import Job
from .options import LLLS, Request
from .steps import corrections, debiasing, scoring
from .steps.parameter_draws import ParameterDraws

_PRIORS = {
    "cauchy": "half-Cauchy prior",
    "horseshoe": "horseshoe prior",
    "pooled": "horseshoe and weak priors pooled",
    "separate": "weak prior to estimate, horseshoe to select",
}
_Draws = tuple[ParameterDraws, Normal | Spline]


@dataclass(frozen=True)
class Uncorrected:
    """The model's own draws under each prior.

    The first `sparse` draws of `selecting` have the horseshoe, and alone select the subsets. It is
    `estimating` itself if that pools both priors. With one prior, `sparse` is 0. Where
    `estimating` is shrunk, the estimates of all terms have the `debiased` draws.
    """

    job: Job
    origin: Origin
    traced: Trace
    estimating: _Draws
    selecting: _Draws
    sparse: int
    debiased: ParameterDraws | None


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Uncorrected:
    """Return the draws of steps 1 and 2, given what the model's own formulas make of the data."""
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    found = chains.converged(model, design, extras, request, runtime)
    job = found.job
    origin = Origin(
        _label(job),
        found.trace.chains,
        model=job.model,
        departures=job.departures,
        advice=safeguards.ADVICE,
        plan=job.plan,
        concessions=found.concessions,
        approximations=found.approximations,
    )
    origin = origin.sampled_on(design, job.location.given, job.scale.given)
    debiased = None
    if job.plan.debiased:  # from the horseshoe's draws, before the scoring step moves them
        rng = np.random.default_rng([request.seed, 8])
        debiased = debiasing.debiased(
            found.parameters, found.noise, found.problem, job.plan, rng, runtime
        )
    return Uncorrected(job, origin, found.trace, *_by_purpose(found, runtime), debiased)


def corrected(draws: Uncorrected, density: bool, runtime: Runtime) -> Posterior:
    """Return the posterior whose quantiles, under each prior, have the correction of step 4."""
    job, origin = draws.job, draws.origin
    source = horseshoe = corrections.applied(*draws.estimating, job, density, runtime)
    if draws.selecting is not draws.estimating:
        horseshoe = corrections.applied(*draws.selecting, job, density, runtime, beside=source)
    if source.tangent:
        shortcut = f"linearised link in {source.tangent.linear.sum():,} rows"
        origin = replace(origin, approximations=(*origin.approximations, shortcut))
    selecting = FirstDraws(horseshoe, (draws.sparse,)) if draws.sparse else None
    debiased = None
    if draws.debiased:
        debiased = corrections.of_debiased(draws.debiased, source, job, density, runtime)
    return Posterior(source, origin, draws.traced, draws.estimating[0].effects, selecting, debiased)


def _by_purpose(found: chains.Sampled, runtime: Runtime) -> tuple[_Draws, _Draws, int]:
    """Return `estimating`, `selecting` and `sparse`, after any scoring step."""
    parameters, noise, plan, trace = found.parameters, found.noise, found.job.plan, found.trace
    count = len(trace.values)

    def part(some: slice) -> _Draws:
        return parameters.draws(some), noise.of_draws(some)

    if trace.selecting is not None:  # the two priors have had chains of their own
        return part(slice(-count, None)), part(slice(-count)), len(trace.selecting)
    half = count // trace.chains * (trace.chains // 2) or count // 2
    estimating = selecting = parameters, noise
    if plan.stepped and plan.unshrunk > 0.5:  # the step is about to move some of that half
        selecting = parameters.draws(slice(half)).copy(), noise.of_draws(slice(half))
    shrunk = round(2 * half * (1 - plan.unshrunk)) if plan.stepped else count
    scoring.widen(parameters, noise, found.problem, plan, shrunk, found.rng, runtime)
    return estimating, selecting, half if plan.stepped or trace.sparse_chains else 0


def _label(job: Job) -> str:
    model = job.model
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(
        "horseshoe prior, debiased to estimate" if job.plan.debiased else _PRIORS[model.prior]
    )
    if model.discrepancy == "linear":
        parts.append("corrected towards check-loss regression")
    if job.focus:
        parts.append(f"focus on {listing(sorted(job.focus))}")
    return f"Location-scale regression, LL-LS ({', '.join(parts)})"
