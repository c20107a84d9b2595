"""Driving emcee: warm-up, then a run that doubles until the chains agree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np
from scipy.linalg import solve_triangular

from ..._errors import InputError
from ..._numeric import Array
from ..._posterior.diagnostics import Trace
from ..._runtime import Runtime
from .likelihood import evaluate
from .move import BlockMove, LaplaceMove, LocationScaleMove
from .problem import Problem
from .target import (
    LAPLACE,
    Likelihood,
    Prior,
    Rows,
    log_prior,
    precision_of,
    start_of_variances,
)

DRAWS = 500
WARMUP = {True: 120, False: 60}  # by whether the rows are too few to start at the mode
LONGEST = 16  # a default run grows to at most this many times its first length


@dataclass(frozen=True)
class Start:
    """What a run samples, where it begins, and the likelihood's curvature there.

    With `metric_at`, warm-up measures the curvature again where the chains have gone.
    """

    likelihood: Likelihood
    prior: Prior
    coef: Array
    metric: Array
    joint: bool = False
    metric_at: Callable[[Array], Array] | None = None


def log_posterior(likelihood: Likelihood, prior: Prior, coords: Array) -> Array:
    """Return the log posterior of each walker, up to a constant."""
    rows, size = Rows.of(likelihood), len(prior.mean)
    density = [evaluate(likelihood, each[:size].copy(), 0, rows).log_likelihood for each in coords]
    with np.errstate(over="ignore", invalid="ignore"):
        total = density + log_prior(prior, coords, precision_of(prior, coords))
    return np.where(np.isfinite(total), total, -np.inf)


def _scatter(start: Start, walkers: int, rng: np.random.Generator) -> Array:
    """Place the walkers around the start, as widely as the posterior there."""
    factor = np.linalg.cholesky(start.metric + np.diag(start.prior.precision))
    offsets = solve_triangular(factor.T, rng.standard_normal((len(factor), walkers))).T
    variances = start_of_variances(start.prior)
    return np.hstack([start.coef + offsets, rng.normal(variances, 0.5, (walkers, len(variances)))])


def _sweeps(likelihood: Likelihood) -> int:
    """Choose the sweeps for each kept draw: more if they are cheap, or the rows are few."""
    columns = likelihood.x.shape[1] + likelihood.z.shape[1]
    rows = np.count_nonzero(likelihood.w)
    cheap = 1 + 80_000 // (rows * (columns + 20))
    return int(min(6, cheap + 5 * columns // rows))


def _groups(likelihood: Likelihood, chains: int) -> int:
    """Choose into how many ensembles to split the chains, each of which can have a thread.

    Each one costs emcee's overhead at every step, so cheap sweeps share an ensemble.
    """
    work = (
        _sweeps(likelihood) * likelihood.x.shape[1] * (likelihood.x.size + 20 * likelihood.y.size)
    )
    return min(chains, 1 if work < 1.5e6 else 2 if work < 5e7 else chains)


def _own_move(start: Start, rngs: list[np.random.Generator]) -> BlockMove:
    t = start.likelihood
    kind = LaplaceMove if t.errors == LAPLACE else LocationScaleMove
    return kind(t, start.prior, start.metric, rngs, _sweeps(t), start.joint)


class _Ensemble:
    """An emcee sampler of some walkers, and the state that it has reached."""

    def __init__(self, start: Start, coords: Array, moves: Any, rng: np.random.Generator) -> None:
        likelihood, prior, self._size = start.likelihood, start.prior, len(start.coef)
        moves = _own_move(start, rng.spawn(len(coords))) if moves is None else moves
        self.move = moves
        self._sampler = emcee.EnsembleSampler(
            *coords.shape,
            lambda points: log_posterior(likelihood, prior, points),
            moves=moves,
            vectorize=True,
        )
        stream = np.random.RandomState(rng.integers(2**32))
        self._state = emcee.State(coords, random_state=stream.get_state())

    def advance(self, steps: int, thin: int, tune: bool, bar: Any, runtime: Runtime) -> Array:
        """Return the coefficients of the next steps, as (walker, step, coefficient)."""
        kept = np.empty((len(self._state.coords), steps, self._size))
        run = self._sampler.sample(
            self._state,
            iterations=steps * thin,
            tune=tune,
            store=False,
            skip_initial_state_check=True,
        )
        for step, self._state in enumerate(run):
            if runtime.stopped.is_set():
                break
            kept[:, step // thin] = self._state.coords[:, : self._size]
            bar.update()
        return kept


def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[Array, Trace]:
    """Return draws of the coefficients, chain after chain, and their trace in the user's units.

    `settings` has the model's `draws`, `warmup`, `chains` and `moves`. Without `draws`, the run
    doubles until it converges and is thinned to its first length.
    """
    size, stock = len(start.coef), settings.moves is not None
    ndim = size + len(start_of_variances(start.prior))
    walkers = max(settings.chains, 2 * ndim + 2) if stock else settings.chains
    groups = np.array_split(
        _scatter(start, walkers, rng), 1 if stock else _groups(start.likelihood, walkers)
    )
    ensembles = [
        _Ensemble(start, coords, _checked(settings.moves) if stock else None, rng)
        for coords in groups
    ]
    draws = settings.draws or DRAWS
    warmup = WARMUP[bool(problem.crowded)] if settings.warmup is None else settings.warmup

    with runtime.bar("sampling", (warmup + draws) * len(groups)) as bar:

        def advance(steps: int, thin: int = 1, tune: bool = False) -> Array:
            found = runtime.map(
                lambda each: each.advance(steps, thin, tune, bar, runtime), ensembles
            )
            return np.concatenate(list(found))

        early = advance(warmup // 2, tune=True)[:, warmup // 6 :]
        if start.metric_at and not stock:
            centre = np.median(early, axis=(0, 1)) if early.size else start.coef
            metric = start.metric_at(centre)
            for each in ensembles:
                each.move.centre_on(centre, metric)
        advance(warmup - warmup // 2, tune=True)
        chain, thin = advance(draws), 1
        while True:
            coef = chain.reshape(-1, size)
            trace = Trace(*problem.report(start.likelihood, coef), walkers, independent=not stock)
            if settings.draws or stock or trace.diagnostics.converged or thin == LONGEST:
                return coef, trace
            # The first half of the longer run is every other draw of the last. Its first tenth
            # is the most likely to be off, so it becomes warm-up.
            thin, old = 2 * thin, chain[:, draws // 10 + 1 :: 2]
            bar.total += (draws - old.shape[1]) * thin * len(groups)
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
