"""What enters a subset as a whole: terms, or single columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._shared.numeric import Array


@dataclass(frozen=True)
class Units:
    """The units of a design.

    Attributes
    ----------
    owner : array of int
        Each column's unit. The intercept has -1, and is in every subset.
    needs : array of int, (pair, 2)
        The first unit of a pair enters only with the second. The relation is transitive.
    forced : array of bool
        The units in every subset.
    """

    names: tuple[str, ...]
    owner: Array
    needs: Array
    forced: Array

    @classmethod
    def from_marks(
        cls, names: tuple[str, ...], columns: Array, needs: Array, forced: Array
    ) -> Units:
        """Return the units of marks shaped (unit, column), and of needs shaped (unit, unit)."""
        owner = np.arange(1, len(names) + 1) @ columns - 1
        return cls(names, owner, np.argwhere(needs), forced)

    @property
    def widths(self) -> Array:
        """Each unit's number of columns."""
        return np.bincount(self.owner + 1, minlength=len(self.names) + 1)[1:]

    def marks(self, subsets: Array) -> Array:
        """Return the columns of subsets that are given as marks over the units."""
        always = np.ones((*subsets.shape[:-1], 1), bool)
        return np.concatenate([subsets, always], axis=-1).take(self.owner, axis=-1)

    def largest(self, values: Array) -> Array:
        """Return each unit's largest value, given one for each column, or 0 if that is larger."""
        found = np.zeros(len(self.names) + 1, values.dtype)
        np.maximum.at(found, self.owner, values)
        return found[:-1]

    def lacking(self, subsets: Array) -> Array:
        """Mark, for each row of `subsets`, the units that need one which it does not hold."""
        found = np.zeros(subsets.shape, bool)
        rows, pairs = np.nonzero(~subsets[:, self.needs[:, 1]])
        found[rows, self.needs[pairs, 0]] = True
        return found

    def needed(self, subsets: Array) -> Array:
        """Mark, for one subset or for each row of several, the units that its members need."""
        found = np.zeros(subsets.shape, bool)
        *rows, pairs = np.nonzero(subsets[..., self.needs[:, 0]])
        found[(*rows, self.needs[pairs, 1])] = True
        return found

    def for_own_sake(self, subsets: Array) -> Array:
        """Mark the members that neither are forced nor are needed by another."""
        return subsets & ~self.forced & ~self.needed(subsets)

    def with_forced(self, subset: Array) -> Units:
        """Return these units with a subset, and whatever it needs, in every subset."""
        return replace(self, forced=self.forced | subset | self.needed(subset))

    def needs_among(self, chosen: Array) -> Array:
        """Return N for some units' places, with N[a, b] if the a-th needs the b-th."""
        first, second = (self.needs[:, side, None] == chosen for side in (0, 1))
        return first.T @ second
