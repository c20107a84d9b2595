"""The distribution of values that are known only to lie between two ends (Turnbull, 1976).

With exact values and open upper ends alone, it is Kaplan and Meier's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .numeric import Array

_MOST_STEPS = 500
_LEAST_GAIN = 1.0  # of a step's log likelihood; past it, steps only make brackets' masses spiky


class Turnbull(NamedTuple):
    """The distribution function at some edges, of which the outer two stand for the infinite."""

    edges: Array
    cdf: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, weights: Array, most: int = 200) -> Turnbull:
        """Spread each row's weight between its ends as the distribution is, until that settles.

        The edges are 0 and the ends themselves, or `most` of them. A row lies above its lower end,
        unless its two ends are equal.
        """
        bounds = np.concatenate([lower, upper])
        bounds = np.sort(bounds[np.isfinite(bounds) & np.tile(weights > 0, 2)])
        inner = np.unique(bounds)
        if len(inner) > most:
            inner = bounds[np.linspace(0, len(bounds) - 1, most).astype(np.int64)]
        inner = np.union1d(inner, 0.0)
        reach = np.ptp(inner) / 4 or 1.0
        edges = np.concatenate([[inner[0] - reach], inner, [inner[-1] + reach]])

        middles = (edges[1:] + edges[:-1]) / 2
        last = np.searchsorted(inner, upper) + 1  # a row lies between edges[first] and edges[last]
        first = np.minimum(np.searchsorted(middles, lower), last - 1)
        kinds, places = np.unique(first * len(edges) + last, return_inverse=True)
        (first, last), shares = (
            np.divmod(kinds, len(edges)),
            np.bincount(places, weights / weights.sum()),
        )

        cdf = _start(first, last, shares, len(edges))
        before = -np.inf
        for _ in range(_MOST_STEPS):
            chances = (cdf[last] - cdf[first]).clip(1e-12)
            log_likelihood = weights.sum() * shares @ np.log(chances)
            if log_likelihood < before + _LEAST_GAIN:
                break
            gradient, before = shares / chances, log_likelihood
            change = np.bincount(first, gradient, len(edges)) - np.bincount(
                last, gradient, len(edges)
            )
            cdf = np.append(0, np.cumsum(np.diff(cdf) * np.cumsum(change)[:-1]))
        return cls(edges, np.maximum.accumulate(cdf / cdf[-1]))

    def between(self, lower: Array, upper: Array, shares: Array) -> Array:
        """Return the values that have these shares of each row's chance below them."""
        low, high = (np.interp(end, self.edges, self.cdf) for end in (lower, upper))
        return np.interp(low + shares * (high - low), self.cdf, self.edges).clip(lower, upper)


def _start(first: Array, last: Array, shares: Array, edges: int) -> Array:
    """Return the product-limit estimate if all censoring is on one side, and else an even spread.

    The former is already the answer, which the steps would take a thousand rounds to reach.
    """
    seen, top = last - first == 1, edges - 1
    if not (seen | (last == top)).all():
        if not (seen | (first == 0)).all():
            return np.linspace(0, 1, edges)
        return 1 - _start(top - last, top - first, shares, edges)[::-1]
    events, lost = (np.bincount(first, shares * rows, top) for rows in (seen, ~seen))
    at_risk = np.cumsum((events + lost)[::-1])[::-1] - lost
    hazards = np.append(events[:-1] / at_risk[:-1].clip(1e-300), 1)
    return np.append(0, 1 - np.cumprod(1 - hazards.clip(max=1)))
