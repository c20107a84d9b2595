"""Weights that carry draws from the `Quadratic` to the likelihood, and the check of what is left.

The weights are those of the cubic, which cost nothing. If that fails the check they are those of
the `Marginal` itself, at one integral for each draw. The check is that of `condensed`, against a
finer and wider rule, so it measures the error of the integrals too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._shared.constants import SHORTCUT_TOLERANCE
from ..._shared.numeric import Array
from ..condensed import checked
from .cubic import Cubic
from .marginal import Marginal
from .quadratic import Quadratic

_CHECKS = 40  # draws at which the error is measured
_TRIALS = 200  # draws that show whether it is worth weighing them all
_LEAST_USEFUL = 0.2  # the least effective share of the draws
_HEAVIEST = 0.5  # the tail index of weights whose variance is just finite


class Weighing(NamedTuple):
    """The log likelihood that the draws are carried to, the first log weights, and it in words."""

    target: Callable[[Array], Array]
    log_weights: Array
    words: str


def _exact(marginal: Marginal, points: Array) -> Array:
    flat = points.reshape(-1, points.shape[-1])
    return np.reshape([marginal.at(point).log_likelihood for point in flat], points.shape[:-1])


def _evenly(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` places in order, evenly spaced in the summed weights."""
    below = weights.cumsum()
    return below.searchsorted(below[-1] * (np.arange(count) + rng.random()) / count)


def _normalised(log_weights: Array) -> Array:
    """Return weights whose mean is 1 along the last axis."""
    weights = np.exp((log_weights - log_weights.max(axis=-1, keepdims=True)).clip(-300))
    return weights / weights.mean(axis=-1, keepdims=True)


def _leave_enough(weights: Array) -> bool:
    """Say whether weights of mean 1 leave a large enough effective share of the draws."""
    return bool(1 / np.mean(weights**2) >= _LEAST_USEFUL)


def are_sound(log_weights: Array) -> bool:
    """Say whether weights, given as (chain, draw), leave enough draws and have a finite variance.

    If the chance of a weight over w falls as w**(-1 / k), the mean excess of the largest log
    weights estimates k. A large k shows a tail of the posterior that the draws do not reach.
    """
    weights = _normalised(log_weights)
    largest = np.log(np.sort(weights, axis=None)[-round(3 * weights.size**0.5) :])
    return _leave_enough(weights) and bool(np.mean(largest - largest[0]) <= _HEAVIEST)


def resampled(draws: Array, log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` draws of each chain in their order, so that diagnostics see any repeats."""
    pairs = zip(draws, _normalised(log_weights), strict=True)
    return np.vstack([own[_evenly(weights, count, rng)] for own, weights in pairs])


def _error_sd(
    marginal: Marginal, points: Array, values: Array, log_weights: Array, rng: np.random.Generator
) -> float:
    """Return the posterior sd of the likelihood less `values`, from a few of the points.

    An expansion errs most where the weights are far from 1, so those points are chosen more often
    and count for less.
    """
    weights = _normalised(log_weights).ravel()
    squares = np.log(weights) ** 2
    attention = 1 + squares / (np.average(squares, weights=weights) + 1e-12)
    some = _evenly(weights * attention, _CHECKS, rng)
    errors = _exact(marginal.finer(), points.reshape(len(weights), -1)[some]) - values.take(some)
    return float(np.sqrt(np.cov(errors, aweights=1 / attention[some])))


def chosen(
    marginal: Marginal, cubic: Cubic, quadratic: Quadratic, points: Array, rng: np.random.Generator
) -> Weighing | None:
    """Return the cheapest weighing that passes at these points, which are (chain, draw, ...)."""
    targets: dict[str, Callable[[Array], Array]] = {
        "cubic log likelihood": cubic.at,
        "draws reweighted to the likelihood": functools.partial(_exact, marginal),
    }
    trials = np.vstack(list(points))[:: max(points[..., 0].size // _TRIALS, 1)]
    for name, target in targets.items():
        if not _leave_enough(_normalised(target(trials) - quadratic.at(trials))):
            continue
        values = target(points)
        log_weights = values - quadratic.at(points)
        if not are_sound(log_weights):
            continue
        if (error := _error_sd(marginal, points, values, log_weights, rng)) <= SHORTCUT_TOLERANCE:
            words = f"{name} with the effects integrated out ({checked(error)})"
            return Weighing(target, log_weights, words)
    return None
