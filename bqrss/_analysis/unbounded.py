"""Draws of coefficients that the data do not bound.

They are vast and not infinite, so that a combination which gives one the weight 0 stays as it is,
and any other is vast in turn. What is shown to users is infinite.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._posterior.limits import Limits
from .._shared.numeric import Array

_VAST = 1e130  # its square is still a number
_BOUND = 1e100  # no estimate is as large, and no weight takes a vast draw under it


def limited(draws: Array, limits: Limits, columns: Array, tau: float) -> Array:
    """Return a level's draws, with vast ones for those of its columns that are unbounded."""
    if not (loose := limits.unbounded & columns).any():
        return draws
    noise = np.random.default_rng(round(tau * 1e12)).standard_normal((len(draws), loose.sum()))
    draws = draws.copy()
    draws[:, loose] = _VAST * (noise - noise.mean(axis=0))
    return draws


def is_unbounded(draws: Array) -> Array:
    """Mark the columns whose draws are vast. The first few tell."""
    return np.asarray((np.abs(draws[:4]) > _BOUND).any(axis=0))


def is_known(draws: Array) -> Array:
    """Mark the columns that are neither unbounded nor withheld."""
    return np.asarray((np.abs(draws[:4]) <= _BOUND).all(axis=0))


def shown(values: Any) -> Array:
    """Return draws, sds or ends, with infinity for those that are vast."""
    return np.where(np.abs(values) > _BOUND, np.copysign(np.inf, values), values)


def means(draws: Array, estimates: Array | float) -> Array:
    """Return the draws' means, and the estimates where vast draws have lost those."""
    return np.where(is_unbounded(draws), estimates, draws.mean(axis=0))
