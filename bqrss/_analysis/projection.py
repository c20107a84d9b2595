"""The posterior's quantiles at all levels, reduced to what each action and each loss needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._decision import rubin
from .._decision.actions import posterior_action
from .._decision.family import Decision
from .._decision.full import with_slopes
from .._decision.moments import Basis, Moments
from .._decision.projection import accumulate
from .._decision.units import Units
from .._design.design import Design
from .._design.dummies import condensed
from .._design.matrix.terms import Matrix
from .._design.sampling.groups import Parts
from .._models.options import focus_of
from .._posterior.fields import winsorised
from .._posterior.posterior import Posterior
from .._posterior.sources import Source
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import doubt, withheld
from .analysis import Analysis
from .options import Options

_AT_ONCE = 25  # levels: enough for the defaults, and for the knots of a whole distribution


def project(
    design: Design,
    draws: Posterior,
    options: Options,
    loss: str,
    seed: int | None,
    units: Units,
    runtime: Runtime,
    judged: Sequence[float],
) -> Analysis:
    """Project draws that are bound to the design. Each level then has one subset, of all terms.

    Any other draws that select are projected only at the levels where subsets are `judged`.
    """
    taus = options.taus
    basis, first = _basis(design, draws, loss == "density", runtime), draws.selecting
    by_level, between = statistics(design, draws.source, basis, taus, runtime)
    estimating = list(by_level)
    limits = tuple(filter(None, map(draws.source.limits, taus)))
    if options.safeguards and not limits:
        limits = withheld.limits(design, draws, taus)
    selecting: Sequence[Moments | None] = [None] * len(taus)
    if first and first.source is draws.source:  # the pass over the rows has been made
        selecting = [each.of_first(*first.counts) for each in estimating]
    elif first:
        judged = taus if limits else judged  # too few may be left for a joint selection
        own = statistics(design, first.source, basis, judged, runtime, first.counts)[0]
        selecting = list(map(dict(zip(judged, own, strict=True)).get, taus))
    debiased: tuple[Moments, ...] = ()
    # In another design of more columns than rows, a projection would shrink them again.
    if draws.debiased and (basis.full_rank or draws.debiased.slopes(design.matrix.x, taus[0])):
        debiased = tuple(statistics(design, draws.debiased, basis, taus, runtime)[0])
    pairs = zip(estimating, selecting, strict=True)
    decisions = tuple(Decision.of_all(*each, len(units.names)) for each in pairs)
    found = Analysis(design, draws, options, loss, seed, basis, units, decisions, between, limits)
    return replace(
        found, debiased=debiased, doubts=doubt.of_levels(design, draws, basis, taus, runtime)
    )


def _in_batches(taus: Sequence[float]) -> list[slice]:
    """Cut the levels into those of one pass over the rows, whose memory grows with their square."""
    return [slice(first, first + _AT_ONCE) for first in range(0, len(taus), _AT_ONCE)]


def _of_line(x: Array, basis: Basis, draws: Array) -> Moments:
    """Return the statistics of Q = x'b, which has no residual and needs no pass over the rows."""
    fitted, standardised, offset = x @ draws.mean(axis=0), draws * basis.spread, 0.0
    if basis.intercept is not None:
        offset = float(fitted[0])
        standardised[:, basis.intercept] += draws @ basis.centre - offset
    mean = standardised.mean(axis=0)
    deviations = (standardised - mean) @ basis.columns.T
    nothing, squares = np.zeros(len(draws)), (deviations**2).sum(axis=1)
    return Moments(fitted, offset, basis.columns @ mean, 0.0, deviations, nothing, squares)


def _project(
    source: Source, taus: Sequence[float], x: Array, basis: Basis, runtime: Runtime
) -> Iterator[Moments]:
    """Return the sufficient statistics of these levels for the columns of `x`."""

    def of_batch(some: Sequence[float]) -> list[Moments]:
        lines = [line for tau in some if (line := source.line(x, tau)) is not None]
        if lines:
            return [_of_line(x, basis, line) for line in lines]
        return [each for q in source.expansions(some) for each in accumulate(x, basis, q, runtime)]

    levels = (found for some in _in_batches(taus) for found in of_batch(taus[some]))
    return with_slopes(basis, levels, (source.slopes(x, tau) for tau in taus))


def _model_lines(
    source: Source, taus: Sequence[float], matrix: Matrix, weights: Array, runtime: Runtime
) -> Array:
    """Return the full actions of a typical group's quantiles, before any correction."""
    plain = source.uncorrected()
    basis = Basis.of(matrix.x, weights, matrix.intercept)
    lines = np.empty((len(taus), len(source), len(matrix.names)))
    for k, moments in enumerate(_project(plain, taus, matrix.x, basis, runtime)):
        lines[k] = posterior_action(basis, moments, np.ones(len(matrix.names), bool))
    return lines


def statistics(
    design: Design,
    source: Source,
    basis: Basis,
    taus: Sequence[float],
    runtime: Runtime,
    counts: Sequence[int] = (),
) -> tuple[Iterator[Moments], Array | None]:
    """Return each level's statistics of all draws or of the first `counts`, and `between`."""
    counts = counts or [len(own) for own in source.copies or [source]]
    if source.copies:
        return _of_copies(design, source, basis, taus, runtime, counts)
    (count,), (levels, between) = counts, _of_one(design, source, basis, taus, runtime)
    first = (each.of_first(count) for each in levels)
    return first, None if between is None else between[:, :count]


def _of_one(
    design: Design, source: Source, basis: Basis, taus: Sequence[float], runtime: Runtime
) -> tuple[Iterator[Moments], Array | None]:
    """Return those of all draws of one data set."""
    matrix = design.matrix
    parts = Parts.of(design.groups, matrix.x, basis.weights)
    if not parts.fixed:
        return _project(source, taus, matrix.x, basis, runtime), None
    # Fixed effects are in every subset. They take up what differs only between their groups,
    # which must therefore add to no loss.
    lines = _model_lines(source, taus, matrix, basis.weights, runtime)
    expansions = (
        next(source.expansions(taus[some])).plus(parts.between, -lines[some])
        for some in _in_batches(taus)
    )
    levels = (found for q in expansions for found in accumulate(parts.within, basis, q, runtime))
    return with_slopes(basis, levels, (source.slopes(matrix.x, tau) for tau in taus)), lines


def _of_copies(
    design: Design,
    source: Source,
    basis: Basis,
    taus: Sequence[float],
    runtime: Runtime,
    counts: Sequence[int],
) -> tuple[Iterator[Moments], Array | None]:
    """Return those of imputed copies, by Rubin's rules."""
    by_copy, between = [], []
    copies = zip(design.copies, source.copies, basis.copies, counts, strict=True)
    for copy, own, measure, count in copies:
        levels, lines = statistics(copy, own, measure, taus, runtime, [count])
        by_copy.append(list(levels))
        own.forget()
        between += [] if lines is None else [lines]
    x = Parts.of(design.groups, design.copies[0].matrix.x, basis.weights).within
    found = [
        rubin.joined(basis, x, level, [lines[k] for lines in between])
        for k, level in enumerate(zip(*by_copy, strict=True))
    ]
    slopes_between = np.array([each for _, each in found]) if between else None
    return (moments for moments, _ in found), slopes_between


def _basis(design: Design, draws: Posterior, density: bool, runtime: Runtime) -> Basis:
    """Return the basis of the columns within any fixed effects, under the loss's weights."""
    focus, intercept = focus_of(draws.origin.model, design.matrix), design.matrix.intercept
    sources, bases, columns = draws.source.copies or [draws.source], [], []
    for copy, source in zip(design.copies or [design], sources, strict=True):
        weights = copy.dependence.loss
        if density:
            scales = replace(draws, source=source).mean_scale(copy.nobs, runtime)
            weights = weights / (winsorised(scales, weights) if draws.origin.model else scales)
        columns.append(Parts.of(copy.groups, copy.matrix.x, weights).within)
        basis = Basis.of(*condensed(columns[-1], weights), intercept)
        bases.append(replace(basis, weights=weights, focus=focus))
    if not design.copies:
        return bases[0]
    weights = np.concatenate([each.weights for each in bases]) / len(bases)
    of_all = Basis.of(np.vstack(columns), weights, intercept)
    return replace(of_all, weights=bases[0].weights, focus=focus, copies=tuple(bases))
