"""An error distribution on a grid, for what it says of an error that lies between two bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._design.response.bounds import Bounds
from .._shared.numeric import Array

_GRID = np.sinh(np.linspace(-7, 7, 701))
_RAREST = 1e-7  # an end further out in a tail counts as this far, where the sums keep their digits


@dataclass(frozen=True)
class ErrorTable:
    """The distribution function on the grid, and the integrals of the score s and of s e."""

    cdf: Array
    integrals: Array

    @classmethod
    def of(cls, score: Callable[[Array], Array]) -> ErrorTable:
        """Tabulate the distribution whose -d log f(e) / de this is."""
        middles, widths = (_GRID[1:] + _GRID[:-1]) / 2, np.diff(_GRID)
        scores = score(middles)
        heights = scores * widths / 2 - np.cumsum(scores * widths)
        masses = np.exp(heights - heights.max()) * widths
        parts = np.array([masses, masses * scores, masses * scores * middles]) / masses.sum()
        cdf, *integrals = np.pad(np.cumsum(parts, axis=1), ((0, 0), (1, 0)))
        return cls(cdf, np.array(integrals))

    def chances(self, errors: Bounds) -> tuple[Array, Array]:
        """Return the distribution function at the two ends, a little apart."""
        low, high = (np.interp(end, _GRID, self.cdf) for end in (errors.lower, errors.upper))
        low = low.clip(max=1 - _RAREST)
        return low, np.maximum(high, low + _RAREST)

    def mean_scores(self, errors: Bounds) -> Array:
        """Return the means of s and of s e between the ends, along a further, last axis."""
        low, high = self.chances(errors)
        sums = [
            np.interp(high, self.cdf, each) - np.interp(low, self.cdf, each)
            for each in self.integrals
        ]
        return np.stack(sums, axis=-1) / (high - low)[..., None]

    def drawn(self, errors: Bounds, rng: np.random.Generator) -> Array:
        """Return the errors, with each censored one drawn between its ends."""
        if not errors.hides:
            return errors.lower
        values, hidden = errors.lower.copy(), ~errors.seen
        bounds = errors.map(lambda end: end[hidden])
        drawn = np.interp(rng.uniform(*self.chances(bounds)), self.cdf, _GRID)
        values[hidden] = drawn.clip(bounds.lower, bounds.upper)
        return values
