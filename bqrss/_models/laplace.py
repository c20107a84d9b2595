"""Sampling the asymmetric Laplace model, and adjusting the spread of its draws."""

from __future__ import annotations

import numpy as np

from .._checkloss.clusters import Clusters, Scores
from .._checkloss.smoothing import Line
from .._design.design import Design
from .._design.matrix.coding import Coding
from .._design.matrix.terms import Matrix
from .._design.sampling.survey import Survey
from .._posterior.diagnostics import Trace
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import PerLevel
from .._sampler import problem, run
from .._sampler.density.blocked import block_gram, by_column
from .._sampler.density.target import Likelihood
from .._sampler.laplace.start import start_at
from .._sampler.start import prepare
from .._shared.constants import FEW
from .._shared.errors import InputError
from .._shared.numeric import Array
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
    if design.response.bounds:
        raise InputError(
            "AsymmetricLaplace cannot take a censored response: its working likelihood is not the "
            "rows' law, and so gives censored rows the wrong chances. Use LLLS()."
        )
    rows, columns = design.dependence.rows, len(design.matrix.names)
    if columns > MOST_DENSE:
        raise InputError(
            f"AsymmetricLaplace takes at most {MOST_DENSE:,} columns; got {columns:,}. Use LLLS()."
        )
    if design.survey and rows < FEW * columns:
        raise InputError(
            f"With clusters, strata, dates or sampling weights, AsymmetricLaplace needs {FEW} "
            f"rows for each of the {columns} columns; got {rows:.0f}. Use LLLS(), or fewer terms."
        )
    taus, rng = request.taus, np.random.default_rng(request.seed)
    constant = Coding.as_given(Matrix.constant(design.nobs))
    plan = planning.of_laplace(design)
    standard = problem.Problem(design, Coding.as_given(design.matrix), constant, plan.crowded)
    root = int(rng.integers(2**32))
    fields, traces, adjusted = [], [], model.sandwich and not plan.crowded
    for tau in taus:
        start = start_at(standard, tau, lasso=model.prior == "lasso")
        stream = np.random.default_rng([root, round(tau * 1e12)])
        (coef, _), trace = run.sample(prepare(standard, start, model, stream), model, runtime)
        bread = np.atleast_2d(np.cov(coef[:, :-1].T)) / np.exp(coef[:, -1]).mean()
        if adjusted:
            coef = _sandwich(start.likelihood, coef)
        if design.survey:
            coef = _widen(start.likelihood, coef, bread, design.survey, root)
        fields.append(standard.fields(start.likelihood, coef)[0])
        traces.append(trace)
    names = tuple(name for each in traces for name in each.names)
    trace = Trace(
        names, np.hstack([each.values for each in traces]), trace.chains, trace.independent
    )
    label = f"asymmetric Laplace ({model.prior} prior, {'sandwich' if adjusted else 'raw'} spread)"
    origin = Origin(label, trace.chains, paired=False, model=model, plan=plan).sampled_on(design)
    return Posterior(PerLevel(tuple(taus), tuple(fields)), origin, trace)


def _sandwich(lik: Likelihood, coef: Array) -> Array:
    """Rescale draws of covariance S to tau (1 - tau) S X'WX S / sigma**2, keeping their mean."""
    slopes, sigma = coef[:, :-1], np.exp(coef[:, -1]).mean()
    mean = slopes.mean(axis=0)
    u, values, vt = np.linalg.svd((slopes - mean) / np.sqrt(len(coef)), full_matrices=False)
    root = values[:, None] * vt  # S = root' root
    sizes, axes = np.linalg.eigh(root @ block_gram(lik.x, lik.w) @ root.T * lik.tau * (1 - lik.tau))
    stretch = axes * np.sqrt(sizes.clip(0)) @ axes.T / sigma
    return np.column_stack([mean + np.sqrt(len(coef)) * u @ stretch @ root, coef[:, -1]])


def _widen(lik: Likelihood, coef: Array, bread: Array, survey: Survey, seed: int) -> Array:
    """Give the draws the design's spread. `bread` is S / sigma, from the draws as sampled."""
    slopes, n = coef[:, :-1], len(survey.clusters)
    x, y, w = by_column(lik.x, n).T, lik.y.ravel()[:n], lik.w.ravel()[:n]
    mean, meat = slopes.mean(axis=0), lik.tau * (1 - lik.tau) * block_gram(lik.x, lik.w)
    line = Line(mean, bread, meat, y < x @ mean, tied=False)
    scores = Scores(x * (lik.tau - line.under)[:, None])
    widened = Clusters(x, w, survey).widen(slopes - mean, line, [scores], seed)
    return np.column_stack([mean + widened, coef[:, -1]])
