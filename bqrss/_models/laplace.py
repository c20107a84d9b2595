"""Sampling the asymmetric Laplace model."""

from __future__ import annotations

import numpy as np

from .._design.design import Design, Matrix
from .._design.shape import FEW
from .._posterior.diagnostics import Trace
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import PerLevel
from .._sampler import problem, run
from .._sampler.laplace import start as laplace
from .._sampler.start import prepare
from .._shared.errors import InputError
from .._shared.runtime import Runtime
from . import planning
from .options import MOST_DENSE, AsymmetricLaplace, Request


def sample(
    model: AsymmetricLaplace,
    design: Design,
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return a separate posterior for each level."""
    if design.groups:
        raise InputError(
            "AsymmetricLaplace has no group effects, since a check-loss fit with an effect for "
            "each group is biased when groups are short. Use LLLS(), or cluster= in their place."
        )
    rows, columns = design.matrix.x.shape
    if columns > MOST_DENSE:
        raise InputError(
            f"AsymmetricLaplace takes at most {MOST_DENSE:,} columns; got {columns:,}. Use LLLS()."
        )
    if design.survey and rows < FEW * columns:
        raise InputError(
            f"With clusters, strata or sampling weights, AsymmetricLaplace needs {FEW} "
            f"rows for each of the {columns} columns; got {rows}. Use LLLS(), or fewer terms."
        )
    taus, rng = request.taus, np.random.default_rng(request.seed)
    constant = Matrix.constant(len(design.y))
    plan = planning.of_laplace(design)
    standard = problem.Problem(design, design.matrix, constant, plan.crowded)
    root = int(rng.integers(2**32))
    fields, traces, adjusted = [], [], model.sandwich and not plan.crowded
    for tau in taus:
        start = laplace.start(standard, tau, lasso=model.prior == "lasso")
        stream = np.random.default_rng([root, round(tau * 1e12)])
        (coef, _), trace = run.sample(prepare(standard, start, model, stream), model, runtime)
        bread = np.atleast_2d(np.cov(coef[:, :-1].T)) / np.exp(coef[:, -1]).mean()
        if adjusted:
            coef = laplace.sandwich(start.likelihood, coef)
        if design.survey:
            coef = laplace.widen(start.likelihood, coef, bread, design.survey, root)
        fields.append(standard.fields(start.likelihood, coef)[0])
        traces.append(trace)
    names = tuple(name for each in traces for name in each.names)
    trace = Trace(
        names, np.hstack([each.values for each in traces]), trace.chains, trace.independent
    )
    label = f"asymmetric Laplace ({model.prior} prior, {'sandwich' if adjusted else 'raw'} spread)"
    origin = Origin(label, trace.chains, paired=False, model=model, plan=plan).sampled_on(design)
    return Posterior(PerLevel(tuple(taus), tuple(fields)), origin, trace)
