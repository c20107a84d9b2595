"""Running either sampler on LL-LS, and the ways back from chains that do not converge."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._design.design import Design, Extras
from .._posterior.diagnostics import Trace, slowest
from .._posterior.noise import Normal, Spline
from .._posterior.plan import Concessions
from .._sampler import condensed, mode, run, start
from .._sampler.grouped import shortcut
from .._sampler.grouped.start import FirstFit, effects_of, extend, with_effects
from .._sampler.problem import Problem
from .._sampler.wide import start as wide_start
from .._sampler.wide import tails
from .._shared.constants import TEMPERING
from .._shared.numeric import moments
from .._shared.runtime import Runtime
from . import safeguards
from .job import Job
from .options import LLLS, SIMPLER, Request
from .steps import flexible_errors
from .steps.parameter_draws import ParameterDraws

_PATIENCE = {"power": 6, "errors": 3, "scale": 8}  # how far a run may grow before it gives that up


class Sampled(NamedTuple):
    """What either sampler returns. The job's model has no "auto" left."""

    job: Job
    problem: Problem
    parameters: ParameterDraws
    noise: Normal | Spline
    trace: Trace
    rng: np.random.Generator
    approximations: tuple[str, ...] = ()
    concessions: Concessions = Concessions()


def converged(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Sampled:
    """Return the model's draws, or if its chains fail those of a simpler one whose do not."""
    job, rng = Job.of(model, design, extras, request), np.random.default_rng(request.seed)
    first = (_wide if job.plan.wide else _dense)(job, *_standardised(job, rng), rng, runtime)
    option = safeguards.fallback(model, first.job.model, job.plan, design, request.safeguards)
    culprit = slowest(first.trace.diagnostics)
    of_effects = culprit in first.problem.group_names
    if first.trace.diagnostics.converged or option is None or of_effects:
        return first

    simpler = replace(model, **{option: SIMPLER[option]})  # type: ignore[arg-type]
    second = converged(simpler, design, extras, request, runtime)
    if not second.trace.diagnostics.converged:
        return first
    given_up = "flexible errors" if option == "errors" else "a scale that follows the covariates"
    reason = f"the chains would not converge with {given_up} (the slowest was {culprit!r})"
    job, conceded = second.job, second.concessions
    return second._replace(
        job=replace(job, departures={option: reason} | job.departures),
        concessions=replace(conceded, simplified=(option, *conceded.simplified)),
    )


def _standardised(job: Job, rng: np.random.Generator) -> tuple[Problem, FirstFit | None]:
    """Return the data in the sampler's units, less a first fit of any group effects."""
    design, location = job.design, job.location.matrix
    problem_of = functools.partial(
        Problem,
        location=job.location,
        scale=job.scale,
        crowded=job.plan.crowded,
        scale_groups=job.scale_groups,
        least_scale=safeguards.least_scale(job.model, job.plan, job.request.safeguards),
        focus=job.focus,
        first_fit=functools.partial(wide_start.first_fit, rng=rng) if job.plan.wide else None,
    )
    if not design.groups:
        return problem_of(design), None
    if job.plan.location_shrinkage_factor < 1:  # least squares would leave nothing for the effects
        slopes = {term for j, term in enumerate(location.terms) if j != location.intercept}
        location = location.without(slopes - design.terms_in_every_subset)
    first = FirstFit.of(design, location, rng)
    problem = problem_of(first.remove(design))
    # The priors' width follows the response as it was given.
    both = np.column_stack([design.response.values, problem.design.response.values])
    given, left = moments(both, design.dependence.likelihood)[1]
    problem.spread *= given / left
    return problem, first


def _longest(job: Job, settled: LLLS, problem: Problem) -> float:
    """Return how far a run may grow: less with a simpler model to fall back on, but for effects."""
    option = safeguards.fallback(job.model, settled, job.plan, job.design, job.request.safeguards)
    return _PATIENCE[option] if option and not problem.factors else run.LONGEST


def _dense(
    job: Job, problem: Problem, first: FirstFit | None, rng: np.random.Generator, runtime: Runtime
) -> Sampled:
    """Sample with all columns in hand, from the posterior mode."""
    pilot = mode.Pilot(problem)
    rejected = safeguards.tested(job.model, job.plan, pilot) if job.request.safeguards else {}
    model = safeguards.settle(job.model, rejected)
    prior = "horseshoe" if job.plan.stepped else model.prior
    begin = pilot.start(model.link, model.errors, prior, runtime)
    begin = replace(begin, longest=_longest(job, model, problem))
    found = None
    if problem.factors:
        begin = extend(begin, problem, first)
    if job.plan.shortcuts and not problem.factors:
        found = condensed.sample(problem, begin, model, rng, runtime)
    elif job.plan.shortcuts and shortcut.applies(begin):
        found = shortcut.sample(problem, begin, model, rng, runtime)
    chain, trace, *shortcuts = found or run.sample(
        start.prepare(problem, begin, model, rng), model, runtime
    )
    location, scale, theta = problem.fields(begin.likelihood, chain.coef)
    parameters = ParameterDraws(job.design, location, scale, effects_of(problem, chain))
    noise = Spline(begin.likelihood.knots, theta) if model.errors == "flexible" else Normal()
    return Sampled(
        job.rejecting(rejected), problem, parameters, noise, trace, rng, tuple(shortcuts)
    )


def _wide(
    job: Job, problem: Problem, first: FirstFit | None, rng: np.random.Generator, runtime: Runtime
) -> Sampled:
    """Sample with only those columns in hand whose slopes are not 0."""
    rejected = safeguards.for_wide_data(job.model) if job.request.safeguards else {}
    model = safeguards.settle(job.model, rejected)
    heavy = safeguards.has_tails(model, job.design)
    lik, blocks, levels = with_effects(problem.data, problem.rough, problem, first)
    attempts = [(1.0, _longest(job, model, problem))]
    if job.request.safeguards and model.draws is None and not problem.factors:
        attempts = [(1.0, _PATIENCE["power"]), (TEMPERING, _longest(job, model, problem))]
    for power, longest in attempts:
        ready, target = wide_start.prepare(
            problem, lik, (blocks, levels), heavy, job.plan, power, model.chains, rng, runtime
        )
        chain, trace = run.sample(replace(ready, longest=longest), model, runtime)
        if trace.diagnostics.converged:
            break
    conceded = Concessions(power, wide_start.capped(problem, target, chain.coef))
    location, scale, _ = problem.fields(lik, chain.coef)
    parameters = ParameterDraws(job.design, location, scale, effects_of(problem, chain))
    if model.errors == "normal":
        job = job.rejecting(rejected)
        return Sampled(job, problem, parameters, Normal(), trace, rng, concessions=conceded)

    degrees = problem.split(chain.coef, 1)[2][:, 0]
    degrees = degrees if heavy else np.full(len(degrees), tails.DEGREES[1])
    if job.request.safeguards and job.plan.linear_quantiles and problem.scale.size > 1:
        rejected |= safeguards.for_linear_quantiles(job.model)
    job = job.rejecting(rejected)
    if job.model.link == "linear":
        parameters = flexible_errors.with_linear_link(parameters, problem.unit)
    noise = flexible_errors.drawn(parameters, degrees, problem, rng, runtime)
    return Sampled(job, problem, parameters, noise, trace, rng, concessions=conceded)
