"""Coefficients with their intervals, and a colour for each level: down the side, or along x."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._shared.errors import InputError, listing, nearest
from . import canvas, labels
from .canvas import TAU
from .numbers import percent

_SPREAD = 0.28  # of the levels about their term's place, where terms are 1 apart


def _draw(res: Fit, rows: pd.DataFrame, axis: Any, *, upright: bool) -> None:
    """Draw each row at its `place`, or a cross at 0 where the subset leaves it out."""
    colours = canvas.level_colours(res.taus)
    offsets = np.linspace(-1, 1, len(colours)) * _SPREAD * (1 - 1 / len(colours))
    (axis.axhline if upright else axis.axvline)(0, color="0.6", lw=0.6)

    def points(places: Any, values: Any, style: str, **options: Any) -> None:
        axis.plot(*((places, values) if upright else (values, places)), style, **options)

    for offset, (tau, colour) in zip(offsets, colours.items(), strict=True):
        own = rows[(rows["tau"] == tau) & (tau not in res.withheld)]
        inside, outside = own[own["selected"]], own[~own["selected"]]
        places = inside["place"] + offset
        lower, upper = inside["lower"], inside["upper"]
        canvas.bars(axis, places, lower, upper, upright=upright, color=colour, lw=1.2)
        coef = canvas.if_bounded(inside["coef"], upper)
        points(places, coef, "o", ms=4, color=colour, label=f"{TAU} = {tau:g}")
        points(outside["place"] + offset, np.zeros(len(outside)), "x", ms=4, color=colour)
    if not (rows["selected"] | rows["tau"].isin(res.withheld)).all():
        axis.plot([], [], "x", ms=4, color="0.3", label="Left out")


def down_the_side(
    res: Fit, rows: pd.DataFrame, names: dict[str, str], alpha: float, ax: Any
) -> Any:
    """Draw the columns in `names`, from the top, under their labels."""
    height = 1.0 + len(names) * max(0.3, 0.11 * len(res.taus))
    figure, axis = canvas.single(ax, (7.0, max(2.6, height)))
    places = {name: place for place, name in enumerate(names)}
    for place in range(0, len(names), 2):
        axis.axhspan(place - 0.5, place + 0.5, color="0.95", lw=0)
    _draw(res, rows.assign(place=rows["name"].map(places)), axis, upright=False)
    axis.set_yticks(range(len(names)), [canvas.plain(label, 40) for label in names.values()])
    axis.set(
        ylim=(len(names) - 0.5, -0.5), xlabel=f"Coefficient, with its {percent(alpha)} interval"
    )
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def along_x(res: Fit, rows: pd.DataFrame, along: Any, alpha: float, ax: Any) -> Any:
    """Draw the one term that has a column for each of a factor's levels but its baseline."""
    known = res.design.factor_levels
    factor = next((each for each in known if along in (each, labels.variable_of(each))), None)
    if factor is None:
        raise InputError(
            f"along names {along!r}, which is no factor of the formula. "
            + (nearest(str(along), map(labels.variable_of, known)) if known else "Write C(name).")
        )
    named = zip(rows["name"], rows["term"], strict=True)
    level = [dict(labels.parts(n, res.matrix.factors[term])).get(factor) for n, term in named]
    rows = rows.assign(level=level)
    rows = rows[rows["level"].isin(known[factor])]
    if rows.empty or rows.duplicated(["tau", "level"]).any():
        raise InputError(
            f"along needs one coefficient for each level of {along}, under treatment coding; the "
            f"terms with it are: {listing(rows['term'].unique()) or 'none'}. Name one by keep=."
        )
    places = {name: place for place, name in enumerate(known[factor])}
    figure, axis = canvas.single(ax, (max(7.0, min(0.45 * len(places), 14)), 3.8))
    _draw(res, rows.assign(place=rows["level"].map(places)), axis, upright=True)
    matrix, factors = res.matrix, res.matrix.factors[rows["term"].iloc[0]]

    def levels_of(names: Any) -> set[str]:
        return {dict(labels.parts(name, factors)).get(factor) or "" for name in names}

    # A column without rows was set aside too, but is not what the others are measured against.
    empty = levels_of(np.array(matrix.aliased)[~matrix.relation.any(axis=0)]) & places.keys()
    baseline = places.keys() - levels_of(matrix.names) - empty
    if baseline:
        at = sorted(map(places.__getitem__, baseline))
        axis.plot(at, np.zeros(len(at)), "ko", ms=5, mfc="w", label="Baseline")
    for name in empty:
        axis.axvspan(places[name] - 0.4, places[name] + 0.4, color="0.9", lw=0)
    if empty:
        axis.fill_between([], [], color="0.9", label="No rows")
    step = -(-len(places) // 20)
    axis.set_xticks(
        range(0, len(places), step), [canvas.plain(name, 12) for name in places][::step]
    )
    axis.set(
        xlabel=canvas.plain(labels.variable_of(factor)),
        ylabel=f"Coefficient, with its {percent(alpha)} interval",
    )
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
