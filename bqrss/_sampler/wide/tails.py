"""Student's errors, as normal ones with a precision for each row.

The errors are c t(nu) with c = nu / (nu + 1), which leaves nu all but independent of the scale.
log nu is uniform between the logs of DEGREES. An infinite nu stands for normal errors.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._shared.compile import routine, step
from ..._shared.numeric import Array
from ..._shared.products import dot, is_finite
from ..density.elementary import log

DEGREES = 2.5, 60.0  # a variance exists throughout, and at the top the errors are all but normal


def width(degrees: Any) -> Any:
    """Return c."""
    return degrees / (degrees + 1)


def log_spline_slopes(knots: Array, degrees: Array) -> Array:
    """Return the slope of the log density of asinh(e) at each knot, for each nu."""
    nu, c = degrees[:, None], width(degrees)[:, None]
    sinh, cosh = np.sinh(knots), np.cosh(knots)
    return sinh / cosh - (nu + 1) * sinh * cosh / (nu * c**2 + sinh**2)


@routine
def log_density(squares: Array, w: Array, degrees: float) -> float:
    """Return the weighted log density of errors with these squares, less its value at 0."""
    if not is_finite(degrees):
        return -dot(w, squares) / 2
    inverse, total = (degrees + 1) ** 2 / degrees**3, 0.0  # 1 / (nu c**2)
    for i in range(len(w)):
        total += w[i] * log(1 + squares[i] * inverse)
    return -(degrees + 1) / 2 * total


@routine
def log_likelihood(squares: Array, w: Array, degrees: float) -> float:
    """Return that log density with the part of its constant that depends on nu."""
    total = log_density(squares, w, degrees)
    if is_finite(degrees):
        log_spread = 3 * math.log(degrees) - 2 * math.log(degrees + 1)
        constant = math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - log_spread / 2
        for weight in w:
            total += weight * constant
    return total


@step
def scores(squares: Array, w: Array, degrees: float, out: Array) -> None:
    """Set `out` to the derivative of each row's log density by its log scale."""
    inverse = 1 / (degrees + 1)
    for i in range(len(w)):
        out[i] = w[i] * squares[i] / ((1 - inverse) ** 3 + inverse * squares[i])


@step
def draw_degrees(squares: Array, w: Array, degrees: float, rng: np.random.Generator) -> float:
    """Return the next nu, given the errors' squares."""
    value = log_likelihood(squares, w, degrees)
    for size in (1.5, 0.4):  # few rows need long steps, and many rows short ones
        new = degrees * math.exp(size * rng.standard_normal())
        if DEGREES[0] < new < DEGREES[1]:
            new_value = log_likelihood(squares, w, new)
            if new_value - value > -rng.standard_exponential():
                degrees, value = new, new_value
    return degrees


@step
def draw_precisions(
    squares: Array, w: Array, degrees: float, out: Array, rng: np.random.Generator
) -> None:
    """Set `out` to draws of the rows' latent precisions, each summed over its row's weight."""
    spread = degrees**3 / (degrees + 1) ** 2
    for i in range(len(w)):
        out[i] = rng.standard_gamma(w[i] * (degrees + 1) / 2) * 2 / (spread + squares[i])
