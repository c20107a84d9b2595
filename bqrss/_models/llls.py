"""The location, log-scale model from data to posterior: its columns, its draws, its corrections."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._design.design import Design, Extras, Matrix
from .._design.groups import Factor
from .._posterior.diagnostics import Trace, slowest
from .._posterior.noise import Normal, Spline
from .._posterior.origin import Origin
from .._posterior.plan import Plan
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._posterior.tangent import Tangent
from .._sampler import condensed, mode, run, start
from .._sampler.grouped import start as grouping
from .._sampler.problem import Problem
from .._sampler.wide import start as wide_start
from .._sampler.wide import tails
from .._shared.errors import InputError, listing
from .._shared.numeric import moments
from .._shared.runtime import Runtime
from . import planning
from . import safeguards as rules
from .focus import Guarded
from .options import LLLS, SIMPLER, Request, focus_of
from .steps import corrections, own_law, scoring
from .steps.draft import Draft

MANY_ROWS = 10_000  # with more, the shortcuts are tried
_PATIENCE = {"power": 6, "errors": 3, "scale": 8}  # how far a run may grow before it gives that up
_POWER = 0.65  # of the likelihood, if the wide chains keep to different modes; it joins them
_PRIORS = {
    "cauchy": "half-Cauchy prior",
    "horseshoe": "horseshoe prior",
    "pooled": "horseshoe and weak priors pooled",
}


@dataclass(frozen=True)
class _Job:
    """A model with its columns and its plan.

    Attributes
    ----------
    model, reasons : LLLS, dict
        With the prior and the discrepancy settled, and why they are not the paper's.
    left_out : list of str
        The terms that the default scale does without.
    """

    model: LLLS
    reasons: dict[str, str]
    plan: Plan
    design: Design
    request: Request
    location: Guarded
    scale: Guarded
    scale_groups: Sequence[Factor]
    left_out: list[str]
    focus: frozenset[str]


class _Sampled(NamedTuple):
    """What either sampler returns. `settled` is the model without an "auto"."""

    draft: Draft
    noise: Normal | Spline
    trace: Trace
    settled: LLLS
    rejected: dict[str, str]
    plan: Plan
    approximations: tuple[str, ...] = ()


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the posterior, given what the model's own formulas make of the data."""
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    job, posterior = _converged(model, design, extras, request, runtime)
    matrices = job.location.matrix, job.scale.matrix
    return corrections.applied(posterior, design, matrices, request, runtime)


def _job(model: LLLS, design: Design, extras: Extras, request: Request) -> _Job:
    """Choose the columns of the location and of the scale, the plan, and any guards."""
    location, scale = (extras.matrices.get(role) for role in ("location", "scale"))
    location, left_out = location or design.matrix, list[str]()
    if scale is None:
        scale, left_out = rules.default_scale(design.matrix, request.safeguards)
    focus = frozenset(np.array(design.matrix.names, object)[focus_of(model, design.matrix)])
    if lacking := sorted(focus - set(location.names)):
        raise InputError(f"location= must have the focus terms, and lacks {listing(lacking)}.")
    model, reasons = planning.settled_by_shape(model, design, request.safeguards)
    plan = planning.of_llls(model, design, location, scale, request.safeguards)
    rng = np.random.default_rng([request.seed, 2])
    of_location = of_scale = Guarded.of(location, focus, design, plan.location_freedom, rng)
    if scale is not location:
        of_scale = Guarded.of(scale, focus, design, plan.scale_freedom, rng)
    columns = of_location, of_scale, extras.scale_groups, left_out, focus
    return _Job(model, reasons, plan, design, request, *columns)


def _converged(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> tuple[_Job, Posterior]:
    """Return the model's posterior, or if its chains fail that of a simpler one whose do not."""
    job = _job(model, design, extras, request)
    posterior = _posterior(job, runtime)
    found, settled = posterior.traced.diagnostics, posterior.origin.model
    option = rules.reserve(model, settled, job.plan, request.safeguards)
    of_effects = slowest(found).startswith(("location sd ", "scale sd "))
    if found.converged or option is None or of_effects:
        return job, posterior
    if option == "scale":
        constant = Matrix.constant(len(design.y))
        extras = replace(extras, matrices={**extras.matrices, "scale": constant})
    simpler = replace(model, **{option: SIMPLER[option]})  # type: ignore[arg-type]
    second_job, second = _converged(simpler, design, extras, request, runtime)
    if not second.traced.diagnostics.converged:
        return job, posterior
    given_up = "flexible errors" if option == "errors" else "a scale that follows the covariates"
    reason = f"the chains would not converge with {given_up} (the slowest was {slowest(found)!r})"
    departures = {option: reason, **second.origin.departures}
    return second_job, replace(second, origin=replace(second.origin, departures=departures))


def _posterior(job: _Job, runtime: Runtime) -> Posterior:
    """Sample the location, the scale and the errors, and take the scoring step."""
    rng, plan = np.random.default_rng(job.request.seed), job.plan
    problem, first = _standardised(job, rng)
    found = (_sample_wide if plan.wide else _sample_dense)(job, problem, first, rng, runtime)
    draft, chains = found.draft, found.trace.chains
    sparse = len(draft.location) // chains * (chains // 2 if plan.stepped else chains)
    scoring.widen(draft, found.noise, problem, plan, sparse, rng)

    location, scale = job.location.folded(draft.location), job.scale.folded(draft.scale)
    tangent = Tangent.of(scale, runtime) if _takes_shortcuts(job) and not plan.straight else None
    shortcuts = (f"straight link in {tangent.straight.sum():,} rows",) if tangent else ()
    origin = Origin(
        _label(found.settled, job),
        chains,
        model=found.settled,
        departures=found.rejected | job.reasons,
        density=rules.DENSITY,
        plan=found.plan,
        approximations=found.approximations + shortcuts,
    ).sampled_on(job.design, job.location.matrix, job.scale.matrix)
    source = LocationScale(location, scale, found.noise, tangent=tangent)
    return Posterior(source, origin, found.trace, draft.effects)


def _takes_shortcuts(job: _Job) -> bool:
    return job.model.approximate and len(job.design.y) > MANY_ROWS and not job.plan.wide


def _standardised(job: _Job, rng: np.random.Generator) -> tuple[Problem, grouping.FirstFit | None]:
    """Return the data in the sampler's units, less a first fit of any group effects."""
    design, location = job.design, job.location.extended
    problem_of = functools.partial(
        Problem,
        location=location,
        scale=location if job.scale is job.location else job.scale.extended,
        crowded=job.plan.crowded,
        scale_groups=job.scale_groups,
        least_scale=rules.least_scale(job.model, job.plan, job.request.safeguards),
        focus=job.focus,
        first_fit=functools.partial(wide_start.first_fit, rng=rng) if job.plan.wide else None,
    )
    if not design.groups:
        return problem_of(design), None
    if job.plan.location_freedom < 1:  # least squares would leave nothing for the effects
        slopes = {term for j, term in enumerate(location.terms) if j != location.intercept}
        location = location.without(slopes)
    first = grouping.FirstFit.of(design, location, rng)
    problem = problem_of(first.remove(design))
    # The priors' width follows the response as it was given.
    both = np.column_stack([design.y, problem.design.y])
    given, left = moments(both, design.dependence.likelihood)[1]
    problem.spread *= given / left
    return problem, first


def _longest(job: _Job, settled: LLLS, problem: Problem) -> float:
    """Return how far a run may grow: less with a simpler model in reserve, but for effects."""
    option = rules.reserve(job.model, settled, job.plan, job.request.safeguards)
    return _PATIENCE[option] if option and not problem.factors else run.LONGEST


def _sample_dense(
    job: _Job,
    problem: Problem,
    first: grouping.FirstFit | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> _Sampled:
    """Sample with all columns in hand, from the posterior mode."""
    model, pilot = job.model, mode.Pilot(problem)
    rejected = rules.tested(model, job.plan, pilot) if job.request.safeguards else {}
    settled = rules.settle(model, rejected)
    prior = "horseshoe" if job.plan.stepped else settled.prior
    begin = pilot.start(settled.link, settled.errors, prior, runtime)
    begin = replace(begin, longest=_longest(job, settled, problem))
    if problem.factors:
        begin = grouping.extend(begin, problem, first)
    found = None
    if _takes_shortcuts(job) and not problem.factors:
        found = condensed.sample(problem, begin, model, rng, runtime)
    chain, trace, *approximations = found or run.sample(
        start.prepare(problem, begin, model, rng), model, runtime
    )
    location, scale, theta = problem.fields(begin.likelihood, chain.coef)
    draft = Draft(job.design, location, scale, grouping.effects_of(problem, chain))
    noise = Spline(begin.likelihood.knots, theta) if settled.errors == "flexible" else Normal()
    return _Sampled(draft, noise, trace, settled, rejected, job.plan, tuple(approximations))


def _sample_wide(
    job: _Job,
    problem: Problem,
    first: grouping.FirstFit | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> _Sampled:
    """Sample with only those columns in hand whose slopes are not 0."""
    rejected = rules.for_wide_data(job.model) if job.request.safeguards else {}
    settled = rules.settle(job.model, rejected)
    heavy = rules.has_tails(settled, job.design)
    lik, blocks, levels = grouping.with_effects(problem.data, problem.rough, problem, first)
    may_temper = job.request.safeguards and settled.draws is None and not problem.factors
    attempts = [(1.0, _longest(job, settled, problem))]
    if may_temper:
        attempts = [(1.0, _PATIENCE["power"]), (_POWER, _longest(job, settled, problem))]
    for power, longest in attempts:
        plan = replace(job.plan, power=power)
        ready, target = wide_start.prepare(
            problem, lik, (blocks, levels), heavy, plan, settled.chains, rng
        )
        chain, trace = run.sample(replace(ready, longest=longest), settled, runtime)
        if trace.diagnostics.converged:
            break
    location, scale, _ = problem.fields(lik, chain.coef)
    draft = Draft(job.design, location, scale, grouping.effects_of(problem, chain))
    degrees = problem.split(chain.coef, 1)[2][:, 0]
    degrees = degrees if heavy else np.full(len(degrees), tails.DEGREES[1])
    noise: Normal | Spline = Normal()
    if settled.errors == "flexible":
        linear = own_law.with_linear_link(draft, problem.unit)
        if job.model.link == "auto" and job.request.safeguards and problem.scale.size > 1:
            rejected |= rules.against_log_link(own_law.gain(draft, linear, degrees))
            settled = rules.settle(job.model, rejected)
        draft = linear if settled.link == "linear" else draft
        noise = own_law.drawn(draft, degrees, problem, rng)
    plan = replace(plan, capped=wide_start.capped(problem, target, chain.coef))
    return _Sampled(draft, noise, trace, settled, rejected, plan)


def _label(model: LLLS, job: _Job) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    if job.left_out:
        scale += f" without {listing(job.left_out)}"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(_PRIORS[model.prior])
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    if job.focus:
        parts.append(f"focus on {listing(sorted(job.focus))}")
    return f"LL-LS ({', '.join(parts)})"
