"""The decision analysis of all levels, which every view of a fit shares."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._decision.family import Decision, decide
from .._decision.moments import Basis, Moments, accumulate
from .._decision.search import Units
from .._design.design import Design, Matrix
from .._numeric import Array
from .._posterior.posterior import Posterior
from .._runtime import Runtime
from .options import Options


@dataclass(frozen=True)
class Analysis:
    """A design, draws, and what was decided from them.

    Attributes
    ----------
    options : Options
        As the user gave them; `loss` and each decision's `anchor` are what "auto" became.
    seed : int or None
        The seed, if the draws were sampled for this analysis.
    """

    design: Design
    draws: Posterior
    options: Options
    loss: str
    seed: int | None
    basis: Basis
    units: Units
    decisions: tuple[Decision, ...]

    def __getstate__(self) -> dict[str, Any]:
        plain = self.draws.without_code(self.options.taus)
        if plain is not self.draws:
            try:
                pickle.dumps(self.draws)
            except (pickle.PicklingError, AttributeError, TypeError):
                return vars(replace(self, draws=plain))
        return vars(self)


def project(draws: Posterior, taus: Any, x: Array, basis: Basis, runtime: Runtime) -> list[Moments]:
    """Return the sufficient statistics of these levels for the columns of `x`."""
    return [
        found for q in draws.source.expansions(taus) for found in accumulate(x, basis, q, runtime)
    ]


def _prescreen_scores(matrix: Matrix, scores: dict[str, float]) -> Array | None:
    """Return the model's own score of each column, if it has one for every slope."""
    if any(name not in scores for j, name in enumerate(matrix.names) if j != matrix.intercept):
        return None
    return np.array([scores.get(name, 0.0) for name in matrix.names])


def analyse(
    design: Design,
    draws: Posterior,
    options: Options,
    units: Units,
    seed: int | None,
    runtime: Runtime,
) -> Analysis:
    """Run the decision analysis on draws that are bound to the design."""
    matrix, loss, weights = design.matrix, options.loss, design.weights
    if loss == "auto":
        loss = "density" if options.safeguards and draws.origin.density else "uniform"
    if loss == "density":
        weights = weights / draws.mean_scale(len(weights), runtime)
    basis = Basis.of(matrix.x, weights, matrix.intercept)
    statistics = project(draws, options.taus, matrix.x, basis, runtime)
    scores = _prescreen_scores(matrix, draws.origin.importance)

    def one(job: tuple[Moments, str, float]) -> Decision:
        moments, anchor, eps = job
        rule = (
            "model" if anchor == "auto" and not options.safeguards else anchor,
            eps,
            options.eta,
        )
        return decide(basis, moments, units, options.n_best, rule, scores, runtime.stopped)

    decisions = []
    with runtime.bar("searching", len(statistics)) as bar:
        for decision in runtime.map(one, zip(statistics, options.anchor, options.eps, strict=True)):
            decisions.append(decision)
            bar.update()
    return Analysis(design, draws, options, loss, seed, basis, units, tuple(decisions))
