"""Driving emcee: warm-up, then a run that grows until the chains agree."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import emcee
import numpy as np

from .._posterior.diagnostics import DRAWS, ESS_LIMIT, RHAT_LIMIT, Trace
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .dense.move import DenseMove

_MOST_KEPT = 25_000_000  # numbers in each chain of a default run
GROWTH, LONGEST = 1.5, 16  # a default run grows by this factor, up to this many times its length
_LUCK = 1.5  # by how much a run may prove quicker than its diagnostics foretell

Report = tuple[tuple[str, ...], Array]  # the names and the draws of what must converge


class OwnMove(Protocol):
    """An emcee move that knows the model.

    One of emcee's steps costs as much as a sweep of a thousand rows. So it may hold a `batch` of
    several draws, which are then the state's blobs.
    """

    batch: int

    @property
    def longest_batch(self) -> int:
        """The most draws that a batch may have."""

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior density of each walker, up to a constant."""

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return what a run keeps of each walker: its coefficients, and any group effects."""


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


class Ensemble:
    """An emcee sampler of some walkers, and the state that it has reached.

    `stock` has emcee's own moves and the log density for them, if they replace the model's move.
    """

    def __init__(
        self,
        move: OwnMove,
        coords: Array,
        rng: np.random.Generator,
        stock: tuple[Any, Callable[[Array], Array]] | None = None,
    ) -> None:
        self.walkers, self.move = len(coords), move
        self._longest_batch = 1 if stock else move.longest_batch
        moves, log_prob = stock or (move, move.log_prob)
        kind = emcee.EnsembleSampler if stock else _OwnStreams
        self._sampler = kind(*coords.shape, log_prob, moves=moves, vectorize=True)
        stream = np.random.RandomState(rng.integers(2**32))
        self._state = emcee.State(coords, random_state=stream.get_state())

    def apart(self) -> list[Ensemble]:
        """Return an ensemble for each walker, so that the threads get even shares of them.

        Only tuning joins the walkers. But without batches, emcee's steps would cost too much.
        """
        if self._longest_batch == 1 or not isinstance(self.move, DenseMove):
            return [self]
        unused = np.random.default_rng(0)  # the move has each walker's stream
        places = enumerate(self._state.coords)
        return [Ensemble(self.move.of_walker(k), coords[None], unused) for k, coords in places]

    def _walk(self, count: int, tune: bool) -> Iterator[Array]:
        """Yield batches of draws as (walker, draw, coordinate). In warm-up each draw tunes."""
        longest = 1 if tune else self._longest_batch
        run = self._sampler.sample(
            self._state,
            iterations=math.ceil(count / longest),
            tune=tune,
            store=False,
            skip_initial_state_check=True,
        )
        for left in range(count, 0, -longest):
            self.move.batch = batch = min(left, longest)
            self._state = next(run)
            yield self._state.coords[:, None] if batch == 1 else self._state.blobs

    def advance(self, draws: int, thin: float, tune: bool, bar: Any, runtime: Runtime) -> Chain:
        """Return the next draws, `thin` of the move's own apart on average."""
        coef, effects = (
            np.empty((len(part), draws, part.shape[1]), kind)
            for part, kind in zip(self.move.record(self._state.coords), "df", strict=True)
        )
        kept = step = 0
        for batch in self._walk(math.ceil(draws * thin), tune):
            runtime.checkpoint()
            for coords in batch.swapaxes(0, 1):
                step += 1
                if step >= (kept + 1) * thin:
                    coef[:, kept], effects[:, kept] = self.move.record(coords)
                    kept += 1
            bar.update(self.walkers * batch.shape[1])
        return Chain(coef, effects)


@dataclass(frozen=True)
class Run:
    """Chains that are ready to go.

    Attributes
    ----------
    teams : list of list of Ensemble
        The ensembles of each prior. If there are two, the horseshoe's come first.
    report : callable
        Takes draws; returns the names and the draws of what must converge, in the user's units.
    warmup, longest : int, float
        The default warm-up, and how many times its first length a default run may reach.
    halfway : callable, optional
        Takes the teams and the early draws of each, halfway through warm-up.
    size : int
        The number of coefficients, if they may be very many.
    separate : bool
        Whether the horseshoe's chains only select, and so are no part of the estimates.
    """

    teams: list[list[Ensemble]]
    report: Callable[[Array], Report]
    warmup: int
    longest: float = LONGEST
    halfway: Callable[[list[list[Ensemble]], list[Array]], None] | None = None
    size: int = 1
    separate: bool = False

    def traced(self, reported: Report, independent: bool = True) -> Trace:
        """Return the trace of draws that come one chain after another, in the teams' order."""
        sizes = [sum(each.walkers for each in team) for team in self.teams]
        trace = Trace(*reported, sum(sizes), independent, sum(sizes[:-1]))
        return trace.separated() if self.separate else trace


def _default_draws(size: int) -> int:
    """Return the draws that each chain keeps. Those of 100,000 coefficients would fill memory."""
    return int(np.clip(_MOST_KEPT // size, DRAWS // 2, DRAWS))


def sample(run: Run, settings: Any, runtime: Runtime) -> tuple[Chain, Trace]:
    """Return the last of the `rounds`."""
    return collections.deque(rounds(run, settings, runtime), maxlen=1)[0]


def rounds(run: Run, settings: Any, runtime: Runtime) -> Iterator[tuple[Chain, Trace]]:
    """Yield the draws, one chain after another, and their trace in the user's units.

    `settings` has the model's `draws`, `warmup` and `moves`. Without `draws`, the run
    grows until it converges or plainly will not, and each round is thinned to the first's length.
    """
    ensembles = [each for team in run.teams for each in team]
    sizes = [sum(each.walkers for each in team) for team in run.teams]
    stock, count = settings.moves is not None, sum(sizes)
    draws = settings.draws or _default_draws(run.size)
    warmup = run.warmup if settings.warmup is None else settings.warmup

    with runtime.bar("sampling", (warmup + draws) * count) as bar:

        def advance(draws: int, thin: float = 1, tune: bool = False) -> Chain:
            found = runtime.map(lambda e: e.advance(draws, thin, tune, bar, runtime), ensembles)
            return Chain.joined(list(found), axis=0)

        early = advance(warmup // 2, tune=True).coef[:, warmup // 6 :]
        if run.halfway:
            run.halfway(run.teams, np.split(early, np.cumsum(sizes)[:-1]))
        advance(warmup - warmup // 2, tune=True)
        ensembles = [alone for each in ensembles for alone in each.apart()]
        chain, thin, needed = advance(draws), 1.0, []
        while True:
            flat = Chain(*(part.reshape(sum(sizes) * draws, -1) for part in chain))
            trace = run.traced(run.report(flat.coef), independent=not stock)
            yield flat, trace
            if settings.draws or stock or trace.diagnostics.converged or thin == run.longest:
                return
            needed.append(_length_needed(trace, thin))
            if not min(needed[-2:]) <= _LUCK * run.longest:  # one bad round may be chance
                return
            # The longer run starts with draws spread evenly over the last one. The first tenth of
            # those is the most likely to be off, so it becomes warm-up.
            growth = min(GROWTH, run.longest / thin)
            old = np.arange(draws // 10, draws, growth).astype(np.int64)
            thin, new = min(GROWTH * thin, run.longest), draws - len(old)
            bar.total += math.ceil(new * thin) * count
            chain = Chain.joined([Chain(*(part[:, old] for part in chain)), advance(new, thin)], 1)


def _length_needed(trace: Trace, length: float) -> float:
    """Return the length at which a run of this pace converges, in first lengths.

    The effective size grows with the length, and R-hat**2 - 1 falls with it.
    """
    found = trace.diagnostics
    return length * max(ESS_LIMIT / found.ess_min, (found.rhat_max**2 - 1) / (RHAT_LIMIT**2 - 1))
