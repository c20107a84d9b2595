"""Whether the data support a statement about a population: the fit to it, and the overlap."""

from __future__ import annotations

import numpy as np

from .._analysis import checks
from .._analysis.fit import Fit
from .._design.new_rows.covariates import Covariates
from .._shared.errors import listing
from .._shared.numeric import Array, standardiser
from .._shared.regression import stepwise
from . import standing
from .distribution import Distribution

_APART = 1 / 3  # the share of rows outside a group's range; two normal groups 1.9 sds apart have it
_MOST_ROWS = 5000  # enough to see that


def misses(res: Fit, whole: Distribution, quantiles: Array, rows: Array, whose: str) -> list[str]:
    """Say at which levels the marked rows' fitted quantiles miss their observed ones.

    A censored row counts by its own fitted distribution between its bounds. One estimate for all
    rows would take the censoring for unrelated to the covariates.
    """
    design, missed = res.design, []
    for tau, value in zip(res.taus, design.response.attainable(quantiles), strict=True):
        check = checks.calibration(np.full(design.nobs, value), design, tau, rows)
        if design.response.bounds and not check["calibrated"]:
            chances = standing.chances_under(whole, np.flatnonzero(rows), value)
            share = float(np.average(chances, weights=design.weights[rows]))
            check |= {
                "share": share,
                "calibrated": checks.is_near(share, share, check["lower"], check["upper"], tau),
            }
        if not check["calibrated"]:
            missed.append(f"{check['share']:.3f} at tau = {tau:g}")
    if not missed:
        return []
    return [
        f"The fitted quantiles of {whose} miss the observed ones: the share of responses under "
        f"them is {listing(missed)}. These effects may then be off too. Try curves, "
        "interactions or a transform of the response."
    ]


def apart(res: Fit, variables: Covariates, name: str, among: Array | None) -> list[str]:
    """Say at which levels of a variable there are hardly any rows like the others.

    Rows are compared by the sparse linear score that best tells a level's from the rest. `among`
    has the rows that are set to each level; by default those of the other levels count.
    """
    values, column = variables.values(name), variables.frame[variables.column(name, "variable")]
    others = ~variables.reading(name) & (np.arange(len(res.matrix.names)) != res.matrix.intercept)
    if values is None or not others.any():
        return []
    rows = slice(None, None, -(-res.design.nobs // _MOST_ROWS))
    x, weights = res.matrix.x[rows][:, others], res.design.weights[rows]
    centre, spread = standardiser(np.column_stack([np.ones(len(x)), x]), weights, 0)
    x, found = (x - centre[1:]) / spread[1:], {}
    for value in values:
        own = (column == value).to_numpy()[rows]
        moved = ~own if among is None else among[rows] & ~own
        if own.any() and moved.any():
            score = x @ stepwise(x, own - np.average(own, weights=weights), weights)
            low, high = np.quantile(score[own], [0.01, 0.99])
            share = np.average(
                (score < low - 1e-9) | (score > high + 1e-9), weights=weights * moved
            )
            if share > _APART + 2 / (own.sum() + 1):  # a small group's range is short by chance
                found[value] = share
    if not found:
        return []
    value = max(found, key=found.__getitem__)
    return [
        f"The covariates of the groups of {name} hardly overlap: {found[value]:.0%} of the other "
        f"rows are unlike any with {name} = {value}. These effects then rest on extending the "
        "model's lines. Compare the groups where both occur."
    ]
