"""The response of a fit's rows, and all that is asked of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._shared import numeric
from ..._shared.constants import FEWEST_TIED, MASS
from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .bounds import Bounds, CheckLoss

_ALL = slice(None)


class Mass(NamedTuple):
    """The commonest response, with the shares of the weight that lie below it and on it."""

    value: float
    below: float
    share: float


class Ties(NamedTuple):
    """The response's tied values, on which a line can come to rest.

    Attributes
    ----------
    tolerance : float
        How near to a line a response must be to count on either side of it.
    near, labels : float, array of int
        How near a line must be to run through a tied value, and the number of each row's tied
        value, or 0 if it has none.
    """

    tolerance: float
    near: float
    labels: Array


@dataclass(frozen=True, eq=False)
class Response:
    """What is known of each row's response.

    Only the layers that fit a model or a line read `values`. Later ones ask a method.

    Attributes
    ----------
    weights : array
        Frequency weights, or sampling weights that sum to their effective size; else ones.
    bounds : Bounds, optional
        What is known of each row, if any is censored. `values` then has their `marks`, which serve
        to start a search, and are never taken for responses.
    """

    name: str
    values: Array
    weights: Array
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        low, high = self.values.min(), self.values.max()
        if high - low <= 1e-14 * abs(high):
            raise InputError(
                f"The response {self.name} is constant ({high:g}) in the {len(self.values)} usable "
                "rows, so there is nothing to fit. Check the formula and any filter on the rows."
            )

    @property
    def binary(self) -> str:
        """What is wrong with the response if it has just two values; else nothing."""
        low, high = self.values.min(), self.values.max()
        if self.bounds is not None or not ((self.values == low) | (self.values == high)).all():
            return ""
        return (
            f"The response {self.name} is binary ({low:g} or {high:g}) in the {len(self.values)} "
            "usable rows, and its quantiles are not linear in anything. Use a logistic or probit "
            "model."
        )

    def recorded(self, rows: slice | Array = _ALL) -> Array:
        """Return the responses as they stand in the data, to show them."""
        return self.values[rows]

    def less(self, shift: Array) -> Response:
        """Return the response with this taken from each row."""
        return replace(
            self, values=self.values - shift, bounds=self.bounds and self.bounds.less(shift)
        )

    def among(self, marks: Array | bool) -> Response:
        """Return the response with no weight outside the marked rows."""
        return self if marks is True else replace(self, weights=self.weights * marks)

    @property
    def known(self) -> Bounds:
        """Each row's ends, which are equal unless it is censored."""
        return self.bounds or Bounds(self.values, self.values)

    @property
    def identity(self) -> Array:
        """All that is known of the responses, to tell them from others."""
        return (
            np.column_stack([self.bounds.lower, self.bounds.upper]) if self.bounds else self.values
        )

    def residuals(self, fitted: Array | float, rows: slice | Array = _ALL) -> Array:
        """Return these rows' responses less their fitted values.

        A censored row gets one between its ends, from the distribution of all these residuals.
        """
        if self.bounds is None:
            return self.values[rows] - fitted
        return self.bounds[rows].less(fitted).completed(self.weights[rows])

    @cached_property
    def _censored_loss(self) -> CheckLoss:
        return CheckLoss(self.known, self.weights)

    def loss(self, fitted: Array | float, tau: float) -> float:
        """Return the mean check loss of fitted quantiles."""
        if self.bounds is not None:
            return self._censored_loss(fitted, tau)
        return numeric.check_loss(self.residuals(fitted), tau, self.weights)

    def quantile(self, levels: Any) -> Array:
        """Return the quantiles of all rows together."""
        centre = 0.0 if self.bounds is None else self.values.mean()
        return centre + numeric.quantile(self.residuals(centre), self.weights, levels)

    def even_rows(self, most: int) -> Array:
        """Pick at most `most` rows, evenly from the lowest response to the highest."""
        return numeric.even_sample(self.values, most)

    @property
    def sd(self) -> float:
        """The responses' sd, as a unit."""
        return float(self.values.std())

    @cached_property
    def step(self) -> float:
        """The step of the lattice that tied responses lie on, or 0 if there are few ties."""
        seen = self.values[self.known.seen]
        distinct = np.unique(seen)
        return float(np.diff(distinct).min()) if 1 < len(distinct) <= len(seen) / 2 else 0.0

    @cached_property
    def resolution(self) -> float:
        """The finest detail that the responses show: that step, or a typical bracket's width."""
        closed = self.known[self.known.closed]
        return max(self.step, float(np.median(closed.upper - closed.lower)))

    @cached_property
    def commonest(self) -> Mass:
        """The value that has the most weight. A limit is no value."""
        seen, total = self.known.seen, self.weights.sum()
        if not seen.any():
            return Mass(np.nan, 0.0, 0.0)
        value, weight = numeric.commonest(self.values[seen], self.weights[seen])
        return Mass(value, float(self.weights @ (self.values < value) / total), weight / total)

    @property
    def mass(self) -> Mass | None:
        """That value if it is a mass of ties: one so common that no density describes the rows."""
        enough = max(MASS, FEWEST_TIED / self.weights.sum())
        return self.commonest if self.commonest.share > enough else None

    @cached_property
    def ties(self) -> Ties:
        """The tied values, and what they mean for a line."""
        seen, labels = self.known.seen, np.zeros(len(self.values), np.int8)
        labels[seen] = numeric.tied_values(self.values[seen], max(FEWEST_TIED, len(seen) // 100))
        spread = np.ptp(self.quantile([0.05, 0.95])) or np.ptp(self.values)
        near = 0.01 * float(spread) if labels.any() else 0.0
        return Ties(max(self.step / 2, near), near, labels)

    def on_line(self, fitted: Array) -> Array:
        """Mark the rows near a line, of the tied values that have most of their weight near it."""
        _, near, labels = self.ties
        if not labels.any():
            return np.zeros(len(labels), bool)
        close = (np.abs(self.residuals(fitted)) <= near) & (labels > 0)
        weights = np.bincount(labels, self.weights)
        return close & (np.bincount(labels, self.weights * close) > weights / 2)[labels]

    @cached_property
    def _tied(self) -> Array:
        return np.unique(self.values[self.ties.labels > 0])

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest response where those are tied, as at 0 or at a top code."""
        low, high = self.known.lower.min(), self.known.upper.max()
        return low if low in self._tied else -np.inf, high if high in self._tied else np.inf

    @cached_property
    def _lattice(self) -> tuple[float, float] | None:
        """The origin and the step, if all responses are whole steps apart."""
        seen = self.values[self.known.seen]
        if not self.step or np.ptp(seen) > 1e9 * self.step:
            return None
        origin, step = seen.min(), np.ptp(seen) / round(np.ptp(seen) / self.step)
        steps = (seen - origin) / step
        return (origin, step) if np.abs(steps - steps.round()).max() < 1e-3 else None

    @cached_property
    def _reaches(self) -> Array:
        """The least and greatest value that stand for each tied one, as (end, value).

        As on a lattice, they lie half way to the next responses: a smoothed line crosses such a gap
        gradually, and no response falls there. They are at least as far out as `Ties.near`.
        """
        distinct = np.unique(self.values)
        gaps, places = np.pad(np.diff(distinct), 1), np.searchsorted(distinct, self._tied)
        below, above = (np.maximum(gaps[places + side] / 2, self.ties.near) for side in (0, 1))
        return np.array([self._tied - below, self._tied + above])

    def _nearest_tied(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the tied value nearest to each, and the two ends of its reach; NaN if none."""
        tied = self._tied
        if not len(tied):
            return (np.full(np.shape(values), np.nan),) * 3
        places = np.searchsorted((tied[:-1] + tied[1:]) / 2, values)
        return tied[places], self._reaches[0, places], self._reaches[1, places]

    def bounded(self, values: Array) -> Array:
        """Return values that lie past no tied value at an end of the responses."""
        return values.clip(*self.limits)

    def _as_recorded(self, points: Array, step: float) -> Array:
        """Return points of the lattice as the data have them, or else without rounding noise."""
        seen = np.unique(self.values[self.known.seen])
        nearest = seen[np.searchsorted((seen[:-1] + seen[1:]) / 2, points)]
        rounded = np.round(points, 9 - int(np.floor(np.log10(step))))
        return np.where(np.abs(nearest - points) < step / 4, nearest, rounded)

    def attainable(self, values: Array) -> Array:
        """Return the responses that these values of a continuous model stand for."""
        if self._lattice:
            origin, step = self._lattice
            points = origin + step * np.rint((values - origin) / step)
            return self.bounded(self._as_recorded(points, step))
        nearest, start, end = self._nearest_tied(values)
        return self.bounded(np.where((start <= values) & (values <= end), nearest, values))

    def upper_edge(self, responses: Array) -> Array:
        """Return the greatest values of such a model that stand for at most these responses."""
        if self._lattice:
            origin, step = self._lattice
            edges = origin + step * (np.floor((responses - origin) / step + 1e-3) + 0.5)
        else:
            nearest, start, end = self._nearest_tied(responses)
            within = (start <= responses) & (responses <= end)
            edges = np.where(within, np.where(responses < nearest, start, end), responses)
        low, high = self.limits
        return np.where(responses < low, -np.inf, np.where(responses >= high, np.inf, edges))
