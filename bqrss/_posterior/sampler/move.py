"""The model-aware emcee move."""

from __future__ import annotations

import math
from typing import Any

import emcee
import numpy as np

from ..._numeric import Array
from . import blocks, latent
from .target import (
    HORSESHOE,
    LAPLACE,
    LASSO,
    NORMAL,
    Likelihood,
    Prior,
    Scratch,
    log_prior,
    precision_of,
)

_ACCEPTANCE = 0.8
_DISTANCE = 1.75  # just over a quarter turn, which leaves a Gaussian draw free of the last
_MOST_STEPS = 24
_NO_ROWS = np.empty((0, 0, 0))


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
    joint : bool
        Whether xi moves in the Hamiltonian step alone, as it must with flexible errors.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        metric: Array,
        rngs: list[np.random.Generator],
        sweeps: int = 1,
        joint: bool = False,
    ) -> None:
        self.likelihood, self.prior, self.metric = likelihood, prior, np.ascontiguousarray(metric)
        self.size, self._joint = 0.5, joint
        self._rngs, self._sweeps = rngs, sweeps
        # Updates of the prior variances in each sweep: they cost no pass over the rows.
        self._rounds = min(2 + likelihood.y.size // 1000, 8)
        self._shapes = (np.bincount(prior.group, minlength=2) + 1) / 2
        self._scratch = [Scratch.of(likelihood) for _ in rngs]
        self._chance, self._tuned = _ACCEPTANCE, 0

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        """Return the state after the sweeps, which accept or reject by themselves."""
        coords = state.coords.copy()
        precisions = precision_of(self.prior, coords)
        walkers = zip(coords, precisions, self._rngs, self._scratch, strict=True)
        density, chance = np.array([self._walk(*each) for each in walkers]).T
        self._chance = float(chance.mean())
        log_prob = density + log_prior(self.prior, coords)
        return emcee.State(coords, log_prob=log_prob), np.ones(len(coords), bool)

    def _walk(
        self, coords: Array, precision: Array, rng: np.random.Generator, work: Scratch
    ) -> tuple[float, float]:
        """Update one walker in place; return its log likelihood and its mean acceptance.

        Unless the move is joint, xi is drawn exactly. With normal errors gamma then takes a
        Hamiltonian step. With Laplace errors the draw is given the latent variables; that alone
        crawls at extreme levels, so all coefficients take the step, without them.
        """
        t, prior, sweeps = self.likelihood, self.prior, self._sweeps
        steps = min(math.ceil(_DISTANCE / self.size), _MOST_STEPS)
        typical = min(self.size, _DISTANCE / steps)
        first = t.x.shape[1] if t.errors == NORMAL and not self._joint else 0
        normal = rng.standard_normal((sweeps, 2, len(prior.mean)))
        exponential = rng.standard_exponential((sweeps, self._rounds, 2, len(prior.shrunk) + 2))
        gamma = (
            rng.standard_gamma(self._shapes, (sweeps, self._rounds, 2, 2))
            if prior.kind == HORSESHOE
            else exponential
        )
        accepted = 0.0
        for s in range(sweeps):
            if not self._joint:
                given = latent.row_precisions(t, coords, rng) if t.errors == LAPLACE else _NO_ROWS
                blocks.draw_location(t, prior.mean, precision, coords, normal[s, 0], given, work)
            # The occasional much shorter step frees a walker from a place of high curvature.
            jitter = rng.random()
            size = typical * (0.05 + 10 * jitter if jitter < 0.04 else 0.8 + 0.4 * jitter)
            density, chance = blocks.hamiltonian(
                t,
                prior.mean,
                precision,
                self.metric,
                first,
                coords,
                normal[s, 1],
                rng.standard_exponential(),
                size,
                steps,
                work,
            )
            accepted += chance
            if prior.kind == LASSO:
                latent.draw_lasso(prior, coords, precision, rng)
            else:
                blocks.draw_variances(prior, coords, precision, exponential[s], gamma[s])
        return density, accepted / sweeps

    def tune(self, state: emcee.State, accepted: Array) -> None:
        """Steer the step size towards the target acceptance. Only warm-up calls this."""
        self._tuned += 1
        self.size *= math.exp(2 * (self._chance - _ACCEPTANCE) / (self._tuned + 3) ** 0.65)
        self.size = min(self.size, _DISTANCE / 2.5)
