"""Where the test of trial effects does not apply, so that no interval can rest on it."""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array, row_blocks
from .system import System

_FEWEST_BEYOND = 5  # rows past a level, for its scores to be near normal
_ALONG = 0.5  # the share of the density at a line that one mass of ties may give
_FEWEST_OF_COLUMN = 2  # as `thin` counts them: half a row of a rare level
NO_SOLUTION = (
    "the data reject every line there: none has that share of the responses under it at all values "
    "of the instruments. An instrument may act on the response directly"
)


def obstacle(system: System, tau: float) -> str:
    """Return why the equations say nothing of a level, or nothing if they do.

    A line passes through as many rows as it has columns. If fewer lie beyond it, it is that of the
    extreme rows at every such level, as with fixed effects of short groups.
    """
    needed = max(_FEWEST_BEYOND, system.x.shape[1])
    if system.weights.sum() * min(tau, 1 - tau) < needed * (1 - 1e-9):
        each = ", one for each coefficient and fixed effect" * (needed > _FEWEST_BEYOND)
        return (
            f"too few rows lie beyond the line. The equations need {needed:,}{each}. Use quantiles "
            "nearer to 0.5"
        )
    density = system.weights * system.solution(tau).structural.density
    by_mass = np.bincount(system.rows.ties, density, minlength=2)
    if by_mass[1:].max() > _ALONG * by_mass.sum():
        return (
            "the line runs along a mass of equal responses, where the share under it need not be "
            "tau. The model needs a continuous response"
        )
    return ""


def carrying_rows(system: System) -> Array:
    """Return how many rows carry each coefficient.

    If least squares gives the rows the levers l, that is (sum |l|)^2 / sum l^2. It is about two
    thirds of the rows for a normal column, and four times its own rows for a rare level.
    """
    x, weights = system.rows.x, system.weights
    inverse = np.linalg.solve(system.rows.moments, system.to_own_units.T)
    sizes = sum(weights[rows] @ np.abs(x[rows] @ inverse) for rows in row_blocks(*x.shape))
    return sizes**2 / np.einsum("ij,ji->i", system.to_own_units, inverse)


def thin(carrying: Array, tau: float) -> Array:
    """Mark the coefficients of whose rows most likely none lies beyond the line."""
    return carrying * min(tau, 1 - tau) < _FEWEST_OF_COLUMN
