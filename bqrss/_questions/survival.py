"""The share of the rows whose response exceeds each value: as fitted, and as observed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.fit import Fit
from .._shared.numeric import Array, even_sample
from .._shared.turnbull import Turnbull
from .distribution import Distribution
from .quantile_functions import QuantileFunctions

_MOST_ROWS, _POINTS, _MOST_EDGES = 2000, 150, 2000


class Survival(NamedTuple):
    """Some values of the response, and the share of the rows above each."""

    values: Array
    shares: Array


def fitted(res: Fit, rows: Array) -> Survival:
    """Return the mean of the marked rows' fitted survival functions, over the range of all data."""
    whole, response = Distribution.of(res, "plot.survival"), res.design.response
    some = np.flatnonzero(rows)[even_sample(response.recorded(rows), _MOST_ROWS)]
    functions = QuantileFunctions(
        whole.error_distribution, whole.moments(whole.own_rows.part(some))[0]
    )
    bounds = np.append(response.known.lower, response.known.upper)
    values = np.linspace(
        bounds[np.isfinite(bounds)].min(), bounds[np.isfinite(bounds)].max(), _POINTS
    )
    chances = np.array([functions.cdf(value) for value in values])
    return Survival(values, 1 - np.average(chances, axis=1, weights=response.weights[some]))


def observed(res: Fit, rows: Array) -> Survival:
    """Return Kaplan and Meier's estimate for the marked rows, or for other censoring Turnbull's."""
    response = res.design.response
    start = response.recorded(rows).min()
    bounds = response.known[rows].less(start)
    of_responses = Turnbull.of(bounds.lower, bounds.upper, response.weights[rows], _MOST_EDGES)
    return Survival(start + of_responses.edges[1:-1], 1 - of_responses.cdf[1:-1])
