"""Where the wide sampler's chains begin, and what of them must converge."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..._design.response.bounds import Bounds
from ..._posterior.plan import Plan
from ..._shared.constants import INTERCEPT_SD
from ..._shared.numeric import Array, aligned_zeros, moments, quantile
from ..._shared.runtime import Runtime
from ..density.blocked import by_column, rounded_up
from ..density.target import Likelihood
from ..grouped.levels import Block, Level, pack
from ..problem import Problem
from ..run import Ensemble, Report, Run
from . import settings
from .move import WideMove
from .prior import Horseshoe, twins_of
from .scale import ScaleColumns
from .sweep import LessEffects, Target, WidePoint, sweep

WARMUP = 80  # more than the dense chains need, since these must find their columns
_TRIAL_ROUNDS, _TRIAL_SWEEPS = 20, 3  # enough for a typical residual, which sets the units
_OFTEN = 0.25  # as a share of the draws
_LEAST_CUT_OFF = 3  # the prior alone presses on a lower one, and the note on sparsity covers it
_WATCHED_COLUMNS, _WATCHED_ROWS = 60, 25  # see `_report`


def sparse_fit(
    x: Array,
    y: Array,
    w: Array,
    free: Array,
    rng: np.random.Generator,
    rounds: int = _TRIAL_ROUNDS,
) -> tuple[Array, float]:
    """Return the horseshoe's mean coefficients under normal errors of one sd, and that sd.

    x is (column, row), and the marked columns are not shrunk. The prior is in units of the errors'
    sd, so each round takes that of the last. The first half of the rounds is discarded.
    """
    x, y, w, n = np.ascontiguousarray(x), y.copy(), w.copy(), len(y)
    low, high = quantile(y, w, [0.1, 0.9])
    if high > low:  # or one wild response would set the sd, and with it the prior and the floor
        y = y.clip(2 * low - high, 2 * high - low)
    scale, no_twins = ScaleColumns.of(np.ones((1, n)), w), np.zeros((len(x), 1), np.int64)
    of_scale = settings.of_constant_scale()
    point = WidePoint(np.zeros(len(x)), np.zeros(1), np.ones(1), np.zeros(2))
    sd, found = float(moments(y[:, None], w)[1][0]), []
    if len(x) < n - 1:  # many effects of one size hide each other from a search that starts empty
        root = np.sqrt(w)
        xi = np.linalg.lstsq((x * root).T, y * root, rcond=None)[0]
        sd = max(np.sqrt(w @ (y - xi @ x) ** 2 / w.sum() * n / (n - len(x))), 1e-8)
        point.xi[:] = xi / sd
    for _ in range(rounds):
        flat = np.full(len(x), (INTERCEPT_SD / sd) ** -2)
        prior = settings.of_location(~free, flat, w, 1 / sd, no_twins)
        point.xi[:] = _within_cut_off(point.xi, prior)
        target = Target(x, y / sd, scale, 0.0, False, prior, of_scale)
        sweep(target, LessEffects(target.y, np.zeros(n), np.empty(0)), point, _TRIAL_SWEEPS, 1, rng)
        xi, sd = point.xi * sd, max(sd * np.exp(point.gamma[0]), 1e-8)
        point.xi[:], point.gamma[0] = xi / sd, 0.0
        found.append(np.append(xi, sd))
    mean = np.mean(found[rounds // 2 :], axis=0)
    return mean[:-1], float(mean[-1])


def _within_cut_off(coef: Array, prior: Horseshoe) -> Array:
    """Return the coefficients with the smallest set to 0, if the prior cannot hold them all."""
    places = np.argsort(np.argsort(-np.abs(coef) * prior.shrunk, kind="stable"))
    return np.where(prior.shrunk & (places >= prior.most), 0.0, coef)


def first_fit(data: Likelihood, free: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return the `sparse_fit` of blocked rows."""
    n = int(np.count_nonzero(data.w))
    return sparse_fit(by_column(data.x, n), data.y.ravel()[:n], data.w.ravel()[:n], free, rng)


def _padded(parts: list[Array]) -> Array:
    """Join some rows, and add zeros so that each column fills whole vector registers."""
    rows = sum(part.shape[1] for part in parts)
    x = aligned_zeros((len(parts[0]), rounded_up(rows)))
    np.concatenate(parts, axis=1, out=x[:, :rows])
    return x


def _target(
    problem: Problem,
    lik: Likelihood,
    blocks: Sequence[Block],
    heavy: bool,
    plan: Plan,
    power: float,
    runtime: Runtime,
) -> Target:
    n, location, scale = problem.design.nobs, problem.location, problem.scale
    x, y, w = by_column(lik.x, n), lik.y.ravel()[:n].copy(), lik.w.ravel()[:n].copy()
    z = x if lik.z is lik.x else by_column(lik.z, n)
    twins, (of_xi, of_gamma) = twins_of(x, w, runtime), problem.fixed_precisions()
    of_location = settings.of_location(location.shrunk, of_xi, w, problem.spread, twins)
    twins = twins if z is x else twins_of(z, w, runtime)
    of_scale = settings.of_scale(scale.shrunk, of_gamma, w, twins, plan.scale_strictness)
    x = _padded([x, *(block.slopes.T for block in blocks if not block.on_scale)])
    return Target(x, y, ScaleColumns.of(z, power * w), lik.floor, heavy, of_location, of_scale)


def _sweeps(target: Target) -> int:
    """Choose the sweeps for each kept draw: fewer if they cost much and the rows are many.

    The constants come from trials on the benchmarks, and change no posterior.
    """
    columns, rows = len(target.x), len(target.y)
    return 3 if rows > 10 * columns and rows * columns > 10_000 else 6


def _report(problem: Problem, lik: Likelihood, heavy: bool, coef: Array) -> Report:
    """Return what must converge: the coefficients, or some rows' locations and scales.

    Among many columns, collinear ones trade places slowly while the rows' quantiles stay put, and
    the decision analysis reads those quantiles.
    """
    rows, location = problem.design.response.even_rows(_WATCHED_ROWS), problem.location
    xi, gamma, degrees = problem.split(coef, 1)
    found = {"errors df": degrees[:, 0]} if heavy else {}
    if max(location.size, problem.scale.size) <= _WATCHED_COLUMNS:
        names, values = problem.report(lik, coef)
        return (*names, *found), np.column_stack([values, *found.values()])
    x, z = (by_column(each.blocks(rows), len(rows)) for each in (location, problem.scale))
    named = {
        "location": problem.shift + problem.unit * (xi @ x),
        "scale": problem.unit * np.exp(gamma @ z),
    }
    for role, values in named.items():
        found |= {f"{role} row {row}": values[:, k] for k, row in enumerate(rows)}
    if location.focus.any():
        terms = {
            location.matrix.terms[j] for j in location.places[location.focus[location.intercept :]]
        }
        given = location.coding.given
        slopes = location.coefficients(location.field(xi, 0.0, problem.unit, "identity"))
        of_focus = (
            name for name, term in zip(given.names, given.terms, strict=True) if term in terms
        )
        found |= {f"location {name}": slopes[name] for name in of_focus}
    found |= problem.group_components(coef)
    return tuple(found), np.column_stack(list(found.values()))


def prepare(
    problem: Problem,
    lik: Likelihood,
    effects: tuple[list[Block], list[Level]],
    heavy: bool,
    plan: Plan,
    power: float,
    chains: int,
    rng: np.random.Generator,
    runtime: Runtime,
) -> tuple[Run, Target]:
    """Return a run under the horseshoe, and what it samples. Each chain has an ensemble.

    With more columns than rows the chains begin with none, so that each finds its own way to those
    that matter. Else they begin at the first fit. The likelihood is raised to the `power`.
    """
    blocks, levels = effects
    target = _target(problem, lik, blocks, heavy, plan, power, runtime)
    coords = np.zeros(problem.location.size + problem.scale.size)
    if problem.location.size < len(target.y) - 1:
        coords[: problem.location.size] = _within_cut_off(problem.rough, target.of_location)
    else:
        coords[problem.location.size] = np.log(problem.spread)
    bounds, n = None, len(target.y)
    if lik.bounds:
        bounds = Bounds(lik.bounds.lower.ravel()[:n], lik.bounds.upper.ravel()[:n]).less(-target.y)
    responses = target.y[~bounds.seen] if bounds else target.y[:0]
    coords = np.concatenate([coords, [8.0, 0, 0], responses, pack(levels) if levels else []])
    team = [
        Ensemble(
            WideMove(target, [stream], _sweeps(target), blocks, bounds=bounds), coords[None], rng
        )
        for stream in rng.spawn(chains)
    ]
    report = functools.partial(_report, problem, lik, heavy)
    return Run([team], report, WARMUP, size=problem.location.size + problem.scale.size), target


def capped(problem: Problem, target: Target, coef: Array) -> tuple[str, ...]:
    """Return those of "location" and "scale" whose draws are often at their prior's cut-off."""
    priors = {"location": target.of_location, "scale": target.of_scale}
    return tuple(
        part
        for (part, prior), draws in zip(priors.items(), problem.split(coef, 0), strict=False)
        if _LEAST_CUT_OFF <= prior.most < prior.shrunk.sum()
        and np.mean((draws != 0)[:, prior.shrunk].sum(axis=1) >= prior.most) > _OFTEN
    )
