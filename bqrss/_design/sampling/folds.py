"""Folds for cross-validation, which keep together the rows that depend on each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._shared.errors import InputError, warn
from ..._shared.numeric import Array
from .groups import Factor, holders
from .survey import Survey


class Folds(NamedTuple):
    """Each row's fold. Under two-way clusters a row has a fold by each kind."""

    first: Array
    second: Array

    def held_out(self, fold: int) -> Array:
        """Mark the rows that a fold scores."""
        return (self.first == fold) & (self.second == fold)

    def fitted(self, fold: int) -> Array:
        """Mark the rows that it is fitted to, which share no cluster with those."""
        return (self.first != fold) & (self.second != fold)


def _dealt(units: Array, count: int, rng: np.random.Generator) -> Array:
    """Return each row's fold, with the units dealt out at random."""
    return rng.permutation(units.max() + 1)[units] % count


def _within(groups: Array, count: int, rng: np.random.Generator) -> Array:
    """Return folds that each take their share of every group's rows."""
    order = np.lexsort((rng.random(len(groups)), groups))
    return np.argsort(order) % count


def of(
    survey: Survey | None, factors: Sequence[Factor], used: Array, count: int, seed: int
) -> Folds:
    """Return folds of whole stretches of time, clusters or random groups, or else of rows.

    Rows are dealt out before any are dropped, so formulas that drop others still share their folds.
    """
    rng, fixed = np.random.default_rng(seed), [each for each in factors if each.fixed]
    random = sorted((each for each in factors if not each.fixed), key=len)
    kinds = [each.codes for each in random[:1]]
    if survey and survey.beyond_groups:
        kinds = [way.clusters for way in survey.ways[:2]]
    absorbed = [  # most rows are in groups that a fold would hold out whole
        each.name
        for each in fixed
        if any((holders(units, each.codes)[each.codes] >= 0).mean() > 0.5 for units in kinds)
    ]
    if absorbed:
        warn(
            f"Fixed effects say nothing of a new group of {absorbed[0]}, so each fold holds out "
            "rows from within the groups. The loss is that of further rows of known groups."
        )
        kinds = []
    available = min((int(units.max()) + 1 for units in kinds), default=int(used.sum()))
    if count > available:
        raise InputError(
            f"folds is {count}, and there are {available} rows, clusters or dates to hold out. "
            "Ask for fewer."
        )

    if kinds and survey and survey.serial:
        by_kind = [survey.clusters * count // survey.count]
    elif kinds:
        by_kind = [_dealt(units, count, rng) for units in kinds]
    elif fixed:
        by_kind = [_within(max(fixed, key=len).codes, count, rng)]
    else:
        by_kind = [_dealt(np.arange(len(used)), count, rng)[used]]
    return Folds(by_kind[0], by_kind[-1])
