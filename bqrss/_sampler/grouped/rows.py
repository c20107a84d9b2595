"""The compiled parts of an update of group effects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._shared.compile import kernel, routine, step
from ..._shared.numeric import Array, aligned_zeros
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
    information, rows = np.zeros(len(factor.share)), now.rows
    for block in range(len(lik.y)):
        predict(lik, block, coef, rows)
        for i in range(lik.y.shape[1]):
            now.residual[block, i] = rows.residual[i]
            now.inverse_scale[block, i] = rows.inverse_scale[i]
            now.log_scale[block, i] = rows.log_scale[i]
        for i in range(lik.y.shape[1]):
            per_row = 2 if factor.on_scale else rows.inverse_scale[i] * rows.inverse_scale[i]
            information[factor.codes[block, i]] += lik.w[block, i] * per_row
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
            rows.log_scale[i] += step[codes[i]]
            rows.inverse_scale[i] *= exp(-step[codes[i]])
    else:
        for i in range(len(codes)):
            rows.residual[i] -= step[codes[i]]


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
    """Return each group's log likelihood and its slope, once its effect takes `step`."""
    value, slope = np.zeros(len(step)), np.zeros(len(step))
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
            slope[codes[i]] += by_effect[i]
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


@kernel
def draw_effects(
    lik: Likelihood,
    coef: Array,
    block: Block,
    start: Array,
    variance: float,
    level: float,
    memories: Array,
    now: Standing,
    rng: np.random.Generator,
) -> Array:
    """Return each group's step after a Metropolis proposal for each of the `memories`.

    A proposal keeps that share of the distance from where a Newton step would lead, which with a
    memory of 0 and normal errors is an exact draw. `start` is u - m, and `level` is share'u, on
    which the pin acts.
    """
    count, information = len(start), _take_stand(lik, coef, block, now)
    taken, trial, noise = np.zeros(count), np.zeros(count), np.zeros(count)
    value, slope = _group_terms(lik, coef, block, taken, now)
    precision = np.empty(count)
    for g in range(count):
        value[g], slope[g] = value[g] / block.weights[g], slope[g] / block.weights[g]
        precision[g] = information[g] / block.weights[g] + 1 / variance
    for memory in memories:
        for g in range(count):
            noise[g], force = rng.standard_normal(), slope[g] - (start[g] + taken[g]) / variance
            sd = math.sqrt((1 - memory * memory) / precision[g])
            trial[g] = taken[g] + (1 - memory) * force / precision[g] + sd * noise[g]
        new_value, new_slope = _group_terms(lik, coef, block, trial, now)
        for g in range(count):
            new_value[g] /= block.weights[g]
            new_slope[g] /= block.weights[g]
            step, old, new = trial[g] - taken[g], start[g] + taken[g], start[g] + trial[g]
            sd, moved = math.sqrt((1 - memory * memory) / precision[g]), block.share[g] * step
            back = (step + (1 - memory) * (new_slope[g] - new / variance) / precision[g]) / sd
            ratio = new_value[g] - value[g] + (old * old - new * new) / (2 * variance)
            ratio += (noise[g] * noise[g] - back * back) / 2
            ratio -= block.pin * moved * (level + moved / 2)
            if ratio > -rng.standard_exponential():
                taken[g], value[g], slope[g] = trial[g], new_value[g], new_slope[g]
                level += moved
    return taken
