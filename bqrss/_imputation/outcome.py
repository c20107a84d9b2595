"""The imputer's model of the response: y = x'xi + effects + scale(x'gamma) e, e of any density."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.sampling import groups
from .._design.sampling.group_matrix import Penalty
from .._shared.numeric import Array
from .fitting import STEPS, least_squares, linked, penalty, scale_fit, with_constant

_FIXED_SD = 30.0  # of fixed effects, in sds of the response: flat, but for the constant they share
_PRIOR_ROWS = 1.0  # of mean 0 and sd 1 in each component, so that none collapses on ties
_FAR_OUT = 5  # in widths of the middle 80% of the responses; one beyond would rule least squares


class _Mixture(NamedTuple):
    """The density of the errors, whose mean absolute value is 1."""

    shares: Array
    means: Array
    sds: Array

    def log_parts(self, errors: Array) -> Array:
        return np.log(self.shares / self.sds) - ((errors[:, None] - self.means) / self.sds) ** 2 / 2


_START = _Mixture(
    np.array([0.3, 0.35, 0.3, 0.05]), np.array([-0.8, 0, 0.8, 0]), np.array([1, 0.8, 1, 2])
)


def _drawn_sd(factor: groups.Factor, effects: Array, rng: np.random.Generator) -> Array:
    """Draw the root of the effects' covariance, with about the doubt that so many groups leave."""
    by_group = effects.reshape(len(factor), factor.per_group)
    squares = by_group.T @ by_group + 1e-3 * np.eye(factor.per_group)
    squares, axes = np.linalg.eigh(squares * factor.correlated)
    return (axes * np.sqrt(squares / rng.chisquare(len(factor), len(squares)))) @ axes.T


class Outcome:
    """The state of that model, on a standardised response."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        x, y = design.matrix.x, design.response.values
        low, high = np.quantile(y, [0.1, 0.9])
        if high > low:
            y = y.clip(low - _FAR_OUT * (high - low), high + _FAR_OUT * (high - low))
        self._design, self._rng, self._y = design, rng, (y - y.mean()) / y.std()
        self._centre = x.mean(axis=0)
        self._spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
        self._effects = [np.zeros(factor.size) for factor in design.groups]
        self._factors = design.groups
        self._sds = [np.eye(f.per_group) * (_FIXED_SD if f.fixed else 1.0) for f in design.groups]
        self._gamma = {link: np.zeros(x.shape[1] + 1) for link in ("linear", "log")}
        self._link, self._unit, self._mixture = "linear", 1.0, _START

    def _scale(self, x: Array) -> Array:
        return self._unit * linked(self._link, x @ self._gamma[self._link])[0]

    def _offsets(self) -> Array:
        return groups.spread_over_rows(self._factors, self._effects) + np.zeros(len(self._y))

    def _penalties(self) -> list[Penalty]:
        """Return those of the priors of each factor's effects."""
        pairs = zip(self._factors, self._sds, strict=True)
        return [Penalty(np.ones(len(factor)), np.linalg.inv(sd)) for factor, sd in pairs]

    def draw(self, matrix: Array, weights: Array) -> None:
        """Draw the parameters anew, given the completed columns and bootstrap weights."""
        x = with_constant(matrix, self._centre, self._spread)
        self._factors = tuple(factor.following(matrix) for factor in self._factors)
        precisions = 1 / self._scale(x) ** 2
        self._draw_location(x, weights * precisions)
        self._draw_effects(self._y - x @ self._xi, self._design.weights * precisions)
        residuals = self._y - x @ self._xi - self._offsets()
        self._draw_scale(x, np.abs(residuals), weights)
        self._draw_density(residuals / self._scale(x), weights)

    def _draw_location(self, x: Array, weights: Array) -> None:
        """By generalised least squares, so that the slopes do not wait for the group effects."""
        factors = self._factors
        if not factors:
            self._xi = least_squares(x, self._y, weights)
            return
        penalties = self._penalties()
        within = x - groups.spread_over_rows(factors, groups.fit(factors, x, weights, penalties))
        weighted = within.T * weights
        self._xi = np.linalg.solve(weighted @ x + penalty(x.shape[1], 1e-6), weighted @ self._y)

    def _draw_effects(self, residuals: Array, precisions: Array) -> None:
        """Draw all factors' effects at once, as a fit to perturbed rows from perturbed priors."""
        factors, rng = self._factors, self._rng
        if not factors:
            return
        pairs = zip(factors, self._sds, strict=True)
        prior = [(rng.standard_normal((len(f), f.per_group)) @ sd).ravel() for f, sd in pairs]
        perturbed = residuals + rng.standard_normal(len(residuals)) / np.sqrt(precisions)
        left = perturbed - groups.spread_over_rows(factors, prior)
        penalties = self._penalties()
        for k, fitted in enumerate(groups.fit(factors, left[:, None], precisions, penalties)):
            self._effects[k] = effects = prior[k] + fitted[:, 0]
            if not factors[k].fixed:
                self._sds[k] = _drawn_sd(factors[k], effects, rng)

    def _draw_scale(self, x: Array, sizes: Array, weights: Array) -> None:
        """Fit the mean absolute residual under both links, and keep the one that fits better."""
        self._unit = max(float(np.average(sizes, weights=weights)), 1e-9)
        sizes, fits = sizes / self._unit, {}
        for link, gamma in self._gamma.items():
            self._gamma[link], fits[link] = scale_fit(link, x, sizes, weights, gamma)
        self._link = max(fits, key=fits.__getitem__)

    def _draw_density(self, errors: Array, weights: Array) -> None:
        """Take EM steps of a mixture of normals. Unlike a kernel estimate, it adds no variance."""
        from scipy.special import softmax

        for _ in range(STEPS):
            members = softmax(self._mixture.log_parts(errors), axis=1) * weights[:, None]
            sizes = members.sum(axis=0) + _PRIOR_ROWS
            means = errors @ members / sizes
            squares = ((errors[:, None] - means) ** 2 * members).sum(axis=0) + _PRIOR_ROWS
            self._mixture = _Mixture(sizes / sizes.sum(), means, np.sqrt(squares / sizes))

    def log_likelihood(self, matrix: Array, rows: Array) -> Array:
        """Return that of these rows' responses, if they had the rows of `matrix` for columns."""
        x = with_constant(matrix, self._centre, self._spread)
        scale = self._scale(x)
        pairs = zip(self._factors, self._effects, strict=True)
        offsets = sum(factor.z_of(factor.codes[rows], matrix).times(u) for factor, u in pairs)
        errors = (self._y[rows] - offsets - x @ self._xi) / scale
        return np.logaddexp.reduce(self._mixture.log_parts(errors), axis=1) - np.log(scale)
