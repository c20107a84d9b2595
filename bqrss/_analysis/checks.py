"""Checks of fitted lines against the responses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.response.bounds import BLIND
from .._shared.numeric import Array, quantile

_BAND = 0.99  # the chance that a true line has its share within the band
_MATERIAL = 0.1  # a miss counts only beyond this share of min(tau, 1 - tau)
_ROUNDING = 1e-9  # a share that is a sum of weights may miss the edge of its band by so much
_LOCAL_ODDS = 3.0  # a part of the data counts as off only beyond this ratio of odds
_LOCAL_LEVEL = 1e-4  # and only at this level, over all the parts, since nobody asked for the test
_FAR_OUT = 10  # in widths of the middle 80% of a column
_LOCAL_ROWS = 20_000  # so many show such odds plainly, and more would only take longer


def design_effect(design: Design, residual: Array, repetition: float = 1.0) -> float:
    """Return how many rows tell as much of the share under a line as one independent row."""
    of_survey = design.survey.effect(residual <= 0, design.weights) if design.survey else 1.0
    return of_survey * repetition


def is_near(
    least: float, most: float, lower: float, upper: float, tau: float, slack: float = 0.0
) -> bool:
    """Say whether a share from `least` to `most` reaches its band, or is all but tau."""
    slack += _MATERIAL * min(tau, 1 - tau)
    low, high = min(lower, tau - slack), max(upper, tau + slack)
    return bool(most >= low - _ROUNDING and least <= high + _ROUNDING)


def calibration(
    fitted: Array, design: Design, tau: float, among: Array | bool = True
) -> dict[str, float | bool]:
    """Return the share of responses under a line, its binomial band, and the check loss.

    The share is that of the rows which `among` marks. Only the rows that are followed as far as
    the line count towards the band, and with next to none of those the share is unknown.
    """
    from scipy.stats import binom

    response, ties = design.response.among(among), design.response.ties
    weights, residual = response.weights, response.residuals(fitted)
    followed = 1 - response.bounds.beyond(fitted, residual, weights) if response.bounds else 1.0
    total = max(round(followed * weights.sum() / design_effect(design, residual)), 1)
    lower, upper = np.array(binom.interval(_BAND, total, tau)) / total
    tied, slack = response.on_line(fitted), 0.0
    share = weights / weights.sum()
    if design.instruments:  # the line passes through a row for each column, on either side
        slack += len(design.matrix.names) / design.dependence.rows / 2
    if response.bounds:  # where a bracket holds the line, its side is an estimate
        slack += _MATERIAL * share @ (response.bounds.closed & response.bounds.hold(fitted))
    least, most = (share @ (residual <= edge) for edge in (-ties.tolerance, ties.tolerance))
    near = is_near(least, most, lower, upper, tau, slack)
    return {
        "share": np.average((residual <= 0) | tied, weights=weights)
        if followed > BLIND
        else np.nan,
        "lower": lower,
        "upper": upper,
        "calibrated": bool(near or followed <= BLIND),
        "check_loss": response.loss(fitted, tau),
        "tied": np.average(tied, weights=weights),
    }


def far_out(design: Design, *, covariates: bool) -> str:
    """Describe the most extreme value of the response, or of any column, if it is grossly out."""
    columns = {design.response.name: design.response.recorded()}
    if covariates:
        columns |= dict(zip(design.matrix.names, design.matrix.x.T, strict=True))
    worst, text = _FAR_OUT, ""
    for name, values in columns.items():
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        row = int(np.abs(values - middle).argmax())
        if high > low and (distance := abs(values[row] - middle) / (high - low)) > worst:
            label = design.index[np.flatnonzero(design.used)[row]]
            worst, text = distance, f"{name} is {values[row]:g} in row {label}, far from the rest."
    return text


class LocalMisfit(NamedTuple):
    """The least and greatest share of responses under a line, over the fifths of a column."""

    column: str
    least: float
    most: float


def local_misfits(
    design: Design, coef: dict[float, Array], fitted: dict[float, Array], repetition: float
) -> dict[float, LocalMisfit]:
    """Find the levels at which a line is far too high or too low in a fifth of some column.

    The columns are the design's numeric ones and the line's own values. `repetition` is the plan's.
    """
    from scipy.stats import binom

    rows = design.response.even_rows(_LOCAL_ROWS)
    x, w, tolerance = design.matrix.x[rows], design.weights[rows], design.response.ties.tolerance

    def fifths(values: Array) -> Array:
        values = np.ascontiguousarray(values)
        edges = np.unique(quantile(values, w, [0.2, 0.4, 0.6, 0.8]))
        return (values > edges[:, None]).sum(axis=0, dtype=np.int8)

    varied = [j for j in np.flatnonzero(~design.matrix.curved) if len(np.unique(x[:2000, j])) > 4]
    groups = {design.matrix.names[j]: fifths(x[:, j]) for j in varied}
    found = {}
    for tau, values in fitted.items():
        residuals = design.response.residuals(values)
        residual, effect = residuals[rows], max(design_effect(design, residuals, repetition), 1)
        every = {**groups, "the fitted values": fifths(x @ coef[tau])}
        side = (residual >= -tolerance) * 5 + (residual > tolerance) * 5
        sums = np.array([np.bincount(side + part, w, 15) for part in every.values()]) / effect
        under, ties, over = np.split(sums, 3, axis=1)
        size = under + ties + over
        counted = np.clip(tau * size, under, under + ties)
        odds = np.abs(np.log((counted + 0.5) / (size - counted + 0.5) * (1 - tau) / tau))
        if not (far := odds > np.log(_LOCAL_ODDS)).any():
            continue
        count, total = counted[far], size[far].round()
        chance = np.minimum(binom.cdf(count, total, tau), binom.sf(count - 1, total, tau))
        off = np.zeros_like(odds)
        off[far] = np.where(chance < _LOCAL_LEVEL / size.size, odds[far], 0)
        if off.any():
            worst = int(off.max(axis=1).argmax())
            shares = counted[worst, size[worst] > 0] / size[worst, size[worst] > 0]
            found[tau] = LocalMisfit(list(every)[worst], float(shares.min()), float(shares.max()))
    return found
