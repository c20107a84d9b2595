"""Censored responses, as a lower and an upper end for each row, and what they show of a line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._shared.numeric import Array
from ..._shared.turnbull import Turnbull

BLIND = 0.05  # with a lesser share of the information, the rows say next to nothing of a line
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval more evenly than any other's
_FOLLOWED = 0.25  # the loss stops where fewer rows are still followed, since their weights explode


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each response lies between its two ends. They are equal if it was seen; one may be open."""

    lower: Array
    upper: Array

    @property
    def hides(self) -> bool:
        """Whether any row may be censored. If none is, one array serves for both ends."""
        return self.lower is not self.upper

    def map(self, change: Callable[[Array], Array]) -> Bounds:
        """Return the ends after a change that keeps their order."""
        lower = change(self.lower)
        return Bounds(lower, change(self.upper) if self.hides else lower)

    def __getitem__(self, rows: slice | Array) -> Bounds:
        return self.map(lambda end: end[..., rows])

    def less(self, shift: Array | float) -> Bounds:
        """Return the ends of the residuals."""
        return self.map(lambda end: end - shift)

    def over(self, unit: Array | float) -> Bounds:
        """Return the ends in another unit."""
        return self.map(lambda end: end / unit)

    @property
    def seen(self) -> Array:
        """Mark the rows whose value is known."""
        return self.lower == self.upper

    @property
    def closed(self) -> Array:
        """Mark the rows with two finite ends."""
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @property
    def marks(self) -> Array:
        """Each row's place in a plot or at a start: its middle, or else its one finite end."""
        low = np.where(np.isinf(self.lower), self.upper, self.lower)
        high = np.where(np.isinf(self.upper), self.lower, self.upper)
        return (low + high) / 2

    def hold(self, fitted: Array) -> Array:
        """Mark the rows whose ends leave open on which side of their line they lie."""
        return (self.lower < fitted) & (fitted < self.upper)

    def kinds(self) -> dict[str, Array]:
        """Mark the rows of each kind."""
        return {
            "seen": self.seen,
            "censored on the right": np.isinf(self.upper),
            "censored on the left": np.isinf(self.lower),
            "in brackets": self.closed & ~self.seen,
        }

    def completed(self, weights: Array) -> Array:
        """Return a value between each row's ends, such that all have the ends' own distribution.

        Censored rows take their shares in an even sequence, which adds far less noise than chance.
        """
        values, hidden = self.lower.copy(), np.flatnonzero(~self.seen)
        if not len(hidden):
            return values
        hidden = hidden[np.lexsort((self.upper[hidden], self.lower[hidden]))]
        shares = (0.5 + _GOLDEN * np.arange(len(hidden))) % 1
        of_residuals = Turnbull.of(self.lower, self.upper, weights)
        values[hidden] = of_residuals.between(self.lower[hidden], self.upper[hidden], shares)
        return values

    def beyond(self, fitted: Array, residuals: Array, weights: Array) -> float:
        """Estimate the share of the rows whose line lies beyond their follow-up, on either side.

        Past the furthest finite end that is certain. Elsewhere the rows on the far side of the line
        show it, by the share of them that were censored before they got there.
        """
        bounds, share = np.concatenate([self.lower, self.upper]), 0.0
        for side, near, far in ((1, self.lower, self.upper), (-1, self.upper, self.lower)):
            if np.isinf(far).any():
                past = side * fitted > (side * bounds[np.isfinite(bounds)]).max()
                across = weights * (~past & (side * residuals > 0))
                lost = np.isinf(far) & (side * near < side * fitted)
                certain = np.average(past, weights=weights)
                share += certain + (1 - certain) * (across @ lost) / max(across.sum(), 1e-300)
        return min(float(share), 1.0)


@dataclass(frozen=True, eq=False)
class CheckLoss:
    """The check loss of censored responses, which the true quantile still minimises.

    Responses and predictions are both cut off where few rows are still followed. A row that was
    lost before that has no weight, and the others make up for it by one over their chance of being
    followed so far. That takes the censoring for unrelated to the covariates. A bracket's value is
    taken as uniform within it.
    """

    bounds: Bounds
    weights: Array

    @cached_property
    def _followed(self) -> tuple[float, float, Array]:
        """The two cut-offs, and one over each row's chance of being followed."""
        lower, upper = self.bounds.lower, self.bounds.upper
        top, above = _inverse_chances(lower, np.isinf(upper), self.weights)
        bottom, below = _inverse_chances(-upper, np.isinf(lower), self.weights)
        return -bottom, top, above * below

    def __call__(self, fitted: Array | float, tau: float) -> float:
        """Return the mean loss of fitted quantiles."""
        return float(self.weights @ self.of_rows(fitted, tau) / self.weights.sum())

    def of_rows(self, fitted: Array | float, tau: float) -> Array:
        """Return each row's loss, over its chance of being followed."""
        bottom, top, inverse_chances = self._followed
        line = np.clip(fitted, bottom, top)
        low, high = (end.clip(bottom, top) - line for end in (self.bounds.lower, self.bounds.upper))
        under_low, under_high = np.minimum(low, 0), np.minimum(high, 0)
        share_under = np.divide(
            under_high - under_low, high - low, 1.0 * (low < 0), where=high > low
        )
        losses = tau * (low + high) / 2 - share_under * (under_low + under_high) / 2
        return inverse_chances * losses


def _inverse_chances(times: Array, lost: Array, weights: Array) -> tuple[float, Array]:
    """Return the cut-off L, and 1 / G(min(time, L)), or 0 for a row that was lost before L.

    G(t) is Kaplan and Meier's chance of not being lost before t, with events first at a tie.
    """
    if not lost.any():
        return np.inf, np.ones(len(times))
    distinct, places = np.unique(times, return_inverse=True)
    leaving = np.bincount(places, weights * lost)
    later = weights.sum() - np.cumsum(np.bincount(places, weights))
    staying = 1 - leaving / (later + leaving).clip(1e-300)
    chances = np.cumprod(np.append(1, staying[:-1]))
    last = int(np.flatnonzero(chances >= _FOLLOWED)[-1])
    return float(distinct[last]), (~lost | (places >= last)) / chances[np.minimum(places, last)]
