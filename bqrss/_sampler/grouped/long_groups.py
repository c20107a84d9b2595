"""A step for the effects of long groups, such as years, under flexible errors.

The rows pull against the pin on the mean effect, so a Newton proposal for one effect aims where the
pin forbids. In that effect's sds, the distance grows with the root of its rows, and the effect of a
very long group would never move. This step moves two groups at a time, with their mean held still.
"""

from __future__ import annotations

import numpy as np

from ..._shared.numeric import Array
from ..density.target import Likelihood
from .levels import Block
from .rows import Standing, group_terms, take_stand

_SHORTEST = 0.3  # the least share of a Newton step, for rows that the errors' density does not suit


def step_in_pairs(
    lik: Likelihood,
    coef: Array,
    block: Block,
    start: Array,
    precision: Array,
    sharpness: float,
    now: Standing,
    rng: np.random.Generator,
) -> Array:
    """Return each group's step, after a Metropolis proposal for each of some random pairs.

    `start` is u - m, `precision` is its prior's, and `sharpness` is the errors' information over
    the normal's. For the gradient g, the inverse curvature C and a random a, a step d has the mean
    a C g and the covariance a (2 - a) C, given share'd = 0.
    """
    count, worth = len(start), block.weights[:, None]
    pairs = rng.permutation(count)[: count - count % 2].reshape(2, -1)
    information = sharpness * take_stand(lik, coef, block, now)
    curvature = (information / worth[:, :, None] + precision)[pairs]
    inverse, share = np.linalg.inv(curvature), block.share[pairs]
    with_mean = inverse[..., 0] * share[..., None]  # the covariance of d with share'd
    gain = with_mean / (share * with_mean[..., 0]).sum(axis=0)[:, None]

    def times(matrices: Array, vectors: Array) -> Array:
        return (matrices @ vectors[..., None])[..., 0]

    def balanced(steps: Array) -> Array:
        return steps - gain * (share * steps[..., 0]).sum(axis=0)[:, None]

    def at(step: Array) -> tuple[Array, Array]:
        """Return each pair's log posterior, and its Newton step."""
        value, slope = group_terms(lik, coef, block, step, now)
        pull = (start + step) @ precision
        value = value / block.weights - (pull * (start + step)).sum(axis=1) / 2
        return value[pairs].sum(axis=0), balanced(times(inverse, (slope / worth - pull)[pairs]))

    step, reach = np.zeros(start.shape), rng.uniform(_SHORTEST, 1, (pairs.shape[1], 1))
    before, newton = at(step)
    noise = balanced(times(np.linalg.cholesky(inverse), rng.standard_normal(newton.shape)))
    noise *= np.sqrt(reach * (2 - reach))
    step[pairs] = reach * newton + noise
    after, back = at(step)
    forth, back = (
        (times(curvature, each) * each / (reach * (2 - reach))).sum(axis=(0, 2)) / 2
        for each in (noise, step[pairs] + reach * back)
    )
    accepted = after - before + forth - back > -rng.standard_exponential(len(before))
    step[pairs[:, ~accepted]] = 0
    return step
