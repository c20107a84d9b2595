"""Intervals against known truths, alone and beside those of exact check-loss regression.

Coverage is that of 95% intervals. Error is the RMSE over that of check-loss regression on the same
samples. Width is the root mean square of width / 3.92, over that same RMSE. Each slope's levels and
samples are pooled, and the slopes' ratios are averaged geometrically.
"""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from common.pages import beside
from common.runner import by_case
from support.peers import sandwich_sds
from support.populations import lines

SLACK = 0.001  # of a slope's largest true value, for lines along a mass of ties


def against(res, truth):
    """Return the tidy rows of the columns that `truth` names, with one value or one a level."""
    true = pd.DataFrame(truth, list(res.taus))
    rows = res.tidy()[lambda tidy: tidy.name.isin(true.columns)]
    values = pd.Series(map(true.stack().get, zip(rows.tau, rows.name, strict=True)), rows.index)
    return rows.assign(
        truth=values,
        error=rows.coef - values,
        covers=values.between(rows.lower, rows.upper),
        converged=res.diagnostics.converged,
    )


def sd_over_error(rows, *columns):
    """Return each case's root mean square sd over its RMSE."""
    squares = by_case(rows.assign(sd=rows.sd**2, error=rows.error**2), *columns)
    return np.sqrt(squares.sd.mean() / squares.error.mean())


def pooled(rows, groups, *columns):
    """Return the columns of a table whose lines each pool the cases that `groups` maps to them.

    A cell is a case with one value of each of the `columns`. The least coverage is that of a cell,
    and the cells' ratios of the sd to the RMSE are averaged geometrically.
    """
    covers = by_case(rows, *columns).covers.mean().rename(groups, level="case")
    ratios = sd_over_error(rows, *columns).rename(groups, level="case")
    return {
        "Coverage (least)": beside(by_case(covers).mean(), by_case(covers).min()),
        "Sd over error": by_case(ratios).agg(gmean),
    }


def beside_check_loss(model, res, slopes, weights=1.0):
    """Return the rows of `res.full` and of the peer, given the true slopes as (column, level)."""
    y, x, taus = model.endog.to_numpy(), model.exog.to_numpy(), list(res.taus)
    exact = lines(y, x, taus, weights)
    sds = np.array([sandwich_sds(x, y - x @ exact[:, k], tau) for k, tau in enumerate(taus)])
    coef, half = exact[1:].T.ravel(), 1.96 * sds[:, 1:].ravel()
    ours = against(res.full, dict(zip(model.exog.columns[1:], slopes, strict=True)))
    ours = ours.assign(method="bqrss", peer=coef - ours.truth)
    peer = ours.assign(method="check loss", error=ours.peer, lower=coef - half, upper=coef + half)
    rows = pd.concat([ours, peer], ignore_index=True)
    slack = SLACK * rows.truth.abs().groupby(rows.name).transform("max")
    rows["covers"] = rows.truth.between(rows.lower - slack, rows.upper + slack)
    rows["width"] = (rows.upper - rows.lower) / 3.92
    return rows[["method", "name", "tau", "covers", "error", "width", "peer", "converged"]]


def coverage_and_width(rows, method="bqrss"):
    """Score each case's rows of `beside_check_loss`."""
    rows = rows[rows.method == method]
    squares = (rows[["error", "width", "peer"]] ** 2).assign(name=rows.name)
    slopes = np.log(by_case(squares, "name").mean()) / 2
    ratios = np.exp(by_case(slopes[["error", "width"]].sub(slopes.peer, axis=0)).mean())
    covers = by_case(by_case(rows, "name").covers.mean()).agg(coverage="mean", worst_slope="min")
    return covers.join(ratios).join(by_case(rows).converged.mean())
