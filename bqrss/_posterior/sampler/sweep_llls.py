"""One sweep over the blocks of the location-scale model."""

from __future__ import annotations

import math

import numpy as np

from ..._compile import helper, kernel
from ..._numeric import Array
from .blocks import accumulate, begin_sweep, draw_location, hamiltonian
from .likelihood import FIRST, INVERSE, RESIDUAL, SECOND, predict
from .target import HORSESHOE, NORMAL, Likelihood, Prior, Scratch

_ROUNDS = 2  # the variances cost no pass over the rows, so they are updated more than once


def noise(t: Likelihood, prior: Prior, sweeps: int, rng: np.random.Generator) -> tuple[Array, ...]:
    """Draw the random numbers that `sweep` uses."""
    count = len(prior.shrunk)
    shapes = (np.bincount(prior.group, minlength=2) + 1) / 2
    rounds = (sweeps, _ROUNDS, 2)
    return (
        rng.standard_normal((sweeps, 2, len(prior.mean))),
        rng.standard_exponential((*rounds, count + 2)),
        rng.standard_gamma(shapes, (*rounds, 2))
        if prior.kind == HORSESHOE
        else np.empty((*rounds, 2)),
    )


@helper
def _draw_variances(prior: Prior, coords: Array, exponential: Array, gamma: Array) -> None:
    """Draw the half-Cauchy scales, each inverse-gamma given one auxiliary variable.

    The horseshoe's global scale is drawn twice: given the auxiliaries, and then given the local
    scales relative to it. Interweaving the two keeps it moving whether the data say much or little.
    """
    size, count = len(prior.mean), len(prior.shrunk)
    for group in range(2):
        width = prior.width[group] ** 2
        overall = math.exp(coords[size + count + group]) if prior.kind == HORSESHOE else width
        rates = squares = 0.0
        for k in range(count):
            if prior.group[k] == group:
                half_square = 0.5 * coords[prior.shrunk[k]] ** 2
                rate = exponential[0, k] / (1 / overall + math.exp(-coords[size + k]))
                variance = (rate + half_square) / exponential[1, k]
                coords[size + k] = math.log(variance)
                rates += rate
                squares += half_square / variance
        if prior.kind == HORSESHOE:
            rate = exponential[0, count + group] / (1 / width + 1 / overall)
            overall = (rate + rates) / gamma[0, group]
            ratio = (rate / overall + squares) / gamma[1, group]
            coords[size + count + group] = math.log(overall * ratio)
            for k in range(count):
                if prior.group[k] == group:
                    coords[size + k] += math.log(ratio)


@kernel
def sweep(
    t: Likelihood,
    prior: Prior,
    metric: Array,
    coords: Array,
    sizes: Array,
    steps: int,
    thresholds: Array,
    work: Scratch,
    normal: Array,
    exponential: Array,
    gamma: Array,
) -> tuple[float, float]:
    """Update one walker once for each step size; return its log likelihood and mean acceptance.

    With normal errors the location is drawn exactly and the scale takes a Hamiltonian step. With
    flexible errors all coefficients take that step together.
    """
    first = t.x.shape[1] if t.errors == NORMAL else 0
    density = accepted = 0.0
    for s in range(len(sizes)):
        begin_sweep(prior, coords, work)
        if t.errors == NORMAL:
            for b in range(len(t.y)):
                predict(t, b, coords, work.rows)
                for i in range(t.y.shape[1]):
                    work.rows[FIRST, i] = t.w[b, i] * work.rows[INVERSE, i] ** 2
                    work.rows[SECOND, i] = work.rows[FIRST, i] * work.rows[RESIDUAL, i]
                accumulate(t.x, b, work)
            draw_location(first, prior, coords, normal[s, 0], work)
        density, chance = hamiltonian(
            t, prior, metric, first, coords, normal[s, 1], thresholds[s], sizes[s], steps, work
        )
        accepted += chance
        for turn in range(_ROUNDS):
            _draw_variances(prior, coords, exponential[s, turn], gamma[s, turn])
    return density, accepted / len(sizes)
