"""The columns whose coefficients vary between groups, and the model's stand-ins for them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._shared.numeric import Array

_ROUNDING = 1e-10  # a group whose column is 0 must not seem to show a slope in what is left of it


@dataclass(frozen=True, eq=False)
class RandomSlopes:
    """The q columns of a term such as (1 + x|g).

    The model sees columns of the same span that are orthonormal within each block, with any
    constant first. So no unit, origin or coding of x reaches its prior. They are linear in the
    design's columns, and so follow them to new rows, to changed rows and to imputed copies.

    Attributes
    ----------
    names : tuple of str
        Those of the user's columns.
    blocks : array of int
        A label for each column. Effects in different blocks are independent.
    places, weights : array of int, array of (1 + place, q)
        The model's columns are these combinations of a constant and those of the design.
    transform : array of (q, q)
        The effects of the user's columns are this times those of the model's.
    values : array of (row, q)
        The model's columns in the fit's rows.
    """

    names: tuple[str, ...]
    blocks: Array
    places: Array
    weights: Array
    transform: Array
    values: Array

    @property
    def has_constant(self) -> bool:
        """Whether the model's first column is a constant 1."""
        return not self.weights[1:, 0].any()

    def of_rows(self, x: Array, among: Array | None = None) -> Array:
        """Return the model's columns, given the design's or those of them that `among` marks."""
        places = self.places if among is None else np.cumsum(among)[self.places] - 1
        found = self.weights[0] + x[:, places] @ self.weights[1:]
        return np.where(np.abs(found) < _ROUNDING, 0.0, found)

    def following(self, x: Array) -> RandomSlopes:
        """Return these columns for another design matrix of the same terms."""
        return replace(self, values=self.of_rows(x))
