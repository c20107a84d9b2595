"""The imputer's models of one covariate given the others. Values are ranks among those observed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array, group_sums, normal_scores
from .fitting import ascent, least_squares, penalty, with_constant

_PROPOSALS = 10  # for each missing number in each round, with its present value
_PRIOR_SD = 2.5  # of a logit's slopes on standardised columns, which keeps separated levels finite
_NEIGHBOURS, _FEWEST = 0.7, 30  # donors on each side: the rows to this power, and at least so many
_EDGE = 1e-12


class Proposals(NamedTuple):
    """Values for some rows as (row, candidate), and their log weights before the response."""

    codes: Array
    log_weights: Array


def _predictors(others: Array, own: Array, groupings: Sequence[Array]) -> Array:
    """Return the other columns, and all columns' means over the rest of each row's groups."""
    parts, both = [others], np.column_stack([own, others])
    both = both - both.mean(axis=0)
    for codes in groupings:
        rest = np.bincount(codes)[codes, None] - 1
        parts.append((group_sums(codes, both, codes.max() + 1)[codes] - both) / rest.clip(1))
    x = np.hstack(parts)
    x = x[:, np.ptp(x, axis=0) > 0]
    return with_constant(x, x.mean(axis=0), x.std(axis=0))


class Ordered:
    """A number, as an increasing function of a latent variable that the others predict.

    That function is the completed column's own quantile function. So a skewed number, a count or
    one with a mass at 0 keeps its shape, and only values that occur are imputed. A proposal takes
    the residual of a row with a like prediction, and so follows any bend or change of spread along
    that.
    """

    def __init__(self, values: Array, groupings: Sequence[Array], rng: np.random.Generator) -> None:
        self._values, self._groupings, self._rng = values, groupings, rng
        self._mean: Array | float = 0.0
        self._sd = 1.0

    def _latent(self, low: Array, high: Array) -> Array:
        """Draw each row's latent value between its thresholds, which are far apart among ties."""
        from scipy.special import ndtr, ndtri

        chances = np.sort([ndtr((end - self._mean) / self._sd) for end in (low, high)], axis=0)
        within = ndtri(self._rng.uniform(*chances).clip(_EDGE, 1 - _EDGE))
        return (self._mean + self._sd * within).clip(low, high)

    def candidates(self, codes: Array, others: Array, weights: Array, rows: Array) -> Proposals:
        """Return each row's present value, and draws from the model."""
        from scipy.special import ndtri

        count, shares = len(codes), np.bincount(codes, weights, len(self._values)) / weights.sum()
        thresholds = ndtri(np.r_[0, shares.cumsum()].clip(0.1 / count, 1 - 0.1 / count))
        latent = self._latent(thresholds[codes], thresholds[codes + 1])

        # The number may be linear in the others on its own scale, or on the latent one.
        own = self._values[codes]
        x = _predictors(others, np.column_stack([own, latent]), self._groupings)
        x = np.column_stack([x, normal_scores(x @ least_squares(x, own, weights))])
        self._mean = mean = x @ least_squares(x, latent, weights)
        residuals = latent - mean
        self._sd = max(float(np.sqrt(np.average(residuals**2, weights=weights))), 1e-3)

        order = np.lexsort((self._rng.random(count), mean))
        places, before = np.argsort(order)[rows], np.r_[0, weights[order].cumsum()]
        reach = np.minimum(np.minimum(places, count - 1 - places), count**_NEIGHBOURS).clip(_FEWEST)
        first, last = (
            (places + side * reach).astype(np.int64).clip(0, count - 1) for side in (-1, 1)
        )
        picks = self._rng.uniform(before[first], before[last + 1], (_PROPOSALS - 1, len(rows))).T
        donors = order[(np.searchsorted(before, picks) - 1).clip(0, count - 1)]
        drawn = mean[rows, None] + residuals[donors]
        proposed = np.column_stack([codes[rows], np.searchsorted(thresholds[1:-1], drawn)])
        return Proposals(proposed, np.zeros(proposed.shape))


class Unordered:
    """A factor or a 0/1 column, by a multinomial logit."""

    def __init__(self, count: int, groupings: Sequence[Array]) -> None:
        self._count, self._groupings, self._coef = count, groupings, np.zeros((0, 0))

    def candidates(self, codes: Array, others: Array, weights: Array, rows: Array) -> Proposals:
        """Return all levels, with their chances."""
        from scipy.special import log_softmax

        marks = np.eye(self._count)[codes]
        x = _predictors(others, marks[:, 1:], self._groupings)
        coef, prior = self._coef, penalty(x.shape[1], _PRIOR_SD**-2)
        if coef.shape != (x.shape[1], self._count - 1):
            coef = np.zeros((x.shape[1], self._count - 1))

        def log_chances(coef: Array) -> Array:
            return log_softmax(np.column_stack([np.zeros(len(x)), x @ coef]), axis=1)

        def log_posterior(coef: Array) -> float:
            return float(
                weights @ (marks * log_chances(coef)).sum(axis=1)
                - (coef * (prior @ coef)).sum() / 2
            )

        chances = np.exp(log_chances(coef))[:, 1:]
        score = x.T @ (weights[:, None] * (marks[:, 1:] - chances)) - prior @ coef
        by_level = (np.sqrt(weights)[:, None, None] * chances[:, :, None] * x[:, None]).reshape(
            len(x), -1
        )
        information = (
            np.kron(np.eye(self._count - 1), prior + 1e-6 * np.eye(len(prior)))
            - by_level.T @ by_level
        )
        for k, own in enumerate(chances.T):
            block = slice(k * x.shape[1], (k + 1) * x.shape[1])
            information[block, block] += x.T * (weights * own) @ x
        step = np.linalg.solve(information, score.T.ravel()).reshape(coef.T.shape).T
        self._coef = ascent(log_posterior, coef, step)
        levels = np.tile(np.arange(self._count), (len(rows), 1))
        return Proposals(levels, log_chances(self._coef)[rows])
