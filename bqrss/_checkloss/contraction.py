"""Holding the full action near the check-loss line, whatever the model has made of the data.

At every level that the rows reach, the mean line's check loss then exceeds the check-loss line's by
no more than the true line's plausibly would.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from .._shared.constants import FEWEST_BEYOND_BOUNDS, LOSS_BOUND_LEVEL
from .._shared.numeric import Array
from .comparison import Comparison

_TRIED = 20  # draws of a line in a mass of ties
_RUN = 100  # draws: many beside a chain's memory, and few beside one prior's share


def reaches(tau: float, rows: float) -> bool:
    """Say whether the rows show a line of this level."""
    return rows * min(tau, 1 - tau) >= FEWEST_BEYOND_BOUNDS


def loss_bound(tau: float, rows: float, columns: int) -> float:
    """Return by what share the true line's check loss may exceed the least.

    Under normal errors that share is tau (1 - tau) / (2 n phi(z)**2) times a chi-square(p).
    """
    from scipy.special import chdtri

    density = NormalDist().pdf(NormalDist().inv_cdf(tau))
    return float(chdtri(columns, 1 - LOSS_BOUND_LEVEL)) * tau * (1 - tau) / (2 * rows * density**2)


def _loss_factor(lines: Comparison, coef: Array, tau: float, adequacy: float) -> float:
    """Return k, the share of its distance from the check-loss line that a line may keep.

    The loss is convex, so the share k of the distance has at most the share k of the excess.

    A smooth density says nothing of a quantile in a mass of ties, so with `adequacy` of rows k is 0
    there. With fewer the check-loss line overfits, by about the loss that its own noise adds.
    Censored rows have no such loss, and the chi-square of the distance stands for its excess.
    """
    from scipy.special import chdtri

    line = lines.line(tau)
    if lines.bounds:
        distance = (coef - line.coef) @ np.linalg.solve(line.meat, coef - line.coef)
        return float(min(chdtri(len(coef), 1 - LOSS_BOUND_LEVEL) / max(distance, 1e-300), 1.0))
    if line.tied and adequacy == 1:
        return 0.0
    least = lines.loss(line.coef, tau)
    excess = lines.loss(coef, tau) - least
    if line.tied:
        others = line.coef + lines.sampling_noise(tau, _TRIED)
        overfit = np.mean([lines.loss(each, tau) for each in others]) - least
        allowed = (1 - adequacy) * max(float(overfit), 0.0)
    else:
        allowed = least * loss_bound(tau, lines.weights.sum(), len(coef))
    return allowed / excess if excess > allowed else 1.0


def _within_runs(draws: Array) -> Array:
    """Return the covariance within runs of successive draws, which leaves out the priors' gap."""
    runs = np.array_split(draws, max(len(draws) // _RUN, 2))
    deviations = np.vstack([run - run.mean(axis=0) for run in runs])
    return deviations.T @ deviations / max(len(draws) - len(runs), 1)


def _within_variance_bound(lines: Comparison, action: Array, tau: float) -> Array:
    """Return draws whose covariance is at most about twice that of the check-loss line.

    A model knows no less than that line does, so a wider posterior is a fault, such as a scale that
    explodes at a far-out row. The bound is the sum of two estimates of the line's covariance, since
    the sandwich is too small by chance on some axes, and one density for all rows may be wrong.
    On each axis that exceeds it, the draws are contracted towards the line.
    """
    root = np.linalg.cholesky(sum(lines.covariances(tau)))
    whiten = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(whiten @ _within_runs(action) @ whiten.T)
    removed, axes = 1 - ratios[ratios > 1] ** -0.5, axes[:, ratios > 1]
    distance = (action - lines.line(tau).coef) @ (whiten.T @ axes)
    return action - (distance * removed) @ (root @ axes).T


def applied(
    lines: Comparison,
    action: Array,
    tau: float,
    check_loss_weight: float = 1.0,
    adequacy: float = 1.0,
) -> tuple[Array, float]:
    """Return draws of the full action within both bounds, and the share k that they keep.

    They go only the share `check_loss_weight` of the way there.
    """
    if not reaches(tau, lines.weights.sum()):
        return action, 1.0
    own = lines.line(tau).coef
    action = action + check_loss_weight * (_within_variance_bound(lines, action, tau) - action)
    k = 1 - check_loss_weight * (1 - _loss_factor(lines, action.mean(axis=0), tau, adequacy))
    if k == 1:
        return action, k
    noise = lines.sampling_noise(tau, len(action))
    noise -= noise.mean(axis=0)
    return own + k * (action - own) + np.sqrt(1 - k * k) * noise, k
