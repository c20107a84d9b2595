"""The compiled parts of an update of group effects."""

from __future__ import annotations

import math

import numpy as np

from ..._shared.compile import kernel, loop
from ..._shared.numeric import Array
from ..density.censored import censored_rows, seen_weights, tabulate
from ..density.elementary import exp, log
from ..density.likelihood import chain_rule, normal_errors, predict, spline_errors
from ..density.target import SPLINE, Likelihood, Workspace
from .levels import Block


@loop
def _move_rows(codes: Array, step: Array, on_scale: bool, rows: Workspace) -> None:
    """Add each row's group's step to its location, or to its log scale."""
    for i in range(len(codes)):
        if on_scale:
            rows.log_scale[i] += step[codes[i]]
            rows.inverse_scale[i] *= exp(-step[codes[i]])
        else:
            rows.residual[i] -= step[codes[i]]


@loop
def _row_densities(lik: Likelihood, theta: Array, rows: Workspace, out: Array) -> None:
    """Set `out` to the terms that `normal_errors` or `spline_errors` has just summed."""
    if lik.errors != SPLINE:
        for i in range(len(out)):
            out[i] = -0.5 * rows.score[i] * rows.score[i]
        return
    for i in range(len(out)):
        out[i] = theta[0] * rows.u[i] + log(rows.u_slope[i])
    for k in range(len(lik.knots) - 1):
        left, width = lik.knots[k], lik.knots[k + 1] - lik.knots[k]
        bend = (theta[k + 1] - theta[k]) / width
        for i in range(len(out)):
            past = rows.u[i] - left if rows.u[i] > left else 0.0
            inside = past if past < width else width
            out[i] += bend * inside * (past - 0.5 * inside)


@kernel
def group_terms(
    lik: Likelihood, coef: Array, codes: Array, step: Array, on_scale: bool, rows: Workspace
) -> tuple[Array, Array, Array]:
    """Return each group's log likelihood, slope and information, once its effect takes `step`.

    `codes` is (block, row). The information is that of normal errors, uncensored.
    """
    value, slope, information = np.zeros(len(step)), np.zeros(len(step)), np.zeros(len(step))
    theta = coef[lik.x.shape[1] + lik.z.shape[1] :]
    density, unused = np.empty(codes.shape[1]), np.zeros(len(theta))
    seen, table = seen_weights(lik.ends, lik.w), tabulate(lik.ends, lik, theta)
    for block in range(len(codes)):
        w = seen[block]
        predict(lik, block, coef, rows)
        _move_rows(codes[block], step, on_scale, rows)
        if lik.errors == SPLINE:
            spline_errors(w, lik.knots, theta, rows, unused)
        else:
            normal_errors(w, rows)
        _row_densities(lik, theta, rows, density)
        chain_rule(w, lik.floor, rows)
        censored_rows(lik.ends, lik, block, table, rows)
        for i in range(len(w)):
            group, precision = codes[block, i], rows.inverse_scale[i] * rows.inverse_scale[i]
            value[group] += w[i] * (density[i] - rows.log_scale[i] - 0.5 * lik.floor * precision)
            value[group] += rows.censored[i]
            slope[group] += (
                rows.by_scale[i] / rows.link_slope[i] if on_scale else rows.by_location[i]
            )
            information[group] += lik.w[block, i] * (2 if on_scale else precision)
    return value, slope, information


@kernel
def draw_effects(
    lik: Likelihood,
    coef: Array,
    block: Block,
    start: Array,
    variance: float,
    level: float,
    memories: Array,
    rows: Workspace,
    rng: np.random.Generator,
) -> Array:
    """Return each group's step after a Metropolis proposal for each of the `memories`.

    A proposal keeps that share of the distance from where a Newton step would lead, which with a
    memory of 0 and normal errors is an exact draw. `start` is u - m, and `level` is share'u, on
    which the pin acts.
    """
    count, on_scale = len(start), block.on_scale
    taken, trial, noise = np.zeros(count), np.zeros(count), np.zeros(count)
    value, slope, precision = group_terms(lik, coef, block.codes, taken, on_scale, rows)
    for g in range(count):
        value[g], slope[g] = value[g] / block.weights[g], slope[g] / block.weights[g]
        precision[g] = precision[g] / block.weights[g] + 1 / variance
    for memory in memories:
        for g in range(count):
            noise[g], force = rng.standard_normal(), slope[g] - (start[g] + taken[g]) / variance
            sd = math.sqrt((1 - memory * memory) / precision[g])
            trial[g] = taken[g] + (1 - memory) * force / precision[g] + sd * noise[g]
        new_value, new_slope, _ = group_terms(lik, coef, block.codes, trial, on_scale, rows)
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
