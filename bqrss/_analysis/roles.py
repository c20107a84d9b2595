"""What each term does to the response's distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._decision.family import Decision
from .._decision.units import Units
from .._shared.numeric import Array

SUMMARIES = ("location", "spread", "shape")
FIRM = 2 / 3  # an answer that another sample would repeat less often is a close call
_VERBS = ("shifts", "spreads", "reshapes")


@dataclass(frozen=True)
class Roles:
    """The roles of the units, and the decision that all levels share.

    Attributes
    ----------
    moves : array of bool, (unit, summary)
        Whether it is seen to move the location, the spread and the shape.
    stability : array
        The chance that another sample would give a unit the same three answers.
    bounded : array of bool
        Whether the data rule out a sizeable effect on the location, and no search holds the unit.
    location : Decision
        The family of the location, whose smallest member has each unit that some level may select.
    """

    moves: Array
    stability: Array
    bounded: Array
    location: Decision

    @property
    def varies(self) -> Array:
        """Mark the units whose effect is seen to differ between the levels."""
        return np.asarray(self.moves[:, 1:].any(axis=1))

    @property
    def words(self) -> list[str]:
        """Each unit's role in words."""
        idle = self.bounded & (self.stability >= FIRM)
        found = []
        for own, is_idle in zip(self.moves, idle, strict=True):
            *first, last = [verb for verb, does in zip(_VERBS, own, strict=True) if does] or [""]
            verbs = f"{', '.join(first)} and {last}" if first else last
            found.append(verbs or ("none" if is_idle else "undetermined"))
        return found


def with_needs(chances: Array, units: Units) -> Array:
    """Return the chance that each unit is selected, for its own sake or for another's."""
    missed = 1 - chances
    np.multiply.at(missed, units.needs[:, 1], (1 - chances)[units.needs[:, 0]])
    return 1 - missed


def chances_of(subsets: Array, chances: Array, units: Units) -> Array:
    """Return the chance that each subset is the one selected, if units enter independently."""
    factors = np.where(subsets, chances, 1 - chances)
    return np.asarray(factors.prod(axis=1, where=~units.needed(subsets)))
