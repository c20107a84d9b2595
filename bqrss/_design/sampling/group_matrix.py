"""A group term as linear algebra: its matrix Z, and the prior's penalty on its effects u.

Each group has q effects, which stand together in u. A random intercept or a fixed effect has q = 1.
No other module needs to know that Z is stored as each row's group and its q columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array, group_sums


@dataclass(frozen=True, eq=False)
class GroupMatrix:
    """Z for some rows.

    Attributes
    ----------
    codes : array of int
        Each row's group. It is negative if the fit has not seen it, and Z then has a row of zeros.
    columns : array of (row, q)
        What the effects of the row's group multiply.
    groups : int
    """

    codes: Array
    columns: Array
    groups: int

    def __getitem__(self, rows: slice | Array) -> GroupMatrix:
        return GroupMatrix(self.codes[rows], self.columns[rows], self.groups)

    @cached_property
    def _entries(self) -> list[tuple[Array, Array]]:
        """For each of the q columns, each row's place in u and its value there."""
        first, known = self.codes.clip(0) * self.columns.shape[1], self.codes >= 0
        return [(first + k, column * known) for k, column in enumerate(self.columns.T)]

    def times(self, effects: Array) -> Array:
        """Return Z u, for u shaped (effect, ...)."""
        parts = [(effects[places].T * values).T for places, values in self._entries]
        return sum(parts[1:], parts[0])

    def of_draws(self, draws: Array, some: Array) -> Array:
        """Return Z u as (draw, row), for some of the draws of u, which are (draw, effect)."""
        parts = [draws[np.ix_(some, places)] * values for places, values in self._entries]
        return sum(parts[1:], parts[0])

    def sums(self, values: Array) -> Array:
        """Return Z'v as (effect, column), for v shaped (row, column)."""
        size = self.groups * self.columns.shape[1]
        parts = [group_sums(places, values * own[:, None], size) for places, own in self._entries]
        return sum(parts[1:], parts[0])

    def grams(self, weights: Array) -> Array:
        """Return the blocks of Z'WZ, as (group, q, q)."""
        q = self.columns.shape[1]
        return self.sums(self.columns * weights[:, None]).reshape(self.groups, q, q)


class Penalty(NamedTuple):
    """The sum of W_g |R u_g|**2 over the groups, for a symmetric R. Fixed effects have R = 0."""

    weights: Array
    root: Array

    @property
    def blocks(self) -> Array:
        """Each group's W_g R'R, as (group, q, q)."""
        return self.weights[:, None, None] * (self.root @ self.root)

    def hat(self, grams: Array) -> Array:
        """Return the sum of W_g (Z'WZ + penalty)^-1 Z'WZ over the groups, given Z'WZ's blocks.

        Its trace is the degrees of freedom that the effects take.
        """
        return np.tensordot(self.weights, np.linalg.solve(grams + self.blocks, grams), 1)

    def rows(self, effects: Array) -> Array:
        """Return the terms whose squares it sums, for u shaped (effect, column)."""
        by_group = effects.reshape(len(self.weights), len(self.root), -1)
        turned = np.einsum("jk,gkm->gjm", self.root, by_group)
        return (turned * np.sqrt(self.weights)[:, None, None]).reshape(effects.shape)
