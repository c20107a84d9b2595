"""The emcee move that holds all columns at once."""

from __future__ import annotations

import copy
import math
from typing import Any

import emcee
import numpy as np

from ..._shared.numeric import Array
from ..density.likelihood import evaluate
from ..density.target import Likelihood, Prior, Walker, Workspace, log_prior
from .sweep import Pace, sweep

_ACCEPTANCE = 0.8  # Stan's target, which leaves room for a curvature that warm-up did not meet
_LONGEST_STEP, _MOST_STEPS = 0.7, 24  # in posterior sds; and so that a tiny step cannot hang a run
_BATCH_WORK = 200_000_000  # in rough multiply-adds


class DenseMove(emcee.moves.Move):
    """Sweep over each walker's blocks. Walkers do not interact, so each is a chain of its own.

    Parameters
    ----------
    metric, sweeps, joint
        As in `Pace`.
    rngs : list of Generator
        One for each walker, so that threads do not share a stream.
    """

    distance = 1.75  # just over a quarter turn, which leaves a Gaussian draw free of the last
    kernel_draws = 50  # the most in one call; 1 for a move with further steps between its sweeps

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        metric: Array,
        rngs: list[np.random.Generator],
        sweeps: int = 1,
        joint: bool = False,
    ) -> None:
        self.likelihood, self.prior, self.rngs = likelihood, prior, rngs
        self.size, self.chance, self._tuned, self.batch = 0.5, _ACCEPTANCE, 0, 1
        rounds = min(3 + likelihood.y.size // 1000, 8)  # they cost no pass over the rows
        metric = np.ascontiguousarray(metric)
        self._pace = Pace(metric, joint, sweeps, rounds, self.size, 0)
        self._rows = Workspace.of(likelihood)
        self.walkers: list[Walker] = []
        self._last: Array | None = None

    @property
    def longest_batch(self) -> int:
        """The most draws in one of emcee's steps: about 20 ms of work, so that Ctrl-C is quick."""
        lik, pace = self.likelihood, self._pace
        columns = lik.x.shape[1] + lik.z.shape[1]
        work = pace.sweeps * (lik.y.size + columns) * (columns + 20) * (columns + 20)
        return int(np.clip(_BATCH_WORK // work, 1, self.kernel_draws))

    def walk(self, walker: Walker, pace: Pace, rng: np.random.Generator, path: Array) -> float:
        """Update one walker and fill in its `path`; return its mean chance of acceptance."""
        lik, state = self.likelihood_of(walker), (walker.point, walker.precision, walker.overall)
        walker.point, chance = sweep(lik, self.prior, pace, *state, self._rows, rng, path)
        return chance

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        """Return the state after a batch of sweeps, which accept or reject by themselves.

        Its blobs are the coefficients on the way, as (walker, draw, coefficient).
        """
        if state.coords is not self._last:  # else the walkers still know their likelihoods
            self.walkers = [self.walker_at(coords) for coords in state.coords]
        steps = min(math.ceil(self.distance / self.size), _MOST_STEPS)
        pace = self._pace._replace(size=min(self.size, self.distance / steps), steps=steps)
        paths = np.empty((len(self.walkers), self.batch, len(self.prior.mean)))
        trips = zip(self.walkers, self.rngs, paths, strict=True)
        chances = [self.walk(walker, pace, rng, path) for walker, rng, path in trips]
        self.chance = sum(chances) / len(chances)

        coords, log_prob = self.describe(self.walkers)
        state = emcee.State(coords, log_prob=log_prob, blobs=paths)
        self._last = state.coords
        return state, np.ones(len(coords), bool)

    def walker_at(self, coords: Array) -> Walker:
        """Return the walker that stands at these coordinates."""
        coef = coords[: len(self.prior.mean)].copy()
        return Walker.at(evaluate(self.likelihood, coef, 0, self._rows), self.prior, coords)

    def describe(self, walkers: list[Walker]) -> tuple[Array, Array]:
        """Return the walkers' coordinates and their log posterior densities."""
        coords = np.array([each.coords(self.prior) for each in walkers])
        log_prob = log_prior(self.prior, coords, np.array([each.precision for each in walkers]))
        return coords, log_prob + [each.point.log_likelihood for each in walkers]

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior density of each walker, up to a constant."""
        return self.describe([self.walker_at(each) for each in coords])[1]

    def likelihood_of(self, walker: Walker) -> Likelihood:
        """Return the likelihood of the coefficients, given all else that a walker holds."""
        return self.likelihood

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return what a run keeps of each walker: its coefficients, and any group effects."""
        return coords[:, : len(self.prior.mean)], coords[:, :0]

    def of_walker(self, place: int) -> DenseMove:
        """Return the same move for one walker alone, with working memory of its own."""
        alone = copy.copy(self)
        alone.rngs, alone._rows = [self.rngs[place]], Workspace.of(self.likelihood)
        return alone

    def tune(self, state: emcee.State, accepted: Array) -> None:
        """Steer the step size towards the target acceptance. Only warm-up calls this."""
        self._tuned += 1
        self.size *= math.exp(2 * (self.chance - _ACCEPTANCE) / (self._tuned + 3) ** 0.65)
        self.size = min(self.size, _LONGEST_STEP)

    def take_metric(self, metric: Array) -> None:
        """Take the curvature where the chains have gone. Only warm-up calls this."""
        self._pace = self._pace._replace(metric=np.ascontiguousarray(metric))
        self._tuned = min(self._tuned, 3)  # the step size must be free to follow
