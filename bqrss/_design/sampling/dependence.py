"""What the weights, clusters, strata and groups mean together, for each step of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._shared.errors import InputError
from ..._shared.numeric import Array, row_kinds
from .. import shape
from ..response.observed import Response
from .groups import Factor
from .survey import Survey

_NEXT_TO_NOTHING = 1e-6  # the weight of an idle row; at 0 its group would get no effect


@dataclass(frozen=True, eq=False)
class Dependence:
    """How much each row and each group counts, and which of them vary together.

    Attributes
    ----------
    weights : array
        Frequency weights, or sampling weights that sum to their effective size; else ones.
    idle : array of bool
        The rows that a fixed effect of their own fits exactly. They tell nothing of anything else.
    design_effect : float
        About how many rows tell as much of the distribution's shape as one independent row.
    rows : float
        How many rows there are to tell the columns apart, as `shape` counts them.
    repetition : float
        The part of `design_effect` that comes from repeated rows.
    """

    weights: Array
    survey: Survey | None
    idle: Array | bool
    design_effect: float
    rows: float = math.nan
    repetition: float = 1.0

    @classmethod
    def of(
        cls, response: Response, survey: Survey | None, factors: Sequence[Factor], x: Array
    ) -> Dependence:
        """Describe a fit's rows. Group effects model what rows share, so none then repeat.

        A row may be repeated, by its weight or written out, with no other row of its covariates.
        With few rows for each column, useless columns would fit such rows for the sake of their
        repeats. So those count less, as far as the check-loss lines do.
        """
        weights = response.weights
        design_effect = survey.design_effect if survey and not factors else 1.0
        idle = _idle([factor for factor in factors if factor.fixed])
        if np.all(idle):
            raise InputError(
                "The fixed effects fit every row exactly, so nothing is left to estimate. Use "
                "fewer factors, or random effects."
            )
        counted = np.where(idle, 0.0, weights) / design_effect
        rows, repetition = counted.sum(), 1.0
        if counted.max() > 1 or len(np.unique(response.values)) < len(x):
            kinds, alone = _kinds(x, response.values)
            sizes = np.bincount(kinds, counted)
            rows = np.where(alone, sizes.clip(max=1), sizes).sum()
            effect = sizes @ np.where(alone, sizes.clip(1), 1) / sizes.sum()
            repetition = effect ** (1 - shape.check_loss_weight(rows, x.shape[1]))
        return cls(
            weights, survey, idle, design_effect * repetition, float(rows), float(repetition)
        )

    @cached_property
    def loss(self) -> Array:
        """The rows' weights in the decision analysis."""
        return self.weights * np.where(self.idle, _NEXT_TO_NOTHING, 1.0)

    @cached_property
    def likelihood(self) -> Array:
        """As many independent rows as each row is worth, to a model and to the check loss."""
        return self.loss / self.design_effect

    @property
    def observations(self) -> float:
        """How many independent rows all are worth. Unlike `rows`, that counts a row's repeats."""
        return float(self.likelihood.sum())

    def of_groups(self, factor: Factor) -> Array:
        """Return W, as many groups as each group is worth (Pfeffermann et al., 1998).

        A group's effect rests on its rows' weights over W, and W then acts on the group as a
        whole. Sampling weights thus leave it as many rows as it effectively has, and no more.
        """
        w = self.likelihood
        if self.survey and self.survey.weighted:
            return np.bincount(factor.codes, w**2) / np.bincount(factor.codes, w)
        found = np.zeros(len(factor))
        np.maximum.at(found, factor.codes, w / self.weights)
        return found

    def effects(self, factors: Sequence[Factor]) -> float:
        """Return as many effects as the groups of these factors are worth."""
        return float(sum(self.of_groups(each).sum() * each.per_group for each in factors))


def _kinds(x: Array, y: Array) -> tuple[Array, Array]:
    """Number the rows by their covariates, and mark the kinds whose rows all have one response."""
    kinds = row_kinds(x)
    first = np.unique(kinds, return_index=True)[1]
    return kinds, np.bincount(kinds, y != y[first][kinds]) == 0


def _idle(fixed: Sequence[Factor]) -> Array | bool:
    """Mark the rows that are alone in a group, or are so once other such rows are set aside."""
    if not fixed:
        return False
    idle = np.zeros(len(fixed[0].codes), bool)
    while True:
        alone = [np.bincount(factor.codes, ~idle)[factor.codes] == 1 for factor in fixed]
        found = np.any(alone, axis=0) & ~idle
        if not found.any():
            return idle
        idle |= found
