"""Driving emcee: warm-up, then a run that doubles until the chains agree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np
from scipy.linalg import solve_triangular

from ..._errors import InputError
from ..._numeric import Array
from ..._runtime import Runtime
from ..diagnostics import Trace
from .blocks import evaluate
from .move import BlockMove
from .problem import Problem
from .target import Likelihood, Prior, Scratch, log_prior, start_of_variances

DRAWS, WARMUP = 500, 100
LONGEST = 16  # a default run grows to at most this many times its first length


@dataclass(frozen=True)
class Start:
    """What a run samples, where it begins, and the likelihood's curvature there."""

    likelihood: Likelihood
    prior: Prior
    coef: Array
    metric: Array


def log_posterior(likelihood: Likelihood, prior: Prior, coords: Array) -> Array:
    """Return the log posterior of each walker, up to a constant."""
    work, size = Scratch.of(likelihood), len(prior.mean)
    density = [evaluate(likelihood, walker[:size], work)[0] for walker in coords]
    with np.errstate(over="ignore", invalid="ignore"):
        total = density + log_prior(prior, coords)
    return np.where(np.isfinite(total), total, -np.inf)


def _scatter(start: Start, walkers: int, rng: np.random.Generator) -> Array:
    """Place the walkers around the start, as widely as the posterior there."""
    factor = np.linalg.cholesky(start.metric + np.diag(start.prior.precision))
    offsets = solve_triangular(factor.T, rng.standard_normal((len(factor), walkers))).T
    variances = start_of_variances(start.prior)
    return np.hstack([start.coef + offsets, rng.normal(variances, 0.5, (walkers, len(variances)))])


def _sweeps(likelihood: Likelihood) -> int:
    """Choose the sweeps for each kept draw: more where they are cheap, or the posterior is rough."""
    columns = likelihood.x.shape[1] + likelihood.z.shape[1]
    rows = np.count_nonzero(likelihood.w)
    return int(min(4, (2 if rows * columns < 50_000 else 1) + 5 * columns // rows))


def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[Array, Trace]:
    """Return draws of the coefficients, chain after chain, and their trace in the user's units.

    `settings` has the model's `draws`, `warmup`, `chains` and `moves`. Without `draws`, the run
    doubles until it converges and is thinned to its first length.
    """
    likelihood, prior, size = start.likelihood, start.prior, len(start.coef)
    ndim, stock = size + len(start_of_variances(prior)), settings.moves is not None
    walkers = max(settings.chains, 2 * ndim + 2) if stock else settings.chains
    coords, sweeps = _scatter(start, walkers, rng), _sweeps(likelihood)
    work = sweeps * likelihood.x.shape[1] * (likelihood.x.size + 20 * likelihood.y.size)
    mapper = runtime.map if work > 1_500_000 else map
    ours = BlockMove(likelihood, prior, start.metric, rng.spawn(walkers), sweeps, mapper)
    sampler = emcee.EnsembleSampler(
        walkers,
        ndim,
        lambda points: log_posterior(likelihood, prior, points),
        moves=_checked(settings.moves) if stock else ours,
        vectorize=True,
    )
    state = emcee.State(coords, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    draws, warmup = settings.draws or DRAWS, WARMUP if settings.warmup is None else settings.warmup

    with runtime.bar("sampling", warmup + draws) as bar:

        def advance(steps: int, thin: int = 1, tune: bool = False) -> Array:
            nonlocal state
            kept = np.empty((walkers, steps, size))
            run = sampler.sample(
                state,
                iterations=steps,
                thin_by=thin,
                tune=tune,
                store=False,
                skip_initial_state_check=True,
            )
            for step, state in enumerate(run):
                kept[:, step] = state.coords[:, :size]
                bar.update(thin)
            return kept

        advance(warmup, tune=True)
        chain, thin = advance(draws), 1
        while True:
            coef = chain.reshape(-1, size)
            trace = Trace(*problem.report(likelihood, coef), walkers, independent=not stock)
            if settings.draws or stock or trace.diagnostics.converged or thin == LONGEST:
                return coef, trace
            # The first half of the longer run is every other draw of the last. Its first tenth
            # is the most likely to be off, so it becomes warm-up.
            thin, old = 2 * thin, chain[:, draws // 10 + 1 :: 2]
            bar.total += (draws - old.shape[1]) * thin
            chain = np.concatenate([old, advance(draws - old.shape[1], thin)], axis=1)


def _checked(moves: Any) -> Any:
    items = moves if isinstance(moves, list | tuple) else [moves]
    bare = [item[0] if isinstance(item, list | tuple) else item for item in items]
    if not bare or not all(isinstance(item, emcee.moves.Move) for item in bare):
        raise InputError(
            "moves must be an emcee move, a list of them or a list of (move, weight), such as "
            f"emcee.moves.DEMove(); got {moves!r}."
        )
    return moves
