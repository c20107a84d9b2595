"""A linear term x'b(tau) that lets the shape of the distribution change with the covariates.

A location-scale model gives every row one shape, and its intervals are narrow whether or not that
is true. So let Q_tau(x) = model + x'b(tau). The gap g between the check-loss line and the model's
line is b plus noise. That noise has covariance W = V - M, where V is the check-loss line's and M
the model's. Each coordinate j of b has a Gaussian process prior over tau, with a size s_j of its
own that is integrated out. Given s_j, its posterior is the usual one of a Gaussian process.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._expansion import Expansion
from .._numeric import Array
from .._runtime import Runtime
from . import bridge, sizes
from .process import Process

GRID = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_TAILS = 0.15  # the prior sd grows as 1 + this * z**2, where z is the normal quantile
_ROUGHNESS = 0.9  # the prior correlation is exp(-this * |z - z'|)
_CAP = 0.65  # M counts as at most this share of V, which keeps W positive
_SURPLUS = 4.0  # M counts as a surplus beyond this many times V
_ROWS_AT_ONCE = 10_000_000  # summed over the threads' lines, each with 100 bytes a row in hand


def strength(tau: float, rows: float, columns: int) -> float:
    """Return the share of the prior sd that is left, given how many rows lie beyond the level.

    It is 0 up to a fifth of such a row for each column, a half at one, and then nears 1.
    """
    ratio = (rows * min(tau, 1 - tau) / columns) ** 2
    return max(ratio - 0.04, 0.0) / (ratio + 0.92)


def _normal_quantiles(levels: Sequence[float]) -> Array:
    return np.array([NormalDist().inv_cdf(tau) for tau in levels])


def _clock(levels: Sequence[float]) -> Array:
    """Return the times at which a standardised bridge has the prior's correlation."""
    return 1 / (1 + np.exp(-2 * _ROUGHNESS * _normal_quantiles(levels)))


class _Gaussian(NamedTuple):
    """A covariance as (coordinate, level, level), and draws as (coordinate, level, draw)."""

    covariance: Array
    draws: Array

    @classmethod
    def of(cls, root: Array, shocks: Array) -> _Gaussian:
        """Return root @ shocks, for shocks of covariance I."""
        return cls(root @ root.swapaxes(-1, -2), root @ shocks)


class _Evidence(NamedTuple):
    """What is known of each coordinate at some levels.

    Attributes
    ----------
    gap, noise : array, _Gaussian
        g, and its noise of covariance W.
    prior : _Gaussian
        The prior of b if s_j = 1. All coordinates share its covariance.
    jumps : _Gaussian
        A further part of b, with no tie to other levels, where the line runs along a mass of ties.
        A smooth density says little of the quantile there, and that quantile little of the others.
    surplus : _Gaussian
        What would cancel the model's own error, where that is far larger than the check-loss
        line's, as in a mass of ties. The gap settles that error as it does b.
    """

    gap: Array
    noise: _Gaussian
    prior: _Gaussian
    jumps: _Gaussian
    surplus: _Gaussian


@dataclass
class Discrepancy:
    """The posterior of b. A level's draws rest on the grid and on that level alone."""

    process: Process

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.process.location), self.process.x.shape[1]

    def strength(self, tau: float) -> float:
        """Return the share of the prior sd that this level keeps."""
        return strength(tau, self.process.weights.sum(), self._shape[1])

    @property
    def grid(self) -> list[float]:
        """The levels of the grid that the rows reach."""
        return [tau for tau in GRID if self.strength(tau) > 0]

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Fit the check-loss lines that these levels need, on the threads."""
        levels = [tau for tau in {*GRID, *taus} if self.strength(tau) > 0]
        self.process.share()
        at_once = max(_ROWS_AT_ONCE // len(self.process.y), 1)
        for first in range(0, len(levels), at_once):
            list(runtime.map(self.process.line, levels[first : first + at_once]))

    @cached_property
    def _bridges(self) -> tuple[bridge.Bridge, bridge.Bridge]:
        """The random numbers behind the sampling noise, and those behind the prior."""
        return (
            bridge.Bridge([self.process.seed, 1], GRID, self._shape),
            bridge.Bridge([self.process.seed, 2], list(_clock(GRID)), self._shape),
        )

    def _sampling(self, levels: Sequence[float]) -> _Gaussian:
        """Return the check-loss line's sampling noise, of covariance V."""
        roots = np.array([self.process.root(tau) for tau in levels])
        v = bridge.covariance(levels) * np.einsum("kja,lja->jkl", roots, roots)
        v *= 1 + 1e-6 * np.eye(len(levels))  # for a level that all but repeats one of the grid
        shocks = np.array([self._bridges[0].at(tau) for tau in levels])
        return _Gaussian(v, (roots @ shocks.transpose(0, 2, 1)).transpose(1, 0, 2))

    def _prior(self, levels: Sequence[float]) -> _Gaussian:
        times = _clock(levels)
        sd = np.array([self.process.unit(tau) * self.strength(tau) for tau in levels])
        sd *= (1 + _TAILS * _normal_quantiles(levels) ** 2) / np.sqrt(times * (1 - times))
        paths = np.array([self._bridges[1].at(time) for time in times]).transpose(2, 0, 1)
        return _Gaussian(bridge.covariance(times) * np.outer(sd, sd), paths * sd[:, None])

    def _jumps(self, levels: Sequence[float]) -> _Gaussian:
        process = self.process
        sd, shocks = np.zeros(len(levels)), np.zeros((len(levels), *self._shape))
        for k, tau in enumerate(levels):
            if process.line(tau).tied:
                rng = np.random.default_rng([process.seed, 4, round(tau * 1e12)])
                sd[k] = process.unit(tau) * self.strength(tau)
                shocks[k] = rng.standard_normal(self._shape)
        return _Gaussian.of(np.diag(sd), shocks.transpose(2, 0, 1))

    def _evidence(self, levels: Sequence[float]) -> _Evidence:
        model = np.array([self.process.model(tau) for tau in levels]).transpose(2, 0, 1)
        mean, sampling = model.mean(axis=2), self._sampling(levels)
        gap = np.transpose([self.process.line(tau).coef for tau in levels]) - mean
        # Turn to the axes in which V = I and M is diagonal, with `shares` on its diagonal.
        factor = np.linalg.cholesky(sampling.covariance)
        inverse = np.linalg.inv(factor)
        white = inverse @ (model - mean[:, :, None])
        shares, turn = np.linalg.eigh(white @ white.transpose(0, 2, 1) / model.shape[2])
        axes, back, sds = factor @ turn, turn.transpose(0, 2, 1), np.sqrt(shares.clip(1e-12))
        left, over = np.sqrt(1 - shares.clip(0, _CAP)), (sds - np.sqrt(_SURPLUS)).clip(0)
        noise = _Gaussian.of(axes * left[:, None], back @ inverse @ sampling.draws)
        surplus = _Gaussian.of(axes * over[:, None], -back @ white / sds[:, :, None])
        return _Evidence(gap, noise, self._prior(levels), self._jumps(levels), surplus)

    @cached_property
    def _on_grid(self) -> _Evidence:
        return self._evidence(self.grid)

    @property
    def _sizes(self) -> Array:
        return sizes.values(self._shape[1])

    def _covariances(self, found: _Evidence) -> tuple[Array, Array]:
        """Return b's covariance and the inverse of g's, as (coordinate, size, level, level)."""
        prior = self._sizes[:, None, None] ** 2 * found.prior.covariance
        prior = prior + found.jumps.covariance + found.surplus.covariance[:, None]
        return prior, np.linalg.inv(prior + found.noise.covariance[:, None])

    @cached_property
    def _grid_covariances(self) -> tuple[Array, Array]:
        return self._covariances(self._on_grid)

    @cached_property
    def _size_posterior(self) -> tuple[Array, Array]:
        """The probability of each size as (coordinate, size), and the place of each draw's."""
        gap, inverse = self._on_grid.gap, self._grid_covariances[1]
        misfit = np.einsum("jk,jskl,jl->js", gap, inverse, gap)
        chance = sizes.posterior((np.linalg.slogdet(inverse)[1] - misfit) / 2)
        uniform = np.random.default_rng([self.process.seed, 3]).random(self._shape[::-1])
        ends = chance.cumsum(axis=1)[:, :-1]
        return chance, np.array(
            [np.searchsorted(*pair) for pair in zip(ends, uniform, strict=True)]
        )

    def draws(self, tau: float) -> Array:
        """Return draws of b(tau) as (draw, coordinate).

        A draw from the prior becomes one from the posterior by adding the regression of b on what
        that draw misses of a noisy gap. The mean is exact, with no Monte Carlo error.
        """
        if self.strength(tau) == 0:
            return np.zeros(self._shape)
        levels = sorted({*self.grid, tau})
        found, k = self._on_grid if tau in GRID else self._evidence(levels), levels.index(tau)
        chance, places = self._size_posterior
        covariance, inverse = self._grid_covariances if tau in GRID else self._covariances(found)
        gains = np.einsum("jsk,jskl->jsl", covariance[:, :, k], inverse)
        prior = found.prior.draws * self._sizes[places][:, None] + found.jumps.draws
        missed = found.gap[:, :, None] + found.noise.draws + found.surplus.draws - prior
        own_gains = gains[np.arange(len(gains))[:, None], places]
        drawn = (prior[:, k] + np.einsum("jml,jlm->jm", own_gains, missed)).T
        return drawn - drawn.mean(axis=0) + np.einsum("js,jsl,jl->j", chance, gains, found.gap)

    def apply(self, model: Expansion, taus: Sequence[float]) -> Expansion:
        """Return the corrected quantiles, given the model's at these levels."""
        return model.plus(self.process.basis, np.array([self.draws(tau) for tau in taus]))
