"""The imputer's models of one covariate given the others. Values are ranks among those observed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array, group_sums, normal_scores, quantile
from .fitting import ascent, least_squares, linked, penalty, scale_fit, with_constant
from .support import Support
from .terms import Search, Term, evaluated

_PROPOSALS = 10  # for each missing number in each round, with its present value
_PRIOR_SD = 2.5  # of a logit's slopes on standardised columns, which keeps separated levels finite
_NEIGHBOURS, _FEWEST = 0.7, 30  # donors on each side: the rows to this power, and at least so many
_BINS = 20  # of a number's values, by whose chances its two latent scales are compared
_FIRST_STEPS = 6  # of Newton's method for a logit, which then takes one in each round
_TAIL_GROWTH = 2  # the normal scores over which the gaps in a tail grow by a factor of e
_EDGE = 1e-12


class Proposals(NamedTuple):
    """Values for some rows as (row, candidate), and their log weights before the response."""

    codes: Array
    log_weights: Array


def standardised(*parts: Array) -> Array:
    """Return a constant and these columns in standard units, with 0 for those that do not vary."""
    x = np.hstack(parts)
    return with_constant(x, x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf))


def _linear(others: Array, own: Array, groupings: Sequence[Array]) -> Array:
    """Return the other columns, and all columns' means over the rest of each row's groups."""
    parts, both = [others], np.column_stack([own, others])
    both = both - both.mean(axis=0)
    for codes in groupings:
        rest = np.bincount(codes)[codes, None] - 1
        parts.append((group_sums(codes, both, codes.max() + 1)[codes] - both) / rest.clip(1))
    return np.hstack(parts)


class _Latent:
    """A variable, mean + sd * error, whose place among some thresholds gives a number's value.

    The thresholds lie midway between the values, or `by_rank` at the normal scores of their shares.
    """

    def __init__(
        self, support: Support, by_rank: bool, groupings: Sequence[Array], rng: np.random.Generator
    ) -> None:
        self._support, self._by_rank, self._groupings, self._rng = support, by_rank, groupings, rng
        values = support.values
        self._edges = np.r_[-np.inf, (values[1:] + values[:-1]) / 2, np.inf]
        self.thresholds = (self._edges - values.mean()) / values.std()
        self.mean, self.sd, self.errors = np.zeros(1), np.ones(1), np.zeros(1)
        self._of_mean: list[Term] = []
        self._of_sd: list[Term] = []
        self._gamma = np.zeros(1)

    def _scores(self, codes: Array, weights: Array) -> Array:
        """Return the thresholds by rank. In an open tail they lie on a curve through its median."""
        from scipy.special import ndtri

        values, edge = self._support.values, 0.1 / len(codes)
        shares = np.bincount(codes, weights, len(values)) / weights.sum()
        scores = ndtri(np.r_[0, shares.cumsum()].clip(edge, 1 - edge))
        for side, start in self._support.tails.items():
            beyond = side * (values[codes] - start) > 0
            share = weights[beyond].sum() / weights.sum()
            first, middle = -ndtri([share, share / 2])
            excess = side * (self._edges - start)
            outer = excess > 0
            excess = excess[outer] - excess[outer].min()
            median = quantile(side * (values[codes[beyond]] - start), weights[beyond], [0.5])
            growth = np.expm1((middle - first) / _TAIL_GROWTH) / median
            scores[outer] = side * (first + _TAIL_GROWTH * np.log1p(growth * excess))
        return np.maximum.accumulate(scores)

    def _chances(self, *ends: Array) -> list[Array]:
        """Return each row's chance to lie under each of these ends."""
        from scipy.special import ndtr

        return [ndtr((end - self.mean) / self.sd) for end in ends]

    def _drawn(self, codes: Array) -> Array:
        """Draw each row's value between its thresholds, which are far apart among ties."""
        from scipy.special import ndtri

        low, high = self.thresholds[codes], self.thresholds[codes + 1]
        chances = self._rng.uniform(*np.sort(self._chances(low, high), axis=0))
        return (self.mean + self.sd * ndtri(chances.clip(_EDGE, 1 - _EDGE))).clip(low, high)

    def fit(
        self, codes: Array, others: Array, weights: Array, search: Search | None = None
    ) -> None:
        """Fit the mean and then the sd. With a `search`, their terms are chosen anew."""
        if self._by_rank:
            self.thresholds = self._scores(codes, weights)
        latent = self._drawn(codes)
        linear, precisions = _linear(others, latent, self._groupings), weights / self.sd**2
        if search:
            self._of_mean = search.terms(standardised(linear), latent[:, None], precisions)
        x = standardised(linear, evaluated(self._of_mean, others))
        self.mean = x @ least_squares(x, latent, precisions)

        sizes = np.abs(latent - self.mean)
        if search:
            self._of_sd = search.terms(x[:, :1], normal_scores(sizes)[:, None], weights)
            self._gamma = np.zeros(1 + len(self._of_sd))
        x = standardised(evaluated(self._of_sd, others))
        unit = max(float(np.average(sizes, weights=weights)), 1e-6)
        self._gamma = scale_fit("log", x, sizes / unit, weights, self._gamma)[0]
        self.sd = np.sqrt(np.pi / 2) * unit * linked("log", (x @ self._gamma).clip(-3, 3))[0]
        self.errors = (latent - self.mean) / self.sd

    def merit(self, codes: Array, weights: Array) -> float:
        """Return the log likelihood of the bins that the rows lie in, less 1 for each term."""
        shares = np.bincount(codes, weights, len(self._support.values)).cumsum() / weights.sum()
        bins = (_BINS * shares - 1e-9).astype(np.int64)
        ends = np.r_[-np.inf, self.thresholds[1:-1], np.inf]
        first, last = (np.searchsorted(bins, bins[codes], side) for side in ("left", "right"))
        low, high = self._chances(ends[first], ends[last])
        return float(weights @ np.log((high - low).clip(1e-6))) - len(self._of_mean + self._of_sd)


class Ordered:
    """A number, as an increasing function of a latent variable that the others predict.

    That variable is on the number's own scale or on that of its normal scores, whichever fits
    better. So a skewed number, a count or one with a mass at 0 keeps its shape. A proposal takes
    the error of a row with a like prediction.
    """

    def __init__(
        self, support: Support, groupings: Sequence[Array], rng: np.random.Generator
    ) -> None:
        self._scales = [_Latent(support, by_rank, groupings, rng) for by_rank in (True, False)]
        self._latent, self._rng = self._scales[0], rng

    def choose(self, codes: Array, others: Array, weights: Array, search: Search) -> None:
        """Choose the scale and the terms. The second search is weighted by the first one's sds."""
        for latent in self._scales:
            for own in (None, search, search):
                latent.fit(codes, others, weights, own)
        self._latent = max(self._scales, key=lambda each: each.merit(codes, weights))

    def candidates(self, codes: Array, others: Array, weights: Array, rows: Array) -> Proposals:
        """Return each row's present value, and draws from the model."""
        latent, count = self._latent, len(codes)
        latent.fit(codes, others, weights)
        order = np.lexsort((self._rng.random(count), latent.mean))
        places, before = np.argsort(order)[rows], np.r_[0, weights[order].cumsum()]
        reach = np.minimum(np.minimum(places, count - 1 - places), count**_NEIGHBOURS).clip(_FEWEST)
        first, last = (
            (places + side * reach).astype(np.int64).clip(0, count - 1) for side in (-1, 1)
        )
        picks = self._rng.uniform(before[first], before[last + 1], (_PROPOSALS - 1, len(rows))).T
        donors = order[(np.searchsorted(before, picks) - 1).clip(0, count - 1)]
        drawn = latent.mean[rows, None] + latent.sd[rows, None] * latent.errors[donors]
        proposed = np.column_stack([codes[rows], np.searchsorted(latent.thresholds[1:-1], drawn)])
        return Proposals(proposed, np.zeros(proposed.shape))


class Unordered:
    """A factor or a 0/1 column, by a multinomial logit."""

    def __init__(self, count: int, groupings: Sequence[Array]) -> None:
        self._count, self._groupings, self._coef = count, groupings, np.zeros((0, 0))
        self._terms: list[Term] = []

    def choose(self, codes: Array, others: Array, weights: Array, search: Search) -> None:
        """Choose the terms, by least squares on the levels' dummies."""
        marks = np.eye(self._count)[codes, 1:]
        x = standardised(_linear(others, marks, self._groupings))
        self._terms = search.terms(x, marks, weights)
        self._coef = np.zeros((x.shape[1] + len(self._terms), self._count - 1))
        for _ in range(_FIRST_STEPS):
            self.candidates(codes, others, weights, codes[:0])

    def candidates(self, codes: Array, others: Array, weights: Array, rows: Array) -> Proposals:
        """Return all levels, with their chances."""
        from scipy.special import log_softmax

        marks = np.eye(self._count)[codes]
        linear = _linear(others, marks[:, 1:], self._groupings)
        x = standardised(linear, evaluated(self._terms, others))
        coef, prior = self._coef, penalty(x.shape[1], _PRIOR_SD**-2)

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
