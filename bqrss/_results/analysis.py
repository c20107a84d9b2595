"""The decision analysis of all levels, which every view of a fit shares."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._decision.family import Decision, decide
from .._decision.moments import Basis, Moments, accumulate
from .._decision.search import Units
from .._design.design import Design
from .._numeric import Array
from .._posterior.draws import Draws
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
    draws: Draws
    options: Options
    loss: str
    seed: int | None
    basis: Basis
    units: Units
    decisions: tuple[Decision, ...]

    def __getstate__(self) -> dict[str, Any]:
        plain = self.draws._without_code(self.options.taus)
        if plain is not self.draws:
            try:
                pickle.dumps(self.draws)
            except (pickle.PicklingError, AttributeError, TypeError):
                return vars(replace(self, draws=plain))
        return vars(self)


def project(draws: Draws, taus: Any, x: Array, basis: Basis, runtime: Runtime) -> list[Moments]:
    """Return the sufficient statistics of these levels for the columns of `x`."""
    return [found for q in draws._expansions(taus) for found in accumulate(x, basis, q, runtime)]


def analyse(
    design: Design, draws: Draws, options: Options, units: Units, seed: int | None, runtime: Runtime
) -> Analysis:
    """Run the decision analysis on draws that are bound to the design."""
    matrix, origin, loss = design.matrix, draws._origin, options.loss
    if loss == "auto":
        loss = "density" if options.safeguards and origin.density else "uniform"
    weights = design.weights
    if loss == "density":
        weights = weights / draws._mean_scale(len(weights), runtime)
    basis = Basis.of(matrix.x, weights, matrix.intercept)
    scores = [
        origin.importance.get(name) for j, name in enumerate(matrix.names) if j != matrix.intercept
    ]
    importance = (
        None if None in scores else np.array([origin.importance.get(n, 0.0) for n in matrix.names])
    )

    def one(job: tuple[Moments, str, float]) -> Decision:
        moments, anchor, eps = job
        anchor = "model" if anchor == "auto" and not options.safeguards else anchor
        return decide(
            basis,
            moments,
            units,
            options.n_best,
            (anchor, eps, options.eta),
            importance,
            runtime.stopped,
        )

    statistics, decisions = project(draws, options.taus, matrix.x, basis, runtime), []
    with runtime.bar("searching", len(statistics)) as bar:
        for decision in runtime.map(one, zip(statistics, options.anchor, options.eps, strict=True)):
            decisions.append(decision)
            bar.update()
    return Analysis(design, draws, options, loss, seed, basis, units, tuple(decisions))
