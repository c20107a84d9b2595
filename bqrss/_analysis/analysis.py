"""The decision analysis of all levels, which a fit shares with its other subsets."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._decision.family import Decision
from .._decision.moments import Basis, Moments
from .._decision.units import Units
from .._design.design import Design
from .._design.sampling import meat
from .._design.sampling.groups import Parts
from .._posterior.limits import Limits
from .._posterior.posterior import Posterior
from .._shared.constants import FEWEST_DEGREES
from .._shared.expansion import Expansion
from .._shared.numeric import Array
from .options import Options
from .pooling import Pooling
from .roles import Roles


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
    limits : tuple of Limits
        With instruments or a mass of ties, what the data cannot say at each level.
    doubts : tuple of array
        For each level, the directions of a change of shape that the rows cannot show; see `doubt`.
    tails : float, optional
        The degrees of freedom of any Student's tails that the actions' draws already have for the
        doubt between imputed copies, as in a file of format 5.
    debiased : tuple of Moments
        Each level's statistics of the posterior's `debiased` draws, if it has any.
    roles : Roles, optional
        What each term does, if the levels were selected together.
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
    limits: tuple[Limits, ...] = ()
    doubts: tuple[Array, ...] = ()
    tails: float | None = None
    debiased: tuple[Moments, ...] = ()
    roles: Roles | None = None

    @cached_property
    def parts(self) -> Parts:
        """The design's columns between and within the groups of its fixed effects."""
        return Parts.of(self.design.groups, self.design.matrix.x, self.basis.weights)

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What questions have worked out, and later ones may share."""
        return {}

    @property
    def sandwich_degrees(self) -> float:
        """The degrees of freedom of the design's sandwich; infinite if the draws have none."""
        if self.draws.origin.model is None or self.design.survey is None:
            return np.inf
        if "degrees" not in self.remembered:
            rows = self.basis.rows(self.parts.within, slice(None))
            hat_root = rows * np.sqrt(self.basis.weights)[:, None]
            self.remembered["degrees"] = meat.Meat(self.design.survey, hat_root).degrees
        return max(self.remembered["degrees"], FEWEST_DEGREES)

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the draws' tails: the sandwich's, or else the rows'.

        Those are the rows less the columns and fixed effects. Many columns are shrunk, and so take
        up at most half of the rows.
        """
        design, found = self.design, self.sandwich_degrees
        if np.isinf(found):
            effects = sum(len(factor) - 1 for factor in design.groups if factor.fixed)
            rows = design.dependence.observations - effects
            found = max(rows - len(design.matrix.names), rows / 2)
        return max(min(found, self.tails or np.inf), FEWEST_DEGREES)

    @property
    def pooling(self) -> Pooling | None:
        """What intervals and tests need of any imputed copies."""
        if not self.design.copies or self.tails:
            return None
        return Pooling(len(self.design.copies), self.degrees)

    def at(self, *taus: float) -> Analysis:
        """Return the analysis of some of the levels."""
        places = [self.options.taus.index(tau) for tau in taus]

        def picked(owner: Any, *names: str) -> dict[str, Any]:
            by_level = {name: getattr(owner, name) for name in names}
            return {name: tuple(own[k] for k in places) for name, own in by_level.items() if own}

        options = replace(self.options, **picked(self.options, "taus", "eps", "anchor"))
        between = None if self.between is None else self.between[places]
        by_level = picked(self, "decisions", "limits", "doubts", "debiased")
        return replace(self, options=options, between=between, **by_level)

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
