"""How far the follow-up of censored responses reaches, at one level's line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.response.bounds import BLIND
from .._shared.numeric import Array, gram, standardiser

_RIDGE = 0.2  # in rows; it keeps the count of a few rows from deciding anything


class FollowUp(NamedTuple):
    """The share of the rows whose line lies beyond their follow-up, and what the data then lack.

    Attributes
    ----------
    blind : bool
        Whether the rows show next to nothing of the line at all.
    lost : tuple of str
        The columns whose coefficients they show next to nothing of.
    """

    beyond: float = 0.0
    blind: bool = False
    lost: tuple[str, ...] = ()

    @property
    def identified(self) -> bool:
        """Whether the data, and not the model's shape, determine the line."""
        return not (self.blind or self.lost)


def of_line(design: Design, fitted: Array, columns: Array) -> FollowUp:
    """Check the marked columns' coefficients in a line with these fitted values.

    A line needs rows that are known to lie above it, and rows known to lie below. On each side,
    X'X of the known rows is compared with that of all which the residuals' distribution puts there.
    """
    bounds, weights, matrix = design.response.known, design.weights, design.matrix
    residuals = design.response.residuals(fitted)
    beyond = bounds.beyond(fitted, residuals, weights)
    centre, spread = standardiser(matrix.x, weights, matrix.intercept)
    x = (matrix.x[:, columns] - centre[columns]) / spread[columns]
    ridge = _RIDGE * (gram(x, weights) / weights.sum() + 1e-6 * np.eye(x.shape[1]))
    unknown = ~bounds.closed & bounds.hold(fitted)
    kept, fewest = np.ones(x.shape[1]), np.inf
    for side, is_open in ((residuals > 0, bounds.upper), (residuals <= 0, bounds.lower)):
        if np.isinf(is_open).any():
            of_all, of_known = (
                np.diag(np.linalg.inv(gram(x, weights * rows) + ridge))
                for rows in (side, side & ~unknown)
            )
            kept, fewest = (
                np.minimum(kept, of_all / of_known),
                min(fewest, float(weights @ (side & ~unknown))),
            )
    lost = np.array(matrix.names, object)[columns][kept < BLIND]
    # At an extreme level both counts are too small to compare, and the known rows' own decides.
    starved = beyond > 1 / 2 and fewest < x.shape[1]
    return FollowUp(beyond, bool(beyond >= 1 - BLIND or starved), tuple(lost))
