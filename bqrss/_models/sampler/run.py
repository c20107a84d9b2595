"""Driving emcee: warm-up, then a run that grows until the chains agree."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.linalg import solve_triangular

from ..._errors import InputError
from ..._numeric import Array
from ..._posterior.diagnostics import ESS_LIMIT, RHAT_LIMIT, Trace
from ..._runtime import Runtime
from .group_move import GroupedMove
from .group_target import Block, Level, pack
from .likelihood import evaluate
from .move import BlockMove, CrowdedMove, LaplaceMove, LocationScaleMove
from .problem import Problem
from .target import (
    LAPLACE,
    SPLINE,
    Likelihood,
    Prior,
    Rows,
    log_prior,
    precision_of,
    start_of_variances,
)

DRAWS = 500
WARMUP = {True: 120, False: 60}  # by whether the chains cannot start at the mode
GROWTH, LONGEST = 1.5, 16  # a default run grows by this factor, up to this many times its length
_LUCK = 1.5  # by how much a run may prove quicker than its diagnostics foretell
_TYPICAL = 100  # the most warm-up draws to which the horseshoe's stand-in is fitted


@dataclass(frozen=True)
class Start:
    """What a run samples, where it begins, and the likelihood's curvature there.

    With `metric_at`, warm-up measures the curvature again where the chains have gone. `blocks` and
    `levels` are the factors with group effects, and where those begin. `crowded` is as in
    `Problem`. With `weak`, the later half of the chains have that prior in place of `prior`.
    A default run may grow to `longest` times its length.
    """

    likelihood: Likelihood
    prior: Prior
    coef: Array
    metric: Array
    joint: bool = False
    metric_at: Callable[[Likelihood, Array], Array] | None = None
    crowded: bool = False
    blocks: Sequence[Block] = ()
    levels: Sequence[Level] = ()
    weak: Prior | None = None
    longest: float = LONGEST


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
    parts = [start.coef + offsets, rng.normal(variances, 0.5, (walkers, len(variances)))]
    if start.levels:
        parts.append(np.tile(pack(list(start.levels)), (walkers, 1)))
    return np.hstack(parts)


def _sweeps(likelihood: Likelihood) -> int:
    """Choose the sweeps for each kept draw: more if the rows are few, as far as they are cheap."""
    columns = likelihood.x.shape[1] + likelihood.z.shape[1]
    rows = np.count_nonzero(likelihood.w)
    # The constants come from trials on the benchmarks, and change no posterior. A sweep costs
    # about rows * (columns + 20), and emcee's own step as much as 100,000 of those.
    wanted = 1 if likelihood.total > 500 * columns else min(3 + 28 * columns // rows, 7)
    affordable = 1 + 100_000 // (rows * (columns + 20)) + 10 * columns // rows
    return int(min(wanted, affordable))


def _ensemble_count(start: Start, chains: int) -> int:
    """Choose into how many ensembles to split the chains, each of which can have a thread.

    Each one costs emcee's overhead at every step, so cheap sweeps share an ensemble.
    """
    likelihood = start.likelihood
    work = (1 + 10 * len(start.blocks)) * (
        _sweeps(likelihood) * likelihood.x.shape[1] * (likelihood.x.size + 20 * likelihood.y.size)
    )
    # `work` is a rough count of multiply-adds for one walker's step.
    work *= 2 if likelihood.errors == SPLINE else 1
    return min(chains, 1 if work < 1e6 else 2 if work < 5e7 else chains)


def _own_move(start: Start, rngs: list[np.random.Generator]) -> BlockMove:
    t = start.likelihood
    if start.blocks:
        # A flexible density and the effects move slowly together, unless the rows are very many.
        sweeps, blocks = 2 if t.errors == SPLINE and t.y.size < 10_000 else 1, list(start.blocks)
        return GroupedMove(t, start.prior, start.metric, rngs, sweeps, start.joint, blocks)
    plain = CrowdedMove if start.crowded else LocationScaleMove
    kind = LaplaceMove if t.errors == LAPLACE else plain
    return kind(t, start.prior, start.metric, rngs, _sweeps(t), start.joint)


class Chain(NamedTuple):
    """Draws as (walker, step, ...): coefficients and each factor's sd, and the group effects."""

    coef: Array
    effects: Array

    @classmethod
    def joined(cls, chains: Sequence[Chain], axis: int) -> Chain:
        """Join chains along the walkers (0) or the steps (1)."""
        return cls(*(np.concatenate(parts, axis) for parts in zip(*chains, strict=True)))


class _OwnStreams(emcee.EnsembleSampler):
    """For moves with their own random streams. Copying emcee's at each step costs a tenth more."""

    random_state = None


class _Ensemble:
    """An emcee sampler of some walkers, and the state that it has reached."""

    def __init__(self, start: Start, coords: Array, moves: Any, rng: np.random.Generator) -> None:
        self.walkers = len(coords)
        self.move = own = _own_move(start, rng.spawn(len(coords)))

        def log_prob(points: Array) -> Array:
            if moves is None:
                return own.describe([own.walker_at(point) for point in points])[1]
            return log_posterior(start.likelihood, start.prior, points)

        self._sampler = (_OwnStreams if moves is None else emcee.EnsembleSampler)(
            *coords.shape, log_prob, moves=own if moves is None else _checked(moves), vectorize=True
        )
        stream = np.random.RandomState(rng.integers(2**32))
        self._state = emcee.State(coords, random_state=stream.get_state())

    def advance(self, draws: int, thin: float, tune: bool, bar: Any, runtime: Runtime) -> Chain:
        """Return the next draws, `thin` steps apart on average."""
        coef, effects = (
            np.empty((len(part), draws, part.shape[1]), kind)
            for part, kind in zip(self.move.record(self._state.coords), "df", strict=True)
        )
        run = self._sampler.sample(
            self._state,
            iterations=math.ceil(draws * thin),
            tune=tune,
            store=False,
            skip_initial_state_check=True,
        )
        kept = 0
        for step, self._state in enumerate(run, 1):
            if runtime.stopped.is_set():
                break
            if step >= (kept + 1) * thin:
                coef[:, kept], effects[:, kept] = self.move.record(self._state.coords)
                kept += 1
            bar.update()
        return Chain(coef, effects)


def _recentre(start: Start, ensembles: list[_Ensemble], early: Array) -> None:
    """Give the moves the likelihood's curvature at the middle of their early draws."""
    moves = [each.move for each in ensembles]
    if start.metric_at and early.size and moves[0].walkers:
        points = np.ascontiguousarray(early[:, :, : len(start.coef)].reshape(-1, len(start.coef)))
        if start.blocks:  # the stand-in is fitted anew at each step, so one point must do
            points = points.mean(axis=0, keepdims=True)
            points[0, 0] = moves[0].walkers[0].point.coef[0]  # as sampled, not as reported
        t = moves[0].likelihood_of(moves[0].walkers[0])
        metric = start.metric_at(t, points.mean(axis=0))
        for move in moves:
            assert isinstance(move, LocationScaleMove)
            move.centre_on(points[:: -(-len(points) // _TYPICAL)], metric)


def _teams(start: Start, settings: Any, rng: np.random.Generator) -> list[list[_Ensemble]]:
    """Return the ensembles of each prior."""
    shares = [(start, settings.chains)]
    if start.weak is not None:
        sparse = settings.chains // 2
        shares = [(start, sparse), (replace(start, prior=start.weak), settings.chains - sparse)]
    teams = []
    for own, walkers in shares:
        count = min(walkers, -(-_ensemble_count(start, settings.chains) // len(shares)))
        if settings.moves is not None:  # emcee's own moves need one ensemble that spans the space
            dimensions = len(own.coef) + len(start_of_variances(own.prior))
            walkers, count = max(walkers, 2 * dimensions + 2), 1
        places = np.array_split(_scatter(own, walkers, rng), count)
        teams.append([_Ensemble(own, coords, settings.moves, rng) for coords in places])
    return teams


def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[Chain, Trace]:
    """Return the last of the `rounds`."""
    return collections.deque(rounds(problem, start, settings, rng, runtime), maxlen=1)[0]


def rounds(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> Iterator[tuple[Chain, Trace]]:
    """Yield the draws, one chain after another, and their trace in the user's units.

    `settings` has the model's `draws`, `warmup`, `chains` and `moves`. Without `draws`, the run
    grows until it converges or plainly will not, and each round is thinned to the first's length.
    """
    teams = _teams(start, settings, rng)
    ensembles = [each for team in teams for each in team]
    sizes = [sum(each.walkers for each in team) for team in teams]
    walkers, sparse_chains = sum(sizes), sum(sizes[:-1])
    stock, count = settings.moves is not None, len(ensembles)
    draws, slow = settings.draws or DRAWS, bool(problem.crowded or start.blocks)
    warmup = WARMUP[slow] if settings.warmup is None else settings.warmup

    with runtime.bar("sampling", (warmup + draws) * count) as bar:

        def advance(draws: int, thin: float = 1, tune: bool = False) -> Chain:
            found = runtime.map(lambda e: e.advance(draws, thin, tune, bar, runtime), ensembles)
            return Chain.joined(list(found), axis=0)

        early = advance(warmup // 2, tune=True).coef[:, warmup // 6 :]
        for team, own in zip(teams, np.split(early, np.cumsum(sizes)[:-1]), strict=True):
            _recentre(start, team, own)
        advance(warmup - warmup // 2, tune=True)
        chain, thin, needed = advance(draws), 1.0, []
        while True:
            flat = Chain(*(part.reshape(walkers * draws, -1) for part in chain))
            names, values = problem.report(start.likelihood, flat.coef)
            trace = Trace(names, values, walkers, not stock, sparse_chains)
            yield flat, trace
            if settings.draws or stock or trace.diagnostics.converged or thin == start.longest:
                return
            needed.append(_length_needed(trace, thin))
            if not min(needed[-2:]) <= _LUCK * start.longest:  # one bad round may be chance
                return
            # The longer run starts with draws spread evenly over the last one. The first tenth of
            # those is the most likely to be off, so it becomes warm-up.
            growth = min(GROWTH, start.longest / thin)
            old = np.arange(draws // 10, draws, growth).astype(int)
            thin, new = min(GROWTH * thin, start.longest), draws - len(old)
            bar.total += math.ceil(new * thin) * count
            chain = Chain.joined([Chain(*(part[:, old] for part in chain)), advance(new, thin)], 1)


def _length_needed(trace: Trace, length: float) -> float:
    """Return the length at which a run of this pace converges, in first lengths.

    The effective size grows with the length, and R-hat**2 - 1 falls with it.
    """
    found = trace.diagnostics
    return length * max(ESS_LIMIT / found.ess_min, (found.rhat_max**2 - 1) / (RHAT_LIMIT**2 - 1))


def _checked(moves: Any) -> Any:
    items = moves if isinstance(moves, list | tuple) else [moves]
    bare = [item[0] if isinstance(item, list | tuple) else item for item in items]
    if not bare or not all(isinstance(item, emcee.moves.Move) for item in bare):
        raise InputError(
            "moves must be an emcee move, a list of them or a list of (move, weight), such as "
            f"emcee.moves.DEMove(); got {moves!r}."
        )
    return moves
