"""The prior and the posterior of s_j, the size of each coordinate's discrepancy.

log s_j is normal. Beyond a few columns, it is so for a share of them that is itself learned, and
the others have a tenth of the typical size, and less past _MANY columns. Otherwise many useless
columns would add up their noise until no small subset is acceptable.
"""

from __future__ import annotations

import numpy as np

from .._shared.constants import DISCREPANCY_LOG_SD, DISCREPANCY_SIZE
from .._shared.numeric import Array

_FEW, _MANY = 8, 60
_POINTS = np.linspace(-3, 10, 27)  # in those sds; far to the right, for a model that is far off


def typical(columns: int) -> float:
    """Return the prior median of s_j."""
    return DISCREPANCY_SIZE / min(columns, _FEW) ** 0.5


def growth(z: Array) -> Array:
    """Return by how much the prior sd grows in the tails, at these normal quantiles."""
    return 1 + 0.15 * z**2


def values(columns: int) -> Array:
    """Return the values that s_j can take, with the small one first."""
    small = 0.1 * min(_MANY / columns, 1) ** 2
    return typical(columns) * np.append(small, np.exp(DISCREPANCY_LOG_SD * _POINTS))


def posterior(log_likelihood: Array) -> Array:
    """Return the probability of each value, given its log likelihood; both (coordinate, value)."""
    shares = np.linspace(min(_FEW / len(log_likelihood), 1), 1, 8)[:, None]
    normal = np.exp(-(_POINTS**2) / 2)
    priors = np.hstack([1 - shares + 1e-300, shares * normal / normal.sum()])
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    marginal = likelihood @ priors.T  # (coordinate, share)
    evidence = np.log(marginal).sum(axis=0)
    weights = np.exp(evidence - evidence.max())
    return likelihood * (weights / weights.sum() / marginal @ priors)
