"""The decision analysis of all levels, which every view of a fit shares."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._decision.actions import posterior_action
from .._decision.family import Decision, decide
from .._decision.moments import Basis, Moments, accumulate
from .._decision.search import Units
from .._design.design import Design, Matrix
from .._design.groups import Parts
from .._expansion import Expansion
from .._models.options import LLLS
from .._numeric import Array
from .._posterior.fields import steady
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._runtime import Runtime
from .options import Options
from .refutation import screened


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

    def taken_by_effects(self, tau: float, coef: Array) -> Array:
        """Return draws of the slopes between groups that fixed effects take up, beside a line's."""
        assert self.between is not None
        return self.between[self.options.taus.index(tau)] - coef

    def typical(self, tau: float, full: Array) -> Expansion:
        """Return a typical group's quantiles, given draws of the full action.

        With fixed effects the rows speak of changes within groups alone. A typical group follows
        those slopes between the groups too.
        """
        q = next(self.draws.source.expansions([tau]))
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
        return vars(self)


def _project(
    draws: Posterior, taus: Any, x: Array, basis: Basis, runtime: Runtime
) -> list[Moments]:
    """Return the sufficient statistics of these levels for the columns of `x`."""
    return [
        found for q in draws.source.expansions(taus) for found in accumulate(x, basis, q, runtime)
    ]


def _model_lines(
    draws: Posterior, taus: Any, matrix: Matrix, weights: Array, runtime: Runtime
) -> Array:
    """Return the full actions of a typical group's quantiles, before any correction."""
    assert isinstance(draws.source, LocationScale)
    plain = replace(draws, source=replace(draws.source, correction=None))
    basis, everything = (
        Basis.of(matrix.x, weights, matrix.intercept),
        np.ones(len(matrix.names), bool),
    )
    statistics = _project(plain, taus, matrix.x, basis, runtime)
    return np.array([posterior_action(basis, moments, everything) for moments in statistics])


def _prescreen_scores(matrix: Matrix, scores: dict[str, float]) -> Array | None:
    """Return the model's own score of each column, if it has one for every slope."""
    if any(name not in scores for j, name in enumerate(matrix.names) if j != matrix.intercept):
        return None
    return np.array([scores.get(name, 0.0) for name in matrix.names])


def _anchor(asked: str, options: Options, draws: Posterior) -> str:
    """Settle "auto", but for imported draws, whose every level `decide` settles."""
    if asked != "auto":
        return asked
    if not options.safeguards:
        return "model"
    return "linear" if isinstance(draws.origin.model, LLLS) else "auto"


def _screens(design: Design, draws: Posterior, options: Options) -> bool:
    """Say whether the check loss may refute a subset: it speaks for independent rows alone."""
    model = draws.origin.model
    corrected = isinstance(model, LLLS) and model.discrepancy == "linear"
    independent = not (design.survey or design.groups)
    return options.safeguards and corrected and independent and options.eta == 0


def analyse(
    design: Design,
    draws: Posterior,
    options: Options,
    units: Units,
    seed: int | None,
    runtime: Runtime,
) -> Analysis:
    """Run the decision analysis on draws that are bound to the design."""
    matrix, loss, weights = design.matrix, options.loss, design.dependence.loss
    if loss == "auto":
        loss = "density" if options.safeguards and draws.origin.density else "uniform"
    if loss == "density":
        scales = draws.mean_scale(len(weights), runtime)
        weights = weights / (steady(scales, weights) if draws.origin.model else scales)
    parts = Parts.of(design.groups, matrix.x, weights)
    x = parts.within
    basis = Basis.of(x, weights, matrix.intercept)
    if not parts.fixed:
        lines, statistics = None, _project(draws, options.taus, x, basis, runtime)
    else:
        # Fixed effects are in every subset. They take up what differs only between their groups,
        # which must therefore add to no loss.
        lines = _model_lines(draws, options.taus, matrix, weights, runtime)
        q = next(draws.source.expansions(options.taus)).plus(parts.between, -lines)
        statistics = accumulate(x, basis, q, runtime)
    scores = _prescreen_scores(matrix, draws.origin.importance)

    def one(job: tuple[float, Moments, str, float]) -> Decision:
        tau, moments, anchor, eps = job
        rule = _anchor(anchor, options, draws), eps, options.eta
        found = decide(
            basis, moments, units, options.n_best, rule, scores, draws.voters, runtime.stopped
        )
        return (
            screened(found, tau, design, basis, units)
            if _screens(design, draws, options)
            else found
        )

    decisions, jobs = [], zip(options.taus, statistics, options.anchor, options.eps, strict=True)
    with runtime.bar("searching", len(statistics)) as bar:
        for decision in runtime.map(one, jobs):
            decisions.append(decision)
            bar.update()
    return Analysis(design, draws, options, loss, seed, basis, units, tuple(decisions), lines)
