"""The location, log-scale model from data to posterior: its columns, its draws, its corrections."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._design.design import Design, Extras, Matrix
from .._design.groups import Factor
from .._design.limits import ROWS_PER_COLUMN
from .._posterior.diagnostics import Trace, slowest
from .._posterior.noise import Normal, Scipy, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._posterior.tangent import Tangent
from .._shared.errors import InputError, listing
from .._shared.numeric import moments
from .._shared.runtime import Runtime
from . import grouping
from . import safeguards as rules
from .corrections import corrected, straightened
from .focus import Guarded
from .options import LLLS, SIMPLER, Request, focus_of
from .sampler import condensed, mode, run, start
from .sampler.problem import Problem
from .sampler.wide import start as wide_start
from .sampler.wide import tails

MANY_ROWS = 10_000  # with more, the shortcuts are tried
_PATIENCE = {"errors": 3, "scale": 8}  # how far a run may grow before it gives up that option
_PRIORS = {
    "cauchy": "half-Cauchy prior",
    "horseshoe": "horseshoe prior",
    "pooled": "horseshoe and weak priors pooled",
}


@dataclass(frozen=True)
class _Job:
    """A model with its columns. `left_out` has the terms that the default scale does without."""

    model: LLLS
    design: Design
    request: Request
    location: Guarded
    scale: Guarded
    scale_groups: Sequence[Factor]
    left_out: list[str]
    focus: frozenset[str]
    wide: bool


class _Sampled(NamedTuple):
    """What either sampler returns. `settled` is the model without an "auto"."""

    source: LocationScale
    chain: run.Chain
    trace: Trace
    settled: LLLS
    reasons: dict[str, str]
    approximations: tuple[str, ...] = ()


def sample(
    model: LLLS, design: Design, extras: Extras, request: Request, runtime: Runtime
) -> Posterior:
    """Return the posterior, given what the model's own formulas make of the data."""
    if model.moves is not None and (design.groups or extras.scale_groups):
        raise InputError("emcee's own moves cannot sample group effects. Leave moves= out.")
    job = _job(model, design, extras, request)
    posterior = _converged(job, runtime)
    few_rows = len(design.y) < ROWS_PER_COLUMN * len(design.matrix.names)
    if job.wide or (job.focus and few_rows):
        posterior = straightened(posterior, design, job.location.matrix, job.scale.matrix, runtime)
    if design.survey or posterior.origin.model.discrepancy == "linear":
        posterior = corrected(posterior, design, job.location, request, runtime)
    return posterior


def _job(model: LLLS, design: Design, extras: Extras, request: Request) -> _Job:
    """Choose the columns of the location and of the scale, their guards, and the sampler."""
    location, scale = (extras.matrices.get(role) for role in ("location", "scale"))
    location, left_out = location or design.matrix, list[str]()
    if scale is None:
        scale, left_out = rules.default_scale(design.matrix, request.safeguards)
    focus = frozenset(np.array(design.matrix.names, object)[focus_of(model, design.matrix)])
    if lacking := sorted(focus - set(location.names)):
        raise InputError(f"location= must have the focus terms, and lacks {listing(lacking)}.")
    columns = max(len(location.names), len(scale.names))
    wide = rules.is_wide(model, design, columns, request.safeguards)
    rng = np.random.default_rng([request.seed, 2])
    of_location = Guarded.of(location, focus, design, rng)
    of_scale = of_location if scale is location else Guarded.of(scale, focus, design, rng)
    return _Job(
        model, design, request, of_location, of_scale, extras.scale_groups, left_out, focus, wide
    )


def _converged(job: _Job, runtime: Runtime) -> Posterior:
    """Return the model's posterior, or if its chains fail that of a simpler one whose do not."""
    posterior = _posterior(job, runtime)
    found, settled = posterior.traced.diagnostics, posterior.origin.model
    option = rules.reserve(job.model, settled, job.request.safeguards)
    of_effects = slowest(found).startswith(("location sd ", "scale sd "))
    if found.converged or option is None or of_effects:
        return posterior
    job = replace(job, model=replace(job.model, **{option: SIMPLER[option]}))  # type: ignore[arg-type]
    if option == "scale":
        job = replace(job, scale=Guarded.bare(Matrix.constant(len(job.design.y))), left_out=[])
    second = _converged(job, runtime)
    if not second.traced.diagnostics.converged:
        return posterior
    given_up = "flexible errors" if option == "errors" else "a scale that follows the covariates"
    reason = f"the chains would not converge with {given_up} (the slowest was {slowest(found)!r})"
    departures = {option: reason, **second.origin.departures}
    return replace(second, origin=replace(second.origin, departures=departures))


def _posterior(job: _Job, runtime: Runtime) -> Posterior:
    """Settle each "auto", and sample the location, the scale and the errors."""
    rng = np.random.default_rng(job.request.seed)
    problem, first = _standardised(job, rng)
    found = (_sample_wide if job.wide else _sample_dense)(job, problem, first, rng, runtime)
    tests = job.request.safeguards and "auto" in (job.model.link, job.model.errors)
    origin = Origin(
        _label(found.settled, job),
        found.trace.chains,
        model=found.settled,
        departures=found.reasons,
        density=rules.DENSITY,
        untested=tests and problem.crowded and not job.wide,
        approximations=found.approximations,
        sparse=rules.sparse_parts(found.settled, problem, job.wide),
    ).sampled_on(job.design, job.location.matrix, job.scale.matrix)
    return Posterior(found.source, origin, found.trace, grouping.effects_of(problem, found.chain))


def _standardised(job: _Job, rng: np.random.Generator) -> tuple[Problem, grouping.FirstFit | None]:
    """Return the data in the sampler's units, less a first fit of any group effects."""
    design, location = job.design, job.location.extended
    problem_of = functools.partial(
        Problem,
        location=location,
        scale=location if job.scale is job.location else job.scale.extended,
        scale_groups=job.scale_groups,
        least_scale=rules.least_scale(job.model, design, job.request.safeguards),
        focus=job.focus,
        first_fit=functools.partial(wide_start.sparse_fit, rng=rng) if job.wide else None,
    )
    if not design.groups:
        return problem_of(design), None
    if job.wide:  # least squares on all columns would leave nothing for the effects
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
    option = rules.reserve(job.model, settled, job.request.safeguards)
    return _PATIENCE[option] if option and not problem.factors else run.LONGEST


def _sample_dense(
    job: _Job,
    problem: Problem,
    first: grouping.FirstFit | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> _Sampled:
    """Sample with all columns in hand, from the posterior mode."""
    model, safeguards, pilot = job.model, job.request.safeguards, mode.Pilot(problem)
    rejected = rules.tested(model, pilot) if safeguards else {}
    settled, reasons = rules.settle(model, problem, safeguards, rejected)
    begin = pilot.start(settled.link, settled.errors, settled.prior, runtime)
    begin = replace(begin, longest=_longest(job, settled, problem))
    if problem.factors:
        begin = grouping.extend(begin, problem, first)
    shortcuts, found = model.approximate and len(job.design.y) > MANY_ROWS, None
    if shortcuts and not problem.factors:
        found = condensed.sample(problem, begin, model, rng, runtime)
    chain, trace, *approximations = found or run.sample(
        start.prepare(problem, begin, model, rng), model, runtime
    )
    location, scale, theta = problem.fields(begin.likelihood, chain.coef)
    location, scale = job.location.folded(location), job.scale.folded(scale)
    noise = Spline(begin.likelihood.knots, theta) if settled.errors == "flexible" else Normal()
    if tangent := Tangent.of(scale, runtime) if shortcuts else None:
        approximations.append(f"straight link in {tangent.straight.sum():,} rows")
    source = LocationScale(location, scale, noise, tangent=tangent)
    return _Sampled(source, chain, trace, settled, reasons, tuple(approximations))


def _sample_wide(
    job: _Job,
    problem: Problem,
    first: grouping.FirstFit | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> _Sampled:
    """Sample with only those columns in hand whose slopes are not 0."""
    model, safeguards = job.model, job.request.safeguards
    rejected = rules.for_wide_data(model, job.design) if safeguards else {}
    settled, reasons = rules.settle(model, problem, safeguards, rejected)
    lik, blocks, levels = grouping.with_effects(problem.data, problem.rough, problem, first)
    ready = wide_start.prepare(problem, lik, (blocks, levels), settled, rng)
    chain, trace = run.sample(
        replace(ready, longest=_longest(job, settled, problem)), model, runtime
    )
    location, scale, _ = problem.fields(lik, chain.coef)
    degrees = problem.split(chain.coef, 1)[2][:, 0].copy()
    student = Scipy("t", (degrees,), {"scale": tails.width(degrees)})
    noise = student if settled.errors == "flexible" else Normal()
    source = LocationScale(job.location.folded(location), job.scale.folded(scale), noise)
    return _Sampled(source, chain, trace, settled, reasons)


def _label(model: LLLS, job: _Job) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    if job.left_out:
        scale += f" without {listing(job.left_out)}"
    student = job.wide and model.errors == "flexible"
    parts = [scale, "Student's errors" if student else f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    parts.append(_PRIORS[model.prior])
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    if job.focus:
        parts.append(f"focus on {listing(sorted(job.focus))}")
    return f"LL-LS ({', '.join(parts)})"
