"""The decision analysis of all levels, which a fit shares with its other subsets."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._decision import rubin
from .._decision.actions import posterior_action
from .._decision.family import Decision, Rule, decide
from .._decision.full import with_slopes
from .._decision.moments import Basis, Moments
from .._decision.projection import accumulate
from .._decision.units import Units
from .._design.design import Design
from .._design.matrix.terms import Matrix
from .._design.sampling.groups import Parts
from .._models.options import focus_of
from .._posterior.fields import winsorised
from .._posterior.posterior import Posterior
from .._posterior.sources import Source
from .._shared.expansion import Expansion
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import refutation
from .options import Options

_AT_ONCE = 25  # levels: enough for the defaults, and for the knots of a whole distribution


@dataclass(frozen=True)
class Analysis:
    """A design, draws, and what was decided from them.

    Attributes
    ----------
    options : Options
        As the user gave them; `loss` and each decision's `anchor` are what "auto" became.
    seed : int or None
        The seed, if the draws were sampled for this analysis.
    between : array of (tau, draw, column), optional
        With fixed effects, the slopes by which the model's quantiles differ between groups.
    """

    design: Design
    draws: Posterior
    options: Options
    loss: str
    seed: int | None
    basis: Basis
    units: Units
    decisions: tuple[Decision, ...]
    between: Array | None = None

    @cached_property
    def parts(self) -> Parts:
        """The design's columns between and within the groups of its fixed effects."""
        return Parts.of(self.design.groups, self.design.matrix.x, self.basis.weights)

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What questions have worked out, and later ones may share."""
        return {}

    def at(self, tau: float) -> Analysis:
        """Return the analysis of one of the levels."""
        k, options = self.options.taus.index(tau), self.options
        own = slice(k, k + 1)
        options = replace(options, taus=(tau,), eps=options.eps[own], anchor=options.anchor[own])
        between = None if self.between is None else self.between[own]
        return replace(self, options=options, decisions=self.decisions[own], between=between)

    def taken_by_effects(
        self, tau: float, coef: Array, draws: slice | Array = slice(None)
    ) -> Array:
        """Return draws of the slopes between groups that fixed effects take up, beside a line's."""
        assert self.between is not None
        return self.between[self.options.taus.index(tau)][draws] - coef

    def typical(self, tau: float, full: Array) -> Expansion:
        """Return a typical group's quantiles, given draws of the full action.

        With fixed effects the rows speak of changes within groups alone. A typical group follows
        those slopes between the groups too.
        """
        q = next(self.draws.source.expansions([tau]))
        for k, copy in enumerate(self.design.copies):  # its draws move to the first copy's rows
            gaps = self.design.matrix.x - copy.matrix.x
            own = np.arange(len(full)) * len(self.design.copies) // len(full) == k
            if (moved := gaps.any(axis=0)).any():
                q = q.plus(gaps[:, moved], (full[:, moved] * own[:, None])[None])
        if self.between is None:
            return q
        return q.plus(self.parts.between, -self.taken_by_effects(tau, full)[None])

    def typical_mean(self, tau: float, full: Array) -> Array:
        """Return the mean of those quantiles, which the decision already has within groups."""
        fitted = self.decisions[self.options.taus.index(tau)].moments.fitted
        return fitted if self.between is None else fitted + self.parts.between @ full.mean(axis=0)

    def __getstate__(self) -> dict[str, Any]:
        plain = self.draws.without_code(self.options.taus)
        if plain is not self.draws:
            try:
                pickle.dumps(self.draws)
            except (pickle.PicklingError, AttributeError, TypeError):
                return vars(replace(self, draws=plain))
        return vars(replace(self))


def _in_batches(taus: Sequence[float]) -> list[slice]:
    """Cut the levels into those of one pass over the rows, whose memory grows with their square."""
    return [slice(first, first + _AT_ONCE) for first in range(0, len(taus), _AT_ONCE)]


def _project(
    source: Source, taus: Sequence[float], x: Array, basis: Basis, runtime: Runtime
) -> Iterator[Moments]:
    """Return the sufficient statistics of these levels for the columns of `x`."""
    expansions = (q for some in _in_batches(taus) for q in source.expansions(taus[some]))
    levels = (found for q in expansions for found in accumulate(x, basis, q, runtime))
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
    design: Design, source: Source, basis: Basis, taus: Sequence[float], runtime: Runtime
) -> tuple[Iterator[Moments], Array | None]:
    """Return each level's statistics, and what `Analysis.between` has."""
    if source.copies:
        return _of_copies(design, source, basis, taus, runtime)
    matrix = design.matrix
    parts = Parts.of(design.groups, matrix.x, basis.weights)
    source.prepare(taus, runtime)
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
    design: Design, source: Source, basis: Basis, taus: Sequence[float], runtime: Runtime
) -> tuple[Iterator[Moments], Array | None]:
    """Return the same for imputed copies, by Rubin's rules."""
    by_copy, between = [], []
    for copy, (own, count), measure in zip(design.copies, source.copies, basis.copies, strict=True):
        levels, lines = statistics(copy, own, measure, taus, runtime)
        by_copy.append([each.of_first(count) for each in levels])
        own.forget()
        between += [] if lines is None else [lines[:, :count]]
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
    sources, bases, columns = [own for own, _ in draws.source.copies] or [draws.source], [], []
    for copy, source in zip(design.copies or [design], sources, strict=True):
        weights = copy.dependence.loss
        if density:
            scales = replace(draws, source=source).mean_scale(copy.nobs, runtime)
            weights = weights / (winsorised(scales, weights) if draws.origin.model else scales)
        columns.append(Parts.of(copy.groups, copy.matrix.x, weights).within)
        bases.append(replace(Basis.of(columns[-1], weights, intercept), focus=focus))
    if not design.copies:
        return bases[0]
    weights = np.concatenate([each.weights for each in bases]) / len(bases)
    of_all = Basis.of(np.vstack(columns), weights, intercept)
    return replace(of_all, weights=bases[0].weights, focus=focus, copies=tuple(bases))


def _anchor(asked: str, options: Options, draws: Posterior) -> str:
    """Settle "auto", but for imported draws, whose every level `decide` settles."""
    if asked != "auto":
        return asked
    if not options.safeguards:
        return "model"
    return "linear" if "anchor" in draws.origin.advice else "auto"


def analyse(
    design: Design,
    draws: Posterior,
    options: Options,
    units: Units,
    seed: int | None,
    runtime: Runtime,
) -> Analysis:
    """Run the decision analysis on draws that are bound to the design."""
    loss = options.loss
    if loss == "auto":
        loss = "density" if options.safeguards and "loss" in draws.origin.advice else "uniform"
    basis = _basis(design, draws, loss == "density", runtime)
    by_level, lines = statistics(design, draws.source, basis, options.taus, runtime)
    of_horseshoe: Iterable[Moments | None] = [None] * len(options.taus)
    if draws.horseshoe is not None:
        of_horseshoe = statistics(design, draws.horseshoe, basis, options.taus, runtime)[0]
    plan = draws.origin.plan
    refutes = plan is not None and plan.refutes and options.safeguards and options.eta == 0

    def one(job: tuple[float, Moments, Moments | None, str, float]) -> Decision:
        tau, moments, horseshoe, anchor, eps = job
        refuted = refutation.judge(tau, design, basis, moments) if refutes else lambda _: False
        rule = Rule(
            _anchor(anchor, options, draws), eps, options.eta, draws.selecting, refuted, horseshoe
        )
        decision = decide(basis, moments, units, options.n_best, rule, runtime.checkpoint)
        bar.update()
        return decision

    jobs = zip(
        options.taus, list(by_level), list(of_horseshoe), options.anchor, options.eps, strict=True
    )
    with runtime.bar("searching", len(options.taus)) as bar:
        decisions = runtime.aside(lambda: tuple(runtime.map(one, jobs)))
    return Analysis(design, draws, options, loss, seed, basis, units, decisions, lines)
