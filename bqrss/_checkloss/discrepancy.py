"""A linear term x'b(tau) that lets the shape of the distribution change with the covariates.

A location-scale model gives every row one shape, and its intervals are narrow whether or not that
is true. So let Q_tau(x) = model + x'b(tau). For each coordinate of b, over the levels:

    g = b + e     the gap between the check-loss line and the model's line
    e ~ N(0, W)   W = V - M, where V is the check-loss line's covariance and M the model's
    b ~ N(0, s**2 K)

The size s is summed over a grid. Given s, b has the mean G g, with the gain G = s**2 K C^-1 and
C = s**2 K + W. A draw b0 from the prior becomes one from the posterior as b0 + G (g + e0 - b0).

Arrays are indexed by (coordinate, size, level, draw), leaving out those that do not apply.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._shared.constants import GRID, MODEL_SHARE, ROUGHNESS
from .._shared.numeric import Array
from . import bridge, sizes
from .comparison import Comparison, ModelLine

INNER = [tau for tau in GRID if 0.1 <= tau <= 0.9]  # levels that even a rare column's rows show


def strength(tau: float, rows: float, columns: int) -> float:
    """Return the share of the prior sd that is left, given how many rows lie beyond the level.

    It is 0 up to a fifth of such a row for each column, a half at one, and then nears 1.
    """
    ratio = (rows * min(tau, 1 - tau) / columns) ** 2
    return max(ratio - 0.04, 0.0) / (ratio + 0.92)


def _normal_quantiles(levels: Sequence[float]) -> Array:
    return np.array([NormalDist().inv_cdf(tau) for tau in levels])


def correlations(tau: float, levels: Sequence[float]) -> Array:
    """Return the prior correlation of b(tau) with b at each of these levels."""
    return np.exp(-ROUGHNESS * np.abs(_normal_quantiles(levels) - NormalDist().inv_cdf(tau)))


def _clock(levels: Sequence[float]) -> Array:
    """Return the times at which a standardised bridge has the prior's correlation."""
    return 1 / (1 + np.exp(-2 * ROUGHNESS * _normal_quantiles(levels)))


class _Gaussian(NamedTuple):
    """A centred normal distribution over the levels, and draws from it."""

    covariance: Array
    draws: Array


class _Evidence(NamedTuple):
    """The gap g at some levels, its noise e, the prior of b if s = 1, and C^-1 for each s."""

    gap: Array
    noise: _Gaussian
    prior: _Gaussian
    precision: Array


def _by_coordinate(by_level: Sequence[Array]) -> Array:
    """Join each level's (draw, coordinate), with the draws adjacent in memory for the products."""
    draws, coordinates = by_level[0].shape
    joined = np.empty((coordinates, len(by_level), draws))
    return np.stack([each.T for each in by_level], axis=1, out=joined)


def _difference(sampling: _Gaussian, model: Array) -> _Gaussian:
    """Return noise of covariance W = V - M, given that of covariance V and the model's draws."""
    root = np.linalg.cholesky(sampling.covariance)
    whiten = np.linalg.inv(root)
    deviations = model - model.mean(axis=2, keepdims=True)
    m = deviations @ deviations.swapaxes(1, 2) / model.shape[2]
    # On these axes V is the identity, and M is diagonal with `shares` on its diagonal.
    shares, axes = np.linalg.eigh(whiten @ m @ whiten.swapaxes(1, 2))
    sds = np.sqrt(1 - shares.clip(0, MODEL_SHARE))
    root_of_w = root @ axes * sds[:, None]
    draws = root_of_w @ axes.swapaxes(1, 2) @ whiten @ sampling.draws
    return _Gaussian(root_of_w @ root_of_w.swapaxes(1, 2), draws)


@dataclass
class Discrepancy:
    """The posterior of b. A level's draws rest on the grid and on that level alone."""

    lines: Comparison
    model: ModelLine

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of draws and of coordinates."""
        return self.model.location.shape

    def strength(self, tau: float) -> float:
        """Return the share of the prior sd that is left at a level."""
        return strength(tau, self.lines.weights.sum(), self.lines.x.shape[1])

    def reaches(self, tau: float) -> bool:
        """Say whether enough rows lie beyond a level to show anything of its shape."""
        return self.strength(tau) > 0

    def informs(self, tau: float) -> bool:
        """Say whether a level's gap is evidence. A mass of ties says nothing of other levels."""
        return self.reaches(tau) and not self.lines.line(tau).tied

    @cached_property
    def _sizes(self) -> Array:
        return sizes.values(self.lines.x.shape[1])

    @cached_property
    def _prior_paths(self) -> bridge.Bridge:
        return bridge.Bridge([self.lines.seed, 2], list(_clock(GRID)), self.shape)

    def _sampling(self, levels: Sequence[float]) -> _Gaussian:
        """Return the check-loss line's sampling noise, of covariance V."""
        roots = np.array([self.lines.root(tau) for tau in levels])
        v = bridge.covariance(levels) * np.einsum("kja,lja->jkl", roots, roots)
        v *= 1 + 1e-6 * np.eye(len(levels))  # for a level that all but repeats one of the grid
        draws = [self.lines.sampling_noise(tau, self.shape[0]) for tau in levels]
        return _Gaussian(v, _by_coordinate(draws))

    def _prior(self, levels: Sequence[float]) -> _Gaussian:
        """Return the prior of b if s = 1. All coordinates share its covariance K."""
        z, times = _normal_quantiles(levels), _clock(levels)
        units = np.array([self.lines.unit(tau) * self.strength(tau) for tau in levels])
        sd = units * sizes.growth(z)
        stretch = sd / np.sqrt(times * (1 - times))
        paths = _by_coordinate([self._prior_paths.at(time) for time in times])
        k = bridge.covariance(times) * np.outer(stretch, stretch)
        return _Gaussian(k, paths * stretch[:, None])

    def _faded(self, noise: _Gaussian, levels: Sequence[float]) -> _Gaussian:
        """Add noise of their own to the levels with under a row a column beyond them.

        Their lines are biased inwards. Taken for sampling noise, which the levels share, that bias
        would be subtracted from their neighbours: in full, from the first row that lets one in.
        """
        covariance, draws = noise.covariance.copy(), noise.draws.copy()
        for k, tau in enumerate(levels):
            if (weight := min(2 * self.strength(tau), 1) ** 2) < 1:
                extra = covariance[:, k, k] * (1 / max(weight, 1e-8) - 1)
                rng = np.random.default_rng([self.lines.seed, 6, round(tau * 1e12)])
                draws[:, k] += np.sqrt(extra)[:, None] * rng.standard_normal(draws[:, k].shape)
                covariance[:, k, k] += extra
        return _Gaussian(covariance, draws)

    def _evidence(self, levels: Sequence[float]) -> _Evidence:
        model = _by_coordinate([self.model.at(tau) for tau in levels])
        check_loss = np.transpose([self.lines.line(tau).coef for tau in levels])
        gap = check_loss - model.mean(axis=2)
        noise = self._faded(_difference(self._sampling(levels), model), levels)
        prior = self._prior(levels)
        c = self._sizes[:, None, None] ** 2 * prior.covariance + noise.covariance[:, None]
        return _Evidence(gap, noise, prior, np.linalg.inv(c))

    @cached_property
    def grid(self) -> list[float]:
        """The levels from which the sizes are learned."""
        return [tau for tau in GRID if self.informs(tau)]

    @cached_property
    def _on_grid(self) -> _Evidence:
        return self._evidence(self.grid)

    @cached_property
    def _chances(self) -> Array:
        """The posterior probability of each size, from g ~ N(0, C) on the grid."""
        if not self.grid:
            return sizes.posterior(np.zeros((self.lines.x.shape[1], len(self._sizes))))
        gap, _, _, precision = self._on_grid
        misfit = np.einsum("jk,jskl,jl->js", gap, precision, gap)
        log_determinant = np.linalg.slogdet(precision)[1]
        return sizes.posterior((log_determinant - misfit) / 2)

    @cached_property
    def _picks(self) -> Array:
        """The place of each draw's size among the sizes. All levels share them."""
        uniform = np.random.default_rng([self.lines.seed, 3]).random(self.shape[::-1])
        ends = self._chances.cumsum(axis=1)[:, :-1]
        return np.array([np.searchsorted(*pair) for pair in zip(ends, uniform, strict=True)])

    def _shocks(self, evidence: _Evidence) -> tuple[Array, Array]:
        """Return b0, and g + e0 - b0."""
        from_prior = evidence.prior.draws * self._sizes[self._picks][:, None]
        return from_prior, evidence.gap[:, :, None] + evidence.noise.draws - from_prior

    @cached_property
    def _shocks_on_grid(self) -> tuple[Array, Array]:
        return self._shocks(self._on_grid)

    def _gains(self, tau: float) -> tuple[int, _Evidence, Array]:
        """Return a level's place in its evidence, that evidence, and its row of G for each size."""
        levels = sorted({*self.grid, tau})
        here = levels.index(tau)
        evidence = self._on_grid if tau in GRID else self._evidence(levels)
        gains = self._sizes[:, None] ** 2 * (evidence.precision @ evidence.prior.covariance[here])
        return here, evidence, gains

    def _mean(self, evidence: _Evidence, gains: Array) -> Array:
        return np.einsum("js,jsl,jl->j", self._chances, gains, evidence.gap)

    def mean(self, tau: float) -> Array:
        """Return the posterior mean of b(tau)."""
        return self._mean(*self._gains(tau)[1:]) if self.informs(tau) else np.zeros(self.shape[1])

    def draws(self, tau: float) -> Array:
        """Return draws of b(tau) as (draw, coordinate). Their mean has no Monte Carlo error."""
        if not self.informs(tau):
            return np.zeros(self.shape)
        here, evidence, gains = self._gains(tau)
        from_prior, missed = self._shocks_on_grid if tau in GRID else self._shocks(evidence)
        own_gains = np.array([own[picks] for own, picks in zip(gains, self._picks, strict=True)])
        drawn = from_prior[:, here] + np.einsum("jml,jlm->jm", own_gains, missed)
        return self._mean(evidence, gains) + drawn.T - drawn.mean(axis=1)

    @cached_property
    def clearest(self) -> Array:
        """Each coordinate's largest |mean| / sd of b over the INNER levels."""
        by_level = (self.draws(tau) for tau in INNER if self.informs(tau))
        ratios = (np.abs(b.mean(axis=0)) / b.std(axis=0) for b in by_level)
        return np.max([np.zeros(self.shape[1]), *ratios], axis=0)
