"""Holding the full action near the check-loss line, whatever the model has made of the data.

At every level that the rows reach, the mean line's check loss then exceeds the check-loss line's by
no more than the true line's plausibly would.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from .._shared.numeric import Array
from .comparison import Comparison

_PLAUSIBLE = 0.99  # the chance that the true line keeps within the allowance, under normal errors
_FEWEST_BEYOND = 0.5  # rows; past that the check-loss line is the same at every level


def reaches(tau: float, rows: float) -> bool:
    """Say whether the rows show a line of this level."""
    return rows * min(tau, 1 - tau) >= _FEWEST_BEYOND


def allowance(tau: float, rows: float, columns: int) -> float:
    """Return by what share the true line's check loss may exceed the least.

    Under normal errors that share is tau (1 - tau) / (2 n phi(z)**2) times a chi-square(p).
    """
    from scipy.special import chdtri

    density = NormalDist().pdf(NormalDist().inv_cdf(tau))
    return float(chdtri(columns, 1 - _PLAUSIBLE)) * tau * (1 - tau) / (2 * rows * density**2)


def trust(lines: Comparison, coef: Array, tau: float) -> float:
    """Return k, the share of its distance from the check-loss line that a line may keep.

    The loss is convex, so the share k of the distance has at most the share k of the excess.
    """
    line = lines.line(tau)
    if line.tied:  # a smooth density says nothing of a quantile in a mass of ties
        return 0.0
    least = lines.loss(line.coef, tau)
    excess = lines.loss(coef, tau) - least
    allowed = least * allowance(tau, lines.weights.sum(), len(coef))
    return allowed / excess if excess > allowed else 1.0


def hold(lines: Comparison, action: Array, tau: float) -> tuple[Array, float]:
    """Return draws of the full action within the allowance, and the share k that they keep."""
    if not reaches(tau, lines.weights.sum()):
        return action, 1.0
    own = lines.line(tau).coef
    k = trust(lines, action.mean(axis=0), tau)
    noise = lines.sampling_noise(tau)
    noise -= noise.mean(axis=0)
    return own + k * (action - own) + np.sqrt(1 - k * k) * noise, k
