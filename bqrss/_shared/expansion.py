"""The form in which draws reach the decision analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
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
        return np.einsum("lkm,kmi->lmi", self.mix, parts) + self.shift @ extra.T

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

    slopes[draw] = mix[:, draw] @ parts[:, draw] + shift[draw] @ directions
    """

    parts: tuple[Array, ...]
    mix: Array
    shift: Array
    directions: Array

    @classmethod
    def none(cls, draws: int, columns: int) -> Slopes:
        """Return slopes of 0."""
        return cls((), np.empty((0, draws)), np.empty((draws, 0)), np.empty((0, columns)))

    def plus(self, part: Array, factors: Array | float = 1.0) -> Slopes:
        """Return these slopes with a further part."""
        mix = np.vstack([self.mix, np.broadcast_to(factors, len(part))])
        return replace(self, parts=(*self.parts, part), mix=mix)

    def draws(self, columns: slice | Array) -> Array:
        """Return these columns' slopes as (draw, column)."""
        total = self.shift @ self.directions[:, columns]
        for part, factors in zip(self.parts, self.mix, strict=True):
            for some in row_blocks(*total.shape):
                total[some] += factors[some, None] * part[some, columns]
        return total

    def of_first(self, count: int) -> Slopes:
        """Return the first draws alone."""
        parts = tuple(part[:count] for part in self.parts)
        return replace(self, parts=parts, mix=self.mix[:, :count], shift=self.shift[:count])

    def averaged(self) -> Slopes:
        """Return the mean as the only draw."""
        parts = zip(self.parts, self.mix, strict=True)
        mean = sum(factors @ part for part, factors in parts)[None] / len(self.shift)  # type: ignore[index]
        shift = self.shift.mean(axis=0, keepdims=True)
        return replace(self, parts=(mean,), mix=np.ones((1, 1)), shift=shift)
