"""The form in which draws reach the decision analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .numeric import Array, row_blocks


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
        Marks over the rows, and what makes an expansion without parts to stand for this in those.
    """

    read: Callable[[Any], tuple[list[Array], Array]]
    mix: Array
    shift: Array
    shortcut: tuple[Array, Callable[[], Expansion]] | None = None

    def quantiles(self, rows: Any) -> Array:
        """Return Q for these rows."""
        parts, extra = self.read(rows)
        linear = self.shift @ extra.T
        return np.einsum("lkm,kmi->lmi", self.mix, parts) + linear if parts else linear

    def _shortcut_after(self, change: Callable[[Expansion], Expansion]) -> Any:
        shortcut = self.shortcut
        return shortcut and (shortcut[0], lambda: change(shortcut[1]()))

    def times(self, factors: Array) -> Expansion:
        """Return Q times a factor for each level."""
        shortcut = self._shortcut_after(lambda short: short.times(factors))
        by_level = factors[:, None, None]
        return Expansion(self.read, self.mix * by_level, self.shift * by_level, shortcut)

    def plus(self, columns: Array, draws: Array) -> Expansion:
        """Return Q + draws @ columns', for draws shaped (tau, draw, column)."""
        if columns.shape[1] > len(columns):  # a pass costs the square of their number
            columns, factor = np.linalg.qr(columns)
            draws = draws @ factor.T

        def read(rows: Any) -> tuple[list[Array], Array]:
            parts, extra = self.read(rows)
            return parts, np.hstack([extra, columns[rows]])

        shortcut = self._shortcut_after(lambda short: short.plus(columns, draws))
        return Expansion(read, self.mix, np.concatenate([self.shift, draws], axis=2), shortcut)


@dataclass(frozen=True)
class Slopes:
    """Draws of the slopes of one level's linear quantiles, from arrays that the levels share.

    slopes[draw] = mix[:, draw] @ parts[:, draw]
    """

    parts: tuple[Array, ...]
    mix: Array

    @classmethod
    def of(cls, draws: Array) -> Slopes:
        """Return the slopes of one array, shaped (draw, column)."""
        return cls((draws,), np.ones((1, len(draws))))

    def plus(self, part: Array) -> Slopes:
        """Return these slopes with a further part."""
        return Slopes((*self.parts, part), np.vstack([self.mix, np.ones(len(part))]))

    def draws(self, columns: slice | Array) -> Array:
        """Return these columns' slopes as (draw, column)."""
        total = np.zeros((len(self.parts[0]), self.parts[0][0, columns].size))
        for part, factors in zip(self.parts, self.mix, strict=True):
            for some in row_blocks(*total.shape):
                total[some] += factors[some, None] * part[some, columns]
        return total

    def of_first(self, count: int) -> Slopes:
        """Return the first draws alone."""
        return Slopes(tuple(part[:count] for part in self.parts), self.mix[:, :count])

    def averaged(self) -> Slopes:
        """Return the mean as the only draw."""
        sums = [factors @ part for part, factors in zip(self.parts, self.mix, strict=True)]
        return Slopes.of(np.sum(sums, axis=0, keepdims=True) / self.mix.shape[1])
