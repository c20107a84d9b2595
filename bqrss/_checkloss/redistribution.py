"""The check-loss lines of censored responses, at all levels together.

A line's equation is sum w x (tau - U) = 0, where U says whether a row lies under it. Of a row with
the ends l and u, only the chance of that is known (Efron, 1967; Portnoy, 2003):

    U = (tau - F(l)) / (F(u) - F(l)), held within 0 and 1.

F is the row's distribution function by the lines themselves, so the levels' equations are one
system. Gauss-Newton steps solve it for the changes d of the model's lines, from d = 0. The same
derivatives then give the sandwich, which so counts all that the censoring has lost.

Beyond the follow-up the equations say nothing of d. A wide prior keeps it at 0 there, with that
prior's variance, and later steps find the line too noisy to correct the model.

Arrays are indexed by (level, row) or (level, coordinate).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._design.response.bounds import Bounds
from .._shared.constants import ROUGHNESS
from .._shared.numeric import Array, gram, matrix_power, row_blocks
from . import bridge, sizes, smoothing

INNER = (0.1, 0.25, 0.5, 0.75, 0.9)
_LEVELS = (  # the finest that the rows and the time allow are used
    (0.01, 0.05, 0.1, 0.175, 0.25, 0.375, 0.5, 0.625, 0.75, 0.825, 0.9, 0.95, 0.99),
    (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99),
    INNER,
    (0.25, 0.5, 0.75),
)
_FINE = 25  # rows a column, which put two of them between the nearest levels in the middle
_MOST_UNKNOWNS = 1200  # a step costs their cube
_WIDE = 4.5  # the prior sd of d, in typical sizes of a discrepancy
_JITTER = 0.02  # of uncensored rows' covariance; levels beyond the follow-up repeat one equation
_LEAST_RISE = 0.1  # of a row's quantiles between two levels, as a share of a typical row's
_FIRST_DAMPING = 0.02
_MOST_STEPS, _TOLERANCE = 30, 0.02  # the latter is a step's gain in chi-square for each unknown


def levels_for(rows: float, columns: int) -> list[float]:
    """Return the levels whose lines are fitted. Those between them are interpolated."""
    choices = _LEVELS if rows >= _FINE * columns else _LEVELS[1:]
    reached = next((each for each in choices if len(each) * columns <= _MOST_UNKNOWNS), _LEVELS[-1])
    return [tau for tau in reached if rows * min(tau, 1 - tau) > columns / 5 or tau in _LEVELS[-1]]


class _Place(NamedTuple):
    """Where an end lies among a row's lines: F, its segment, and -dF by the segment's two lines."""

    chance: Array
    segment: Array
    by_lines: Array


class _Guess(NamedTuple):
    """The changes d, and there the rows' tau - U and the derivative of the sums of x U."""

    change: Array
    scores: Array
    jacobian: Array


def _normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


@dataclass
class Redistribution:
    """The system of some rows, which may be several versions of the response one after another.

    Attributes
    ----------
    rows : LossRows
        The columns, weights and leverages of one version.
    model : array of (level, row)
        The model's quantiles.
    units : array
        By how much a typical row's quantile rises with the normal's, at each level.
    """

    rows: smoothing.LossRows
    bounds: Bounds
    levels: list[float]
    model: Array
    units: Array

    def __post_init__(self) -> None:
        from scipy.special import ndtri

        self._taus, self._z = np.array(self.levels)[:, None], ndtri(self.levels)
        self._versions = len(self.bounds.lower) // len(self.rows.x)
        self._x = np.tile(self.rows.x, (self._versions, 1))
        self._weights = np.tile(self.rows.weights, self._versions) / self._versions
        self._model = np.tile(self.model, self._versions)

        # As for uncensored lines, U is averaged over the sampling noise of the row's own line.
        tails, leverage = np.minimum(self._taus, 1 - self._taus), self.rows.leverage
        noise = np.minimum(np.sqrt(self._taus * (1 - self._taus) * leverage), tails / 2)
        rise = np.gradient(self._in_order(self.model), self._z, axis=0)
        widths = noise * rise / _normal_density(self._z)[:, None]
        windows = np.array([smoothing.windows(self.rows, tau) for tau in self.levels])
        self._noise, self._widths, self._windows = (
            np.tile(each, self._versions) for each in (noise, widths, widths * windows)
        )
        # A bracket that the noise would hide counts as its middle.
        narrow = self.bounds.upper - self.bounds.lower <= 2 * np.median(self._widths, axis=0)
        self._seen, self._hidden = np.flatnonzero(narrow), np.flatnonzero(~narrow)

    def _in_order(self, quantiles: Array) -> Array:
        """Return quantiles that rise with the level, and keep each row's mean."""
        least = _LEAST_RISE * np.diff(self._z) * self.units[1:]
        rises = np.maximum(np.diff(quantiles, axis=0), least[:, None])
        rising = np.vstack([np.zeros(quantiles.shape[1]), np.cumsum(rises, axis=0)])
        return rising + (quantiles - rising).mean(axis=0)

    def _place(self, quantiles: Array, bounds: Array) -> _Place:
        """Interpolate each row's normal score between its lines, and go on straight beyond them."""
        from scipy.special import ndtr

        segment, rows = (quantiles[1:-1] <= bounds).sum(axis=0), np.arange(len(bounds))
        low, high = quantiles[segment, rows], quantiles[segment + 1, rows]
        along, step = ((bounds - low) / (high - low)).clip(-1e3, 1e3), np.diff(self._z)[segment]
        z = self._z[segment] + along * step
        density = _normal_density(z) * step / (high - low)
        return _Place(ndtr(z), segment, density * np.array([1 - along, along]))

    def _state(self, change: Array) -> _Guess:
        count, p = change.shape
        quantiles, under = self._model + change @ self._x.T, np.empty(self._model.shape)
        jacobian = np.zeros((count, p, count, p))
        under[:, self._seen] = self._seen_under(quantiles[:, self._seen], jacobian)
        under[:, self._hidden] = self._hidden_under(quantiles[:, self._hidden], jacobian)
        return _Guess(change, self._taus - under, jacobian.reshape(count * p, -1))

    def _seen_under(self, quantiles: Array, jacobian: Array) -> Array:
        """Return U of the rows that were seen, and add their curvature at each level."""
        from scipy.special import ndtr

        rows, x = self._seen, self._x[self._seen]
        gaps, windows = quantiles - self.bounds.marks[rows], self._windows[:, rows]
        for k, kernel in enumerate(_normal_density(gaps / windows) / windows):
            jacobian[k, :, k] += gram(x, kernel * self._weights[rows])
        return ndtr(gaps / self._widths[:, rows])

    def _hidden_under(self, quantiles: Array, jacobian: Array) -> Array:
        """Return U of the censored rows, and add its derivative.

        Smoothed, U is the mean of Phi((tau - F) / noise) over F from F(l) to F(u). The integral of
        Phi is the ramp t Phi(t) + phi(t).
        """
        from scipy.special import ndtr

        bounds, lines = self.bounds[self._hidden], self._in_order(quantiles)
        low, high = self._place(lines, bounds.lower), self._place(lines, bounds.upper)
        span, noise = np.maximum(high.chance - low.chance, 1e-6), self._noise[:, self._hidden]
        past_low = (self._taus - low.chance) / noise
        past_high = past_low - span / noise
        share_low, share_high = ndtr(past_low), ndtr(past_high)
        ramp_low = past_low * share_low + _normal_density(past_low)
        ramp_high = past_high * share_high + _normal_density(past_high)
        under = (ramp_low - ramp_high) * noise / span
        for place, by_end in ((low, share_low - under), (high, under - share_high)):
            self._add_derivative(jacobian, place, by_end * self._weights[self._hidden] / span)
        return under

    def _add_derivative(self, jacobian: Array, place: _Place, by_end: Array) -> None:
        """Add what the lines do to U through one end's F, given -w dU / dF as (level, row)."""
        count, p = jacobian.shape[:2]
        for segment in range(count - 1):
            own = np.flatnonzero((place.segment == segment) & place.by_lines.any(axis=0))
            for part in row_blocks(len(own), count * p):
                rows = own[part]
                x = self._x[self._hidden[rows]]
                left = (by_end[:, None, rows] * x.T).reshape(count * p, -1)
                right = (place.by_lines[:, None, rows] * x.T).reshape(2 * p, -1)
                jacobian[:, :, segment : segment + 2] += (left @ right.T).reshape(count, p, 2, p)

    @cached_property
    def _prior(self) -> Array:
        """The covariance of each coordinate of d over the levels."""
        sds = _WIDE * sizes.typical(self._x.shape[1]) * self.units * sizes.growth(self._z)
        return np.outer(sds, sds) * np.exp(-ROUGHNESS * np.abs(self._z[:, None] - self._z))

    def _pooled(self, state: _Guess) -> Array:
        """Return the covariance of a typical row's scores over the levels."""
        observed = gram(state.scores.T, self._weights / self._weights.sum())
        return observed + _JITTER * bridge.covariance(self.levels)

    @cached_property
    def _solution(self) -> tuple[_Guess, Array, Array]:
        """The last state, what turns the sums into d, and the prior's part of its doubt."""
        count, p = len(self.levels), self._x.shape[1]
        state = self._state(np.zeros((count, p)))
        pooled = self._pooled(state)
        whiten = np.kron(matrix_power(pooled, -0.5), matrix_power(self.rows.moments, -0.5))
        penalty = np.kron(np.linalg.inv(self._prior), np.eye(p))

        def sums(state: _Guess) -> Array:
            return whiten @ (state.scores * self._weights @ self._x).ravel()

        def misfit(state: _Guess) -> float:
            return float(
                sums(state) @ sums(state) + state.change.ravel() @ penalty @ state.change.ravel()
            )

        # Where a line has no rows near it, a full step would throw it far. So steps are damped by
        # some of the information that uncensored normal errors would give (Marquardt, 1963).
        plain = whiten @ np.kron(np.diag(_normal_density(self._z) / self.units), self.rows.moments)
        plain, damping = plain.T @ plain, _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            slopes = whiten @ state.jacobian
            gradient = slopes.T @ sums(state) - penalty @ state.change.ravel()
            step = np.linalg.solve(slopes.T @ slopes + penalty + damping * plain, gradient)
            if step @ gradient < _TOLERANCE * len(step):
                break
            trial = self._state(state.change + step.reshape(count, p))
            state, damping = (
                (trial, damping / 4) if misfit(trial) < misfit(state) else (state, damping * 6)
            )
        slopes = whiten @ state.jacobian
        inverse = np.linalg.inv(slopes.T @ slopes + penalty)
        return state, inverse @ slopes.T @ whiten, inverse @ penalty @ inverse

    def _mixture(self, tau: float) -> Array:
        """Return the weights with which a level is interpolated from those that are fitted."""
        from scipy.special import ndtri

        return np.array([np.interp(ndtri(tau), self._z, each) for each in np.eye(len(self._z))])

    def _gain(self, tau: float) -> Array:
        """Return what turns the sums into this level's d, as (coordinate, level, coordinate)."""
        count, p = len(self.levels), self._x.shape[1]
        return np.tensordot(self._mixture(tau), self._solution[1].reshape(count, p, count, p), 1)

    def influence(self, tau: float) -> Array:
        """Return how far each row of weight 1 moves a line, as (version, row, coordinate)."""
        gain, scores, found = self._gain(tau), self._solution[0].scores, np.empty(self._x.shape)
        by_column = gain.transpose(2, 1, 0).reshape(len(gain), -1)
        for rows in row_blocks(len(found), by_column.shape[1]):
            moves = (self._x[rows] @ by_column).reshape(-1, len(scores), len(gain))
            found[rows] = np.einsum("ki,ikj->ij", scores[:, rows], moves)
        return found.reshape(self._versions, -1, len(gain))

    def line(self, tau: float, model: Array) -> smoothing.Line:
        """Return the line, given the model's. Its scores are `influence`, so its bread is 1.

        With few rows beyond the line, the covariance leans on that of rows which are all alike, as
        an uncensored line's does.
        """
        (state, _, of_prior), mixture, gain = self._solution, self._mixture(tau), self._gain(tau)
        count, p = state.change.shape
        observed = gram(self.influence(tau).reshape(-1, p), self._weights)
        pooled = self._pooled(state)
        alike = np.tensordot(pooled @ gain @ self.rows.moments, gain, ([1, 2], [1, 2]))
        beyond = self._weights.sum() * min(tau, 1 - tau)
        share = beyond / (beyond + 2 * p)
        covariance = share * observed + (1 - share) * alike
        covariance += np.einsum(
            "k,kalb,l->ab", mixture, of_prior.reshape(count, p, count, p), mixture
        )
        if not self.levels[0] <= tau <= self.levels[-1]:
            covariance += mixture @ self._prior @ mixture * np.eye(p)
        under = np.full(len(self.rows.x), np.nan, np.float16)
        return smoothing.Line(model + mixture @ state.change, np.eye(p), covariance, under, False)
