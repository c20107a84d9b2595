"""Where a row's response stands in its distribution, and where a new one may fall."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design.new_rows import newdata
from .._shared.arguments import count
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .distribution import Distribution, Rows
from .quantile_functions import Predictive, QuantileFunctions

_MOST_SIMULATED = 100_000_000  # values in all: 0.8 GB, and a few copies of that on the way
_SUMMED = 16  # draws; their signed sum has no skewness, and a sixteenth of their excess kurtosis


def _by_row(
    whole: Distribution,
    rows: Rows,
    width: int,
    answer: Callable[[slice, Predictive, Array, Array], Any],
) -> Array:
    """Return `width` numbers a row, from its predictive distribution, quantiles and their sds."""

    def block(part: slice) -> Array:
        mean, sd = whole.moments(rows.part(part))
        predictive = Predictive(
            whole.error_distribution, mean, whole.likely_error(rows.part(part), mean, sd)
        )
        return np.transpose(answer(part, predictive, mean, sd))

    with Runtime() as runtime:
        return np.vstack([np.empty((0, width)), *runtime.map(block, whole.blocks(rows))])


def _frame(values: Array, complete: Array, index: pd.Index, names: Any) -> pd.DataFrame:
    every = np.full((len(complete), values.shape[1]), np.nan)
    every[complete] = values
    return pd.DataFrame(every, index, names)


def cdf(res: Fit, new: Any, y: Any, alpha: float) -> pd.DataFrame:
    """Return each row's chance of a response at most y, its interval, and its normal score.

    A censored row's lies evenly between those of its two ends, so the middle is its mean.
    """
    from scipy.special import ndtri

    whole, reach = Distribution.of(res, "cdf"), ndtri(1 - alpha / 2)
    rows, complete, index = whole.new_rows(new)
    y = newdata.responses(res.design, new, y, index)[complete]
    edges = y.map(lambda end: res.design.response.upper_edge(np.where(np.isnan(end), 0.0, end)))

    def answer(part: slice, predictive: Predictive, mean: Array, sd: Array) -> Any:
        own = edges[part]
        between = own.map(lambda end: predictive.cdf(end).clip(0, 1))
        prob = (between.lower + between.upper) / 2
        lower = QuantileFunctions(whole.error_distribution, mean + reach * sd).cdf(own.lower)
        upper = QuantileFunctions(whole.error_distribution, mean - reach * sd).cdf(own.upper)
        return prob, np.minimum(lower, prob), np.maximum(upper, prob), ndtri(prob)

    values = _by_row(whole, rows, 4, answer)
    values[np.isnan(y.lower)] = np.nan
    return _frame(values, complete, index, ["prob", "lower", "upper", "z"])


def responses(res: Fit) -> Array:
    """Return the fit's responses, with a censored one as its fitted median between its ends.

    Draws of a few levels give no such median, and that response is then NaN.
    """
    from scipy.special import ndtri

    if res.design.copies and res.design.response.bounds is None:
        return np.mean([each.response.recorded() for each in res.design.copies], axis=0)
    bounds = res.design.response.known
    values, hidden = np.where(bounds.seen, bounds.lower, np.nan), ~bounds.seen
    if hidden.any() and not res.posterior.taus:
        whole, bounds = Distribution.of(res, "resid"), bounds[hidden]
        functions = QuantileFunctions(
            whole.error_distribution, whole.moments(whole.own_rows.part(hidden))[0]
        )
        middle = (functions.cdf(bounds.lower) + functions.cdf(bounds.upper)) / 2
        values[hidden] = functions.quantile(ndtri(middle)).clip(bounds.lower, bounds.upper)
    return values


def prediction_interval(res: Fit, new: Any, tail: float) -> pd.DataFrame:
    """Return the predictive quantiles at `tail` and 1 - `tail`, from the terms of `cdf`."""
    whole = Distribution(res)
    rows, complete, index = whole.new_rows(new)

    def answer(_: slice, predictive: Predictive, *__: Array) -> Any:
        return predictive.quantile(tail), predictive.quantile(1 - tail)

    values = res.design.response.attainable(_by_row(whole, rows, 2, answer))
    return _frame(values, complete, index, ["lower", "upper"])


def centiles(res: Fit, x: Array, taus: list[float]) -> Array:
    """Return the quantiles of some rows of the design in a typical group, as (level, row)."""
    from scipy.special import ndtri

    whole = Distribution.of(res, "plot.centiles")
    functions = QuantileFunctions(
        whole.error_distribution, whole.lines.mean @ x[:, whole.lines.columns].T
    )
    found = [functions.quantile(np.full(len(x), ndtri(tau))) for tau in taus]
    return res.design.response.bounded(np.array(found))


def simulate(res: Fit, new: Any, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return new responses from the distribution of `cdf`, in which the quantiles are normal.

    A column's rows share a signed sum of posterior draws, of one central knot and of new groups'
    effects. That has the posterior's covariance, and is all but normal.
    """
    whole = Distribution.of(res, "simulate")
    rows, complete, index = whole.new_rows(new)
    size = count("size", size, 1, max(_MOST_SIMULATED // max(len(index), 1), 1))
    lines, strangers = whole.lines, whole.lines.offsets.new_groups(new, complete)
    mean, sd = whole.moments(rows)
    error = whole.likely_error(rows, mean, sd)
    central = np.abs(whole.error_distribution.scores) < 1
    k = int(np.argmax(sd.sum(axis=1) * central))  # not one in a mass, whose draws do not move
    signs = np.resize([1.0, -1.0], _SUMMED) / np.sqrt(_SUMMED)

    values = np.empty((len(rows.x), size))
    for some in row_blocks(size, len(rows.x), 1 << 16):
        draws = rng.choice(whole.measured, _SUMMED * (some.stop - some.start))
        shocks = rng.standard_normal((len(strangers), len(draws), strangers.max(initial=0) + 1))
        for part in row_blocks(len(rows.x), len(draws), 1 << 20):
            of_rows = np.take_along_axis(shocks, strangers[:, None, part], axis=2)
            drawn = whole.draws(rows.part(part), draws, of_rows, slice(k, k + 1))[0]
            deviation = signs @ drawn.reshape(-1, _SUMMED, drawn.shape[1])
            omitted, own = rng.standard_normal((2, *deviation.shape))
            deviation += np.sqrt(lines.left_out[k]) * omitted
            shared = deviation / sd[k, part].clip(1e-300)
            predictive = Predictive(whole.error_distribution, mean[:, part], error[:, part])
            values[part, some] = predictive.responses(shared, own).T
    return _frame(res.design.response.attainable(values), complete, index, range(size))
