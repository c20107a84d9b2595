"""Where the wide sampler's chains begin, and what of them must converge."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._shared.numeric import Array, even_sample, moments, quantile
from ..group_target import Block, Level, pack
from ..problem import FLAT, FLATTER, GUARD_SD, SCALE_SD, Problem
from ..run import Ensemble, Run, shares
from ..target import Likelihood
from . import settings
from .move import WideMove
from .prior import Horseshoe, twins_of
from .scale import ScaleColumns
from .sweep import Given, Target, WidePoint, sweep

WARMUP = 80
_SWEEPS, _FLAT_SWEEPS = 6, 2  # for each kept draw
_TRIAL_ROUNDS, _TRIAL_SWEEPS = 20, 3
_OFTEN = 0.25  # as a share of the draws
_WATCHED = 25  # rows


def by_column(blocks: Array, rows: int) -> Array:
    """Return blocked rows as (column, row)."""
    return np.ascontiguousarray(blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, :rows])


def sparse_fit(
    data: Likelihood, free: Array, rng: np.random.Generator, rounds: int = _TRIAL_ROUNDS
) -> tuple[Array, float]:
    """Return the horseshoe's mean coefficients under normal errors of one sd, and that sd.

    The marked columns are not shrunk. The prior is in units of the errors' sd, so each
    round takes that of the last. The first half of the rounds is discarded.
    """
    n = int(np.count_nonzero(data.w))
    x, y, w = by_column(data.x, n), data.y.ravel()[:n], data.w.ravel()[:n].copy()
    low, high = quantile(y, w, [0.1, 0.9])
    if high > low:  # or one wild response would set the sd, and with it the prior and the floor
        y = y.clip(2 * low - high, 2 * high - low)
    scale, no_twins = ScaleColumns.of(np.ones((1, n)), w), np.zeros((len(x), 1), np.int64)
    of_scale = settings.of_constant_scale()
    point = WidePoint(np.zeros(len(x)), np.zeros(1), np.ones(1), np.zeros(2))
    sd, found = float(moments(y[:, None], w)[1][0]), []
    for _ in range(rounds):
        flat = np.full(len(x), (FLAT / sd) ** -2)
        prior = settings.of_location(~free, flat, w, 1.0, no_twins, settings.LENIENT)
        target = Target(x, y / sd, scale, 0.0, False, prior, of_scale)
        sweep(target, Given(target.y, np.zeros(n), np.empty(0)), point, _TRIAL_SWEEPS, 1, rng)
        xi, sd = point.xi * sd, max(sd * np.exp(point.gamma[0]), 1e-8)
        point.xi[:], point.gamma[0] = xi / sd, 0.0
        found.append(np.append(xi, sd))
    mean = np.mean(found[rounds // 2 :], axis=0)
    return mean[:-1], float(mean[-1])


def _target(problem: Problem, lik: Likelihood, blocks: Sequence[Block], settled: Any) -> Target:
    n, location = len(problem.design.y), problem.location
    x, y, w = by_column(lik.x, n), lik.y.ravel()[:n].copy(), lik.w.ravel()[:n].copy()
    z = x if lik.z is lik.x else by_column(lik.z, n)
    twins = twins_of(x, w)
    precision = np.full(len(x), (FLATTER * problem.spread) ** -2)
    precision[location.guards] = (GUARD_SD * problem.spread) ** -2
    precision[: location.intercept] = (FLAT * problem.spread) ** -2
    strictness = settings.STRICT if settled.prior == "pooled" else settings.LENIENT
    of_location = settings.of_location(
        location.shrunk, precision, w, problem.spread, twins, strictness
    )
    of_scale = settings.of_scale(problem.scale, z, w, twins if z is x else twins_of(z, w))
    if of_groups := [block.slopes.T for block in blocks if not block.on_scale]:
        x = np.ascontiguousarray(np.hstack([x, *of_groups]))
    heavy = settled.errors == "flexible"
    return Target(x, y, ScaleColumns.of(z, w), lik.floor, heavy, of_location, of_scale)


def _fixed(prior: Horseshoe, held: Array, sd: float) -> Horseshoe:
    """Return the prior under which the marked slopes are N(0, sd**2), and the others 0."""
    precision = np.where(prior.shrunk & held, sd**-2, prior.precision)
    return prior._replace(shrunk=np.zeros_like(prior.shrunk), precision=precision, most=0)


def _without_shrinkage(target: Target, spread: float, hand_over: bool) -> Target:
    """Return the target whose location has all its columns. Its scale may await a hand-over."""
    of_location = _fixed(target.of_location, target.of_location.shrunk, FLATTER * spread)
    empty = _fixed(target.of_scale, ~target.of_scale.shrunk, SCALE_SD)
    return target._replace(
        of_location=of_location, of_scale=empty if hand_over else target.of_scale
    )


def _hand_over_scale(problem: Problem, teams: list[list[Any]], draws: list[Array]) -> None:
    """Give the flat chains' scale the columns that the horseshoe's chains have often held.

    Flat slopes fit best where the scale is small, and so keep the scale's columns from changing.
    """
    gamma = problem.split(np.vstack(list(draws[0])), 1)[1]
    prior = _fixed(teams[0][0].move.target.of_scale, (gamma != 0).mean(axis=0) >= _OFTEN, SCALE_SD)
    for each in teams[1]:
        each.move.target = each.move.target._replace(of_scale=prior)


def _report(problem: Problem, heavy: bool, coef: Array) -> tuple[tuple[str, ...], Array]:
    """Return some rows' locations and scales, the focus, the errors' tails and the effects' sds.

    Collinear columns trade places slowly while the rows' quantiles stay put, and the decision
    analysis reads those quantiles.
    """
    rows, location = even_sample(problem.design.y, _WATCHED), problem.location
    xi, gamma, degrees = problem.split(coef, 1)
    x, z = (by_column(each.blocks(rows), len(rows)) for each in (location, problem.scale))
    named = {
        "location": problem.shift + problem.unit * (xi @ x),
        "scale": problem.unit * np.exp(gamma @ z),
    }
    found = {
        f"{role} row {row}": values[:, k]
        for role, values in named.items()
        for k, row in enumerate(rows)
    }
    for j in np.flatnonzero(location.focus):
        unit = problem.unit / location.spread[j - location.intercept]
        found[f"location {location.names[j]}"] = xi[:, j] * unit
    if heavy:
        found["errors df"] = degrees[:, 0]
    found |= dict(zip(problem.group_names, problem.group_sds(coef).T, strict=True))
    return tuple(found), np.column_stack(list(found.values()))


def prepare(
    problem: Problem,
    lik: Likelihood,
    effects: tuple[list[Block], list[Level]],
    settled: Any,
    rng: np.random.Generator,
) -> Run:
    """Return a run of the model `settled`, which has no "auto". Each chain has an ensemble.

    The chains begin with no column at all, so that each finds its own way to those that matter.
    """
    blocks, levels = effects
    target = _target(problem, lik, blocks, settled)
    kinds, pooled = [(target, _SWEEPS)], settled.prior == "pooled"
    hand_over = pooled and (settled.warmup is None or settled.warmup >= WARMUP // 2)
    if pooled:
        kinds.append((_without_shrinkage(target, problem.spread, hand_over), _FLAT_SWEEPS))
    coords = np.zeros(problem.location.size + problem.scale.size)
    coords[problem.location.size] = np.log(problem.spread)
    coords = np.concatenate([coords, [8.0, 0, 0], pack(levels) if levels else []])
    teams = [
        [
            Ensemble(WideMove(own, [stream], sweeps, blocks), coords[None], rng)
            for stream in rng.spawn(chains)
        ]
        for (own, sweeps), chains in zip(kinds, shares(settled.chains, len(kinds)), strict=True)
    ]
    report = functools.partial(_report, problem, target.heavy)
    halfway = functools.partial(_hand_over_scale, problem) if hand_over else None
    return Run(teams, report, WARMUP, halfway=halfway)
