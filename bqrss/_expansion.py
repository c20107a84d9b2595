"""The form in which draws reach the decision analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._numeric import Array


@dataclass(frozen=True)
class Expansion:
    """Quantile draws at several levels, as a few shared arrays and their multipliers.

    Q[tau, draw, row] = mix[tau, :, draw] @ parts[:, draw, row] + shift[tau, draw] @ extra[row]

    A location-scale model has two parts however many levels there are, so one pass serves them all.

    Attributes
    ----------
    read : callable
        Takes a slice or an array of rows; returns `parts` as new arrays, and `extra`.
    shortcut : tuple, optional
        Marks over the rows, and an expansion without parts that may stand for this one in those.
    """

    read: Callable[[Any], tuple[list[Array], Array]]
    mix: Array
    shift: Array
    shortcut: tuple[Array, Expansion] | None = None

    def quantiles(self, rows: Any) -> Array:
        """Return Q for these rows."""
        parts, extra = self.read(rows)
        return np.einsum("lkm,kmi->lmi", self.mix, parts) + self.shift @ extra.T

    def times(self, factors: Array) -> Expansion:
        """Return Q times a factor for each level."""
        shortcut = self.shortcut and (self.shortcut[0], self.shortcut[1].times(factors))
        by_level = factors[:, None, None]
        return Expansion(self.read, self.mix * by_level, self.shift * by_level, shortcut)

    def plus(self, columns: Array, draws: Array) -> Expansion:
        """Return Q + draws @ columns', for draws shaped (tau, draw, column)."""

        def read(rows: Any) -> tuple[list[Array], Array]:
            parts, extra = self.read(rows)
            return parts, np.hstack([extra, columns[rows]])

        shortcut = self.shortcut and (self.shortcut[0], self.shortcut[1].plus(columns, draws))
        return Expansion(read, self.mix, np.concatenate([self.shift, draws], axis=2), shortcut)
