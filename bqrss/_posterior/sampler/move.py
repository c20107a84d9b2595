"""The model-aware emcee move."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from ..._numeric import Array
from . import sweep_laplace, sweep_llls
from .target import LAPLACE, Likelihood, Prior, Scratch, log_prior

_ACCEPTANCE = 0.8
_DISTANCE = 1.45  # about a quarter of a turn, which leaves a Gaussian draw independent of the last
_MOST_STEPS = 24


class BlockMove(emcee.moves.Move):
    """Sweep over each walker's blocks. Walkers do not interact, so each is a chain of its own.

    Parameters
    ----------
    metric : array
        The likelihood's curvature, which with the prior precision is the mass matrix.
    rngs : list of Generator
        One for each walker, so that threads do not share a stream.
    sweeps : int
        Sweeps in each of emcee's steps.
    mapper : callable
        Runs the walkers, such as `map`.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        metric: Array,
        rngs: list[np.random.Generator],
        sweeps: int = 1,
        mapper: Callable[..., Any] = map,
    ) -> None:
        self.likelihood, self.prior, self.metric = likelihood, prior, metric
        self.size = 0.5
        self._rngs, self._sweeps, self._mapper = rngs, sweeps, mapper
        self._model: Any = sweep_laplace if likelihood.errors == LAPLACE else sweep_llls
        self._scratch = [Scratch.of(likelihood) for _ in rngs]
        self._chance, self._tuned = _ACCEPTANCE, 0

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        """Return the state after the sweeps, which accept or reject by themselves."""
        coords = state.coords.copy()
        steps = min(max(round(_DISTANCE / self.size), 2), _MOST_STEPS)
        size = min(self.size, _DISTANCE / 2)
        shared, jobs = (self.likelihood, self.prior, self.metric), []
        for walker, rng, work in zip(coords, self._rngs, self._scratch, strict=True):
            # The occasional much shorter step frees a walker from a place of high curvature.
            jitter = rng.random(self._sweeps)
            sizes = size * np.where(jitter < 0.04, 0.05 + 10 * jitter, 0.8 + 0.4 * jitter)
            thresholds = rng.standard_exponential(self._sweeps)
            noise = self._model.noise(self.likelihood, self.prior, self._sweeps, rng)
            jobs.append((*shared, walker, sizes, steps, thresholds, work, *noise))
        outcome = np.array(list(self._mapper(lambda job: self._model.sweep(*job), jobs)))
        self._chance = float(outcome[:, 1].mean())
        log_prob = outcome[:, 0] + log_prior(self.prior, coords)
        return emcee.State(coords, log_prob=log_prob), np.ones(len(coords), bool)

    def tune(self, state: emcee.State, accepted: Array) -> None:
        """Steer the step size towards the target acceptance. Only warm-up calls this."""
        self._tuned += 1
        self.size *= math.exp(2 * (self._chance - _ACCEPTANCE) / (self._tuned + 3) ** 0.65)
        self.size = min(self.size, _DISTANCE / 2)
