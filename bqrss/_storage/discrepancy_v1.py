"""The discrepancy that files of format 1 hold. It gives their other levels; no new fit uses it.

A location-scale model gives every row the same shape of distribution. With many rows its posterior
is narrow whether or not that is true. So let Q_tau(x) = model + x'b(tau). The gap between the
check-loss line and the model's own line estimates b, with a sandwich covariance V. Under the prior
b ~ N(0, k V) the posterior keeps the share c = k / (1 + k) of the estimate. Its empirical Bayes
value is c = max(0, 1 - p / T), where T is the fall in check loss, scaled to be chi-square(p) if
b = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._checkloss import solver
from .._expansion import Expansion
from .._numeric import (
    Array,
    check_loss,
    gram,
    quantile,
    resolution,
    row_blocks,
    standardiser,
    triangle,
)
from .._posterior.noise import Noise


class Correction(NamedTuple):
    """The correction at one level, in the orthonormal basis.

    Attributes
    ----------
    statistic, share : float
        T, and the share c that is kept.
    coef : array
        The check-loss estimate of b.
    bread : array
        The inverse curvature of the check loss.
    """

    statistic: float
    share: float
    coef: Array
    bread: Array


@dataclass
class FirstDiscrepancy:
    """The data and the model's posterior means, from which any level's correction follows."""

    x: Array
    intercept: int | None
    y: Array
    weights: Array
    location: Array
    scale: Array
    noise: Noise
    seed: int
    density: bool = False  # the loss under which the model's own line is drawn
    _cache: dict[float, Correction] = field(default_factory=dict, metadata={"saved": False})

    @cached_property
    def basis(self) -> Array:
        """Columns that span the design, with mean square 1 and uncorrelated."""
        centre, spread = standardiser(self.x, self.weights, self.intercept)
        r = triangle(self.x, self.weights / self.weights.sum(), centre, spread)
        transform, basis = np.linalg.inv(r) / spread[:, None], np.empty(self.x.shape)
        for rows in row_blocks(*self.x.shape):
            basis[rows] = (self.x[rows] - centre) @ transform
        return basis

    @cached_property
    def _step(self) -> float:
        return resolution(self.y)

    def fitted(self, tau: float) -> Array:
        """Return the model's own mean quantiles."""
        return self.location + self.scale * self.noise.ppf(tau).mean()

    def line(self, tau: float, density: bool) -> Array:
        """Return the model's own full action at each row, under either loss."""
        weights = self.weights / self.scale if density else self.weights
        return self.basis @ (self._inverses[density] @ ((self.fitted(tau) * weights) @ self.basis))

    @cached_property
    def _inverses(self) -> list[Array]:
        both = (self.weights, self.weights / self.scale)
        return [np.linalg.pinv(gram(self.basis, weights), hermitian=True) for weights in both]

    def at(self, tau: float) -> Correction:
        """Return the correction at this level."""
        if tau not in self._cache:
            self._cache[tau] = self.estimate(self.line(tau, self.density), tau)
        return self._cache[tau]

    def estimate(self, fitted: Array, tau: float) -> Correction:
        """Return the linear correction to any fitted quantiles."""
        x, w, total = self.basis, self.weights, self.weights.sum()
        p, residual = x.shape[1], self.y - fitted
        coef = solver.minimise(x, residual, w, tau)
        after = residual - x @ coef
        bread = np.linalg.inv(self._curvature(after, tau))
        gain = check_loss(residual, tau, w) - check_loss(after, tau, w)
        statistic = max(2 * gain * p / (tau * (1 - tau) * np.trace(bread)), 0.0)
        share = 1 - p / max(statistic, p)
        return Correction(statistic, share, coef, bread * total**0.5)

    def _curvature(self, residual: Array, tau: float) -> Array:
        """Estimate sum w f(0) x x' from the rows near the line (Powell, 1991).

        The window holds Hall and Sheather's share of the rows. Each row's width starts from its
        scale and then follows the estimated 1 / f, so that all rows have a like chance to be in it.
        The p rows that the line passes through are no evidence of density. The estimate leans, as
        if by 2 p rows, on that like chance, which keeps it steady where the window is thin.
        """
        x, w, total = self.basis, self.weights, self.weights.sum()
        p, normal = x.shape[1], NormalDist()
        z = normal.inv_cdf(tau)
        half = (1.5 * 1.96**2 * normal.pdf(z) ** 2 / (2 * z * z + 1) / total) ** (1 / 3)
        rows = max(2 * half * total, min(2 * p + 10, total / 4))
        start = scale = np.maximum(self.scale, 0.1 * quantile(self.scale, w, 0.5))
        for _ in range(3):
            cut = quantile(np.abs(residual) / scale, w, min((rows + p) / total, 1))
            # On a lattice, a window finer than the step would see only spikes.
            width = np.maximum(scale * max(cut, 1e-3), self._step / 2)
            close = np.abs(residual) <= width
            inside = w[close].sum()
            local = gram(x[close], (w / (2 * width))[close])
            smooth = gram(x, w / (2 * width)) * inside / total
            lean = 2 * p / (2 * p + inside)
            curvature = (1 - lean) * local + lean * smooth
            sparsity = x @ np.linalg.solve(curvature, w @ x) / start  # dQ / dtau, over the scale
            ratio = (sparsity / np.average(np.abs(sparsity), weights=w)).clip(0.1, 10)
            scale = start * ratio ** (inside / (inside + 10 * p))
        return curvature * max(1 - p / inside, 0.25)

    def draws(self, tau: float, count: int) -> Array:
        """Return draws of b: c times the estimate, plus noise of covariance c V."""
        correction = self.at(tau)
        noise = _bridge(self.seed, tau, (count, len(correction.coef))) @ correction.bread
        return correction.share * correction.coef + np.sqrt(correction.share) * noise

    def apply(self, model: Expansion, taus: Sequence[float]) -> Expansion:
        """Return the corrected quantiles, given the model's at these levels."""
        mix, count = model.mix.copy(), model.mix.shape[2]
        shift = np.zeros((len(taus), count, self.x.shape[1] + 2))
        for k, tau in enumerate(taus):
            # The model's draws close in on their mean as the correction's noise takes over.
            kept = np.sqrt(1 - self.at(tau).share)
            shift[k, :, :2] = (1 - kept) * mix[k].mean(axis=1)
            shift[k, :, 2:] = self.draws(tau, count)
            mix[k] *= kept

        def read(rows: Any) -> tuple[list[Array], Array]:
            extra = np.column_stack([self.location[rows], self.scale[rows], self.basis[rows]])
            return model.read(rows)[0], extra

        return Expansion(read, mix, shift)


def _bridge(seed: int, tau: float, shape: tuple[int, int]) -> Array:
    """Return Brownian bridges at tau, the same paths whichever levels are asked for.

    Their covariance min(s, t) - s t is that of the check-loss scores at levels s and t, so draws
    at different levels are paired. The paths are built by halving, with a stream for each interval.
    """
    left, right, at_left, at_right, node = 0.0, 1.0, np.zeros(shape), np.zeros(shape), 1
    while right - left > min(tau, 1 - tau) / 200 and left < tau:
        middle = (left + right) / 2
        shock = np.random.default_rng([seed, node]).standard_normal(shape)
        value = (at_left + at_right) / 2 + np.sqrt(right - left) / 2 * shock
        if tau < middle:
            right, at_right, node = middle, value, 2 * node
        else:
            left, at_left, node = middle, value, 2 * node + 1
    value = at_left + (at_right - at_left) * (tau - left) / (right - left)
    return value - value.mean(axis=0)
