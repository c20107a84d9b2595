"""The compiled parts of an update of group effects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import kernel, routine, step
from ..._shared.numeric import Array, aligned_zeros
from ..._shared.products import cholesky
from ..density.censored import censored_rows, seen_weights, tabulate
from ..density.elementary import exp, log
from ..density.likelihood import chain_rule, predict
from ..density.target import SPLINE, Likelihood, Workspace
from .levels import Block


class Standing(NamedTuple):
    """What a step of the effects starts from: each row's residual and scale, as (block, row).

    `rows` is the working memory for one block.
    """

    residual: Array
    inverse_scale: Array
    log_scale: Array
    rows: Workspace

    @classmethod
    def of(cls, lik: Likelihood) -> Standing:
        """Allocate the memory. Taking it anew in each update would cost two passes' time."""
        residual, inverse_scale, log_scale = aligned_zeros((3, *lik.y.shape))
        return cls(residual, inverse_scale, log_scale, Workspace.of(lik))


@routine
def _take_stand(lik: Likelihood, coef: Array, factor: Block, now: Standing) -> Array:
    """Fill in `now`, and return each group's information, as if its errors were normal and seen."""
    q, rows = factor.z.shape[1], now.rows
    information = np.zeros((len(factor.share), q, q))
    for block in range(len(lik.y)):
        predict(lik, block, coef, rows)
        for i in range(lik.y.shape[1]):
            now.residual[block, i] = rows.residual[i]
            now.inverse_scale[block, i] = rows.inverse_scale[i]
            now.log_scale[block, i] = rows.log_scale[i]
        for j in range(q):
            for k in range(q):
                for i in range(lik.y.shape[1]):
                    own = 2 if factor.on_scale else rows.inverse_scale[i] * rows.inverse_scale[i]
                    own *= lik.w[block, i] * factor.z[block, j, i] * factor.z[block, k, i]
                    information[factor.codes[block, i], j, k] += own
    return information


@step
def _move_rows(now: Standing, factor: Block, block: int, step: Array) -> None:
    """Fill in a block's residuals and scales, once each row's group has taken its step."""
    rows, codes = now.rows, factor.codes[block]
    for i in range(len(codes)):
        rows.residual[i] = now.residual[block, i]
        rows.inverse_scale[i] = now.inverse_scale[block, i]
        rows.log_scale[i] = now.log_scale[block, i]
    for i in range(len(codes)):
        rows.link_slope[i] = 1.0  # an effect acts on the log scale, whatever the link
    if factor.on_scale:
        for i in range(len(codes)):
            rows.log_scale[i] += step[codes[i], 0]
            rows.inverse_scale[i] *= exp(-step[codes[i], 0])
    else:
        for k in range(step.shape[1]):
            for i in range(len(codes)):
                rows.residual[i] -= factor.z[block, k, i] * step[codes[i], k]


@step
def _row_densities(lik: Likelihood, theta: Array, rows: Workspace, out: Array) -> None:
    """Set `out` to each row's log f(e), up to a constant, and fill in the scores.

    These are the terms that `normal_errors` and `spline_errors` sum.
    """
    if lik.errors != SPLINE:
        for i in range(len(out)):
            e = rows.residual[i] * rows.inverse_scale[i]
            rows.score[i], out[i] = e, -0.5 * e * e
        return
    slope, first = rows.score, theta[0]
    for i in range(len(out)):
        e = rows.residual[i] * rows.inverse_scale[i]
        root = math.sqrt(1 + e * e)
        u = math.copysign(log(abs(e) + root), e)
        rows.u[i], rows.u_slope[i], slope[i] = u, 1 / root, first
        out[i] = first * u - log(root)
    for k in range(len(lik.knots) - 1):
        left, width = lik.knots[k], lik.knots[k + 1] - lik.knots[k]
        curvature = (theta[k + 1] - theta[k]) / width
        for i in range(len(out)):
            past = rows.u[i] - left if rows.u[i] > left else 0.0
            inside = past if past < width else width
            slope[i] += curvature * inside
            out[i] += curvature * inside * (past - 0.5 * inside)
    for i in range(len(out)):
        e = rows.residual[i] * rows.inverse_scale[i]
        rows.score[i] = (e * rows.u_slope[i] - slope[i]) * rows.u_slope[i]


@routine
def _group_terms(
    lik: Likelihood, coef: Array, factor: Block, step: Array, now: Standing
) -> tuple[Array, Array]:
    """Return each group's log likelihood and its slope, once u takes a `step` of (group, q)."""
    value, slope = np.zeros(len(step)), np.zeros(step.shape)
    theta = coef[lik.x.shape[1] + lik.z.shape[1] :]
    rows, terms = now.rows, np.empty(lik.y.shape[1])
    by_effect = rows.by_scale if factor.on_scale else rows.by_location
    seen, table = seen_weights(lik.bounds, lik.w), tabulate(lik.bounds, lik, theta)
    for block in range(len(lik.y)):
        w, codes = seen[block], factor.codes[block]
        _move_rows(now, factor, block, step)
        _row_densities(lik, theta, rows, terms)
        chain_rule(w, lik.floor, rows)
        censored_rows(lik.bounds, lik, block, table, rows)
        for i in range(len(w)):
            barrier = lik.floor * rows.inverse_scale[i] * rows.inverse_scale[i]
            terms[i] = w[i] * (terms[i] - rows.log_scale[i] - 0.5 * barrier) + rows.censored[i]
        for i in range(len(w)):
            value[codes[i]] += terms[i]
        for k in range(step.shape[1]):
            for i in range(len(w)):
                slope[codes[i], k] += factor.z[block, k, i] * by_effect[i]
    return value, slope


@kernel
def take_stand(lik: Likelihood, coef: Array, factor: Block, now: Standing) -> Array:
    """Call `_take_stand` from Python."""
    return _take_stand(lik, coef, factor, now)


@kernel
def group_terms(
    lik: Likelihood, coef: Array, factor: Block, step: Array, now: Standing
) -> tuple[Array, Array]:
    """Call `_group_terms` from Python."""
    return _group_terms(lik, coef, factor, step, now)


@routine
def _with_prior(
    value: Array, slope: Array, u: Array, weights: Array, precision: Array, roots: Array
) -> None:
    """Turn each group's log likelihood into its log posterior, and its slope into L^-1 that's."""
    for g in range(len(u)):
        value[g] /= weights[g]
        for j in range(u.shape[1]):
            of_prior = 0.0
            for k in range(u.shape[1]):
                of_prior += precision[j, k] * u[g, k]
            value[g] -= of_prior * u[g, j] / 2
            force = slope[g, j] / weights[g] - of_prior
            for k in range(j):
                force -= roots[g, j, k] * slope[g, k]
            slope[g, j] = force / roots[g, j, j]


@kernel
def draw_effects(
    lik: Likelihood,
    coef: Array,
    block: Block,
    start: Array,
    precision: Array,
    level: float,
    memories: Array,
    now: Standing,
    rng: np.random.Generator,
) -> Array:
    """Return each group's step after a Metropolis proposal for each of the `memories`.

    A proposal keeps that share of the distance from where a Newton step would lead, which with a
    memory of 0 and normal errors is an exact draw. L L' is the curvature of a group's posterior.
    `start` is u - m, `precision` is its prior's, and `level` is share'u, on which the pin acts.
    """
    (count, q), roots = start.shape, _take_stand(lik, coef, block, now)
    for g in range(count):
        for j in range(q):
            for k in range(q):
                roots[g, j, k] = roots[g, j, k] / block.weights[g] + precision[j, k]
        cholesky(roots[g])
    taken, trial = np.zeros((count, q)), np.zeros((count, q))
    noise, reached = np.zeros((count, q)), np.zeros((count, q))
    value, pull = _group_terms(lik, coef, block, taken, now)
    _with_prior(value, pull, start, block.weights, precision, roots)
    for memory in memories:
        sd = math.sqrt(1 - memory * memory)
        for g in range(count):
            for j in range(q - 1, -1, -1):
                noise[g, j] = rng.standard_normal()
                step = (1 - memory) * pull[g, j] + sd * noise[g, j]
                for k in range(j + 1, q):
                    step -= roots[g, k, j] * (trial[g, k] - taken[g, k])
                trial[g, j] = taken[g, j] + step / roots[g, j, j]
                reached[g, j] = start[g, j] + trial[g, j]
        new_value, new_pull = _group_terms(lik, coef, block, trial, now)
        _with_prior(new_value, new_pull, reached, block.weights, precision, roots)
        for g in range(count):
            moved = block.share[g] * (trial[g, 0] - taken[g, 0])
            ratio = new_value[g] - value[g] - block.pin * moved * (level + moved / 2)
            for j in range(q):
                back = noise[g, j] + (1 - memory) * (pull[g, j] + new_pull[g, j]) / sd
                ratio += (noise[g, j] * noise[g, j] - back * back) / 2
            if ratio > -rng.standard_exponential():
                value[g], level = new_value[g], level + moved
                for j in range(q):
                    taken[g, j], pull[g, j] = trial[g, j], new_pull[g, j]
    return taken
