"""A first tether, where the rows are few for check-loss lines on all columns.

Those lines are then noisy, and allow the model much. These are fitted on three: a constant, and
the model's mean location and mean scale. That mends a law that the rows do not share, as with a
mass of ties, and a scale that is far off.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._shared.expansion import Expansion
from .._shared.numeric import Array
from . import tether
from .comparison import Comparison


@dataclass
class Recalibration:
    """A term for each level and draw in those three columns, of which the share `weight` is added.

    `directions` has the columns as (column, design column).
    """

    lines: Comparison
    directions: Array
    weight: float
    _kept: dict[float, float] = field(default_factory=dict)

    @property
    def columns(self) -> Array:
        """The columns to which `added` belongs."""
        return self.lines.basis

    def kept(self, tau: float) -> float:
        """Return the share of its distance from the check-loss line that the model keeps."""
        if tau not in self._kept:
            reaches = tether.reaches(tau, self.lines.weights.sum())
            trust = tether.trust(self.lines, self._mean(tau), tau) if reaches else 1.0
            self._kept[tau] = 1 - self.weight * (1 - trust)
        return self._kept[tau]

    def _mean(self, tau: float) -> Array:
        return self.lines.model(tau).mean(axis=0)

    def added(self, tau: float) -> Array:
        """Return draws of the term. The model's own doubt stays, and the line's is added to it."""
        k = self.kept(tau)
        if k == 1:
            return np.zeros(self.lines.own.location.shape)
        noise = self.lines.sampling_noise(tau, len(self.lines.location))
        shift = (1 - k) * (self.lines.line(tau).coef - self._mean(tau))
        return shift + np.sqrt(1 - k * k) * (noise - noise.mean(axis=0))

    def apply(self, model: Expansion, taus: Sequence[float]) -> Expansion:
        """Return the quantiles with the term added, at these levels."""
        return model.plus(self.columns, np.array([self.added(tau) for tau in taus]))

    def slopes(self, tau: float) -> tuple[Array, Array]:
        """Return A and B such that A @ B has draws of what `apply` adds to the design's slopes."""
        return self.added(tau) @ self.lines.transform.T, self.directions
