"""Slopes of the flexible density in a tail that has no rows, which no polynomial can stand for.

The knots lie at quantiles of a first fit's residuals, so some may lie past a sharp edge of the
errors. The likelihood is flat in their slopes, up to a wall where the tail would hold a row. So the
expansion is taken with those tails at their steepest, and the chance of no row in them, which is
exp(-expected rows), is kept beside it as it is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array
from .layout import Layout

_EMPTY = 0.3  # the expected rows of a tail that counts as empty
_STEEP = 30.0  # a slope that leaves nothing of it


class EmptyTails(NamedTuple):
    """Which coordinates are such slopes, and the log of the rows that each node in them expects.

    That is offsets + directions @ point. The `steep` point has those slopes at their steepest.
    """

    held: Array
    steep: Array
    offsets: Array
    directions: Array

    @classmethod
    def at(cls, layout: Layout, point: Array) -> EmptyTails:
        """Find the tails that are empty at this point."""
        lik, theta = layout.start.likelihood, point[layout.theta]
        held, steep = np.zeros(layout.size, bool), point.copy()
        if not len(theta):
            return cls(held, steep, np.empty(0), np.empty((0, layout.size)))
        log_rows = theta @ lik.basis + np.log(lik.quadrature)
        log_rows += np.log(lik.total) - np.logaddexp.reduce(log_rows)
        rows, inside = np.exp(log_rows), np.zeros(len(log_rows), bool)
        for k in range(len(theta)):
            for side in (1, -1):  # a slope shapes the tail beyond the next knot towards the middle
                if 0 <= k + side < len(theta):
                    beyond = side * (lik.nodes - lik.knots[k + side]) < 0
                    if rows[beyond].sum() < _EMPTY:
                        held[layout.theta][k], steep[layout.theta][k] = True, side * _STEEP
                        inside |= beyond
        directions = np.zeros((inside.sum(), layout.size))
        directions[:, layout.theta] = lik.basis.T[inside] - lik.basis @ rows / lik.total
        return cls(held, steep, log_rows[inside] - directions @ point, directions)

    def expected_rows(self, points: Array) -> Array:
        """Return the rows that these tails would hold at each point."""
        return np.exp(self.offsets + points @ self.directions.T).sum(axis=-1)
