"""Where the chains of a model with few columns begin, and how they are shared out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import emcee
import numpy as np
from scipy.linalg import solve_triangular

from .._shared.errors import InputError
from .._shared.numeric import Array
from .dense.move import DenseMove
from .density.likelihood import evaluate
from .density.target import (
    LAPLACE,
    SPLINE,
    Likelihood,
    Prior,
    Workspace,
    log_prior,
    precision_of,
    start_of_variances,
)
from .grouped.levels import Block, Level, pack
from .grouped.move import GroupedMove
from .laplace.move import LaplaceMove
from .problem import Problem
from .run import LONGEST, Ensemble, Run

WARMUP = {True: 120, False: 60}  # by whether the chains cannot start at the mode


@dataclass(frozen=True)
class Start:
    """What a run samples, where it begins, and the likelihood's curvature there.

    With `metric_at`, warm-up measures the curvature again where the chains have gone. `blocks` and
    `levels` are the factors with group effects, and where those begin. With `weak`, the later
    chains have that prior in place of `prior`. A default run may grow to `longest` times its
    length, and takes the share `effort` of the usual sweeps for each draw.
    """

    likelihood: Likelihood
    prior: Prior
    coef: Array
    metric: Array
    joint: bool = False
    metric_at: Callable[[Likelihood, Array], Array] | None = None
    blocks: Sequence[Block] = ()
    levels: Sequence[Level] = ()
    weak: Prior | None = None
    longest: float = LONGEST
    effort: float = 1.0
    move: Callable[..., DenseMove] = DenseMove


def log_posterior(likelihood: Likelihood, prior: Prior, coords: Array) -> Array:
    """Return the log posterior of each walker, up to a constant."""
    rows, size = Workspace.of(likelihood), len(prior.mean)
    density = [evaluate(likelihood, each[:size].copy(), 0, rows).log_likelihood for each in coords]
    with np.errstate(over="ignore", invalid="ignore"):
        total = density + log_prior(prior, coords, precision_of(prior, coords))
    return np.where(np.isfinite(total), total, -np.inf)


def _scatter(start: Start, walkers: int, rng: np.random.Generator) -> Array:
    """Place the walkers around the start, as widely as the posterior there."""
    factor = np.linalg.cholesky(start.metric + np.diag(start.prior.precision))
    offsets = solve_triangular(factor.T, rng.standard_normal((len(factor), walkers))).T
    variances = start_of_variances(start.prior)
    parts = [start.coef + offsets, rng.normal(variances, 0.5, (walkers, len(variances)))]
    if start.levels:
        parts.append(np.tile(pack(list(start.levels)), (walkers, 1)))
    return np.hstack(parts)


def _sweeps(likelihood: Likelihood) -> int:
    """Choose the sweeps for each kept draw: more if the rows are few, as far as they are cheap."""
    columns = likelihood.x.shape[1] + likelihood.z.shape[1]
    rows = max(np.count_nonzero(likelihood.w), 1)
    # The constants come from trials on the benchmarks, and change no posterior. A sweep costs
    # about rows * (columns + 20), and 100,000 of those are too few to be noticed.
    wanted = 1 if likelihood.total > 500 * columns else min(3 + 28 * columns // rows, 7)
    affordable = 1 + 100_000 // (rows * (columns + 20)) + 10 * columns // rows
    return int(min(wanted, affordable))


def _ensemble_count(start: Start, chains: int) -> int:
    """Choose into how many ensembles to split the chains, each of which can have a thread.

    Each one costs emcee's overhead at every step of warm-up, so cheap sweeps share an ensemble.
    """
    likelihood = start.likelihood
    work = (1 + 10 * len(start.blocks)) * (
        _sweeps(likelihood) * likelihood.x.shape[1] * (likelihood.x.size + 20 * likelihood.y.size)
    )
    # `work` is a rough count of multiply-adds for one walker's step.
    work *= 2 if likelihood.errors == SPLINE else 1
    return min(chains, 1 if work < 1e6 else 2 if work < 5e7 else chains)


def _own_move(start: Start, rngs: list[np.random.Generator]) -> DenseMove:
    lik = start.likelihood
    if start.blocks:
        # A flexible density and the effects move slowly together, unless the rows are very many.
        sweeps = 2 if lik.errors == SPLINE and lik.y.size < 10_000 else 1
        blocks = list(start.blocks)
        return GroupedMove(lik, start.prior, start.metric, rngs, sweeps, start.joint, blocks)
    kind = LaplaceMove if lik.errors == LAPLACE else start.move
    sweeps = math.ceil(start.effort * _sweeps(lik))
    return kind(lik, start.prior, start.metric, rngs, sweeps, start.joint)


def _recentre(start: Start, teams: list[list[Ensemble]], draws: list[Array]) -> None:
    """Give the moves the likelihood's curvature at the middle of their team's early draws."""
    for team, early in zip(teams, draws, strict=True):
        moves: list[Any] = [each.move for each in team]
        if not (start.metric_at and early.size and moves[0].walkers):
            return
        middle, walker = early[:, :, : len(start.coef)].mean(axis=(0, 1)), moves[0].walkers[0]
        if start.blocks:
            middle[0] = walker.point.coef[0]  # the intercept as sampled, not as reported
        metric = start.metric_at(moves[0].likelihood_of(walker), middle)
        for move in moves:
            move.take_metric(metric)


def _checked(moves: Any) -> Any:
    items = moves if isinstance(moves, list | tuple) else [moves]
    bare = [item[0] if isinstance(item, list | tuple) else item for item in items]
    if not bare or not all(isinstance(item, emcee.moves.Move) for item in bare):
        raise InputError(
            "moves must be an emcee move, a list of them or a list of (move, weight), such as "
            f"emcee.moves.DEMove(); got {moves!r}."
        )
    return moves


def _ensemble(start: Start, coords: Array, moves: Any, rng: np.random.Generator) -> Ensemble:
    own = _own_move(start, rng.spawn(len(coords)))
    if moves is None:
        return Ensemble(own, coords, rng)
    density = functools.partial(log_posterior, start.likelihood, start.prior)
    return Ensemble(own, coords, rng, stock=(_checked(moves), density))


def prepare(problem: Problem, start: Start, settings: Any, rng: np.random.Generator) -> Run:
    """Return a run from this start. `settings` has the model's `prior`, `chains` and `moves`."""
    chains, separate = settings.chains, start.weak is not None and settings.prior == "separate"
    starts, counts = [start], [chains]
    if start.weak is not None:
        # Without variances to sample, twice the chains mix as well in as many sweeps together.
        starts.append(replace(start, prior=start.weak, effort=0.5 if separate else 1.0))
        counts = [max(chains // 2, 1), chains if separate else chains - chains // 2]
    threads = -(-_ensemble_count(start, settings.chains) // len(starts))
    teams = []
    for own, walkers in zip(starts, counts, strict=True):
        count = min(walkers, threads)
        if settings.moves is not None:  # emcee's own moves need one ensemble that spans the space
            dimensions = len(own.coef) + len(start_of_variances(own.prior))
            walkers, count = max(walkers, 2 * dimensions + 2), 1
        places = np.array_split(_scatter(own, walkers, rng), count)
        teams.append([_ensemble(own, coords, settings.moves, rng) for coords in places])
    return Run(
        teams,
        report=functools.partial(problem.report, start.likelihood),
        warmup=WARMUP[bool(problem.crowded or start.blocks)],
        longest=start.longest,
        halfway=functools.partial(_recentre, start),
        separate=separate,
    )
