"""The terms' roles in a summary, in a table and in a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis import averages
from .._analysis.fit import Fit
from .._analysis.intervals import interval
from .._analysis.roles import FIRM, SUMMARIES
from .._analysis.selection import roles_of
from .._questions import roles
from .._shared.errors import listing
from . import canvas, listed
from .content import Content
from .labels import text_of
from .numbers import Numeric, percent

LEGEND = (
    "A term shifts the response if it moves the centre, spreads it if it changes the spread, and "
    "reshapes it if it changes the shape."
)
ALIKE = "One that only shifts is selected at all quantiles alike."
UNSURE = 'A role with "?" is one that another sample may well not give.'


def of_columns(res: Fit, unsure: str = "") -> dict[str, str]:
    """Return the role of each column and of each term, by name. The intercept has none."""
    found = roles.table(res)
    is_unsure = found[list(SUMMARIES)].any(axis=1) & (found["stability"] < FIRM)
    words = found["role"].mask(is_unsure, found["role"] + unsure)
    own = np.append(words, "")[res.analysis.units.owner]
    return dict(zip(res.matrix.names, own, strict=True)) | dict(words)


def block(res: Fit, shown: pd.DataFrame, rename: Any) -> Content:
    """Return the summary's table of roles, for the units that have rows among those `shown`."""
    found, names = roles_of(res.analysis), {*shown["name"].tolist(), *shown["term"].tolist()}
    by_unit = zip(res.analysis.units.names, found.moves, found.words, found.stability, strict=True)
    rows = [
        [
            text_of((rename or {}).get(name, name)),
            *("yes" if does else "no" for does in moves),
            role,
            Numeric(f"{stability:.2f}"),
        ]
        for name, moves, role, stability in by_unit
        if name in names
    ]
    unlisted = len(res.analysis.units.names) - len(rows)
    below = [f"Terms not listed: {unlisted:,}"] if unlisted and listed.is_large(res) else []
    header = ["", *SUMMARIES, "role", "stab."]
    return Content(header, [[row] for row in rows], "Roles, across all quantiles", below)


def added(content: Content, fits: Mapping[str, Fit], rows: Sequence[pd.DataFrame]) -> Content:
    """Return a table of coefficients with a last column of roles for each fit."""
    words = {name: of_columns(res, "?") for name, res in fits.items()}
    blank, blocks = [""] * len(fits), []
    for (first, *others), estimates in zip(content.blocks, rows, strict=True):
        names = dict(zip(estimates["fit"], estimates["column"], strict=True))
        own = [words[fit][names[fit]] if fit in names else "" for fit in fits]
        blocks.append([[*first, *own], *([*row, *blank] for row in others)])
    return content._replace(
        header=[*content.header, *["role"] * len(fits)],
        blocks=blocks,
        footer=[[*row, *blank] for row in content.footer],
        groups=content.groups and [*content.groups, *fits],
    )


def close_calls(res: Fit, taus: Sequence[float], label: Mapping[str, str]) -> str:
    """Return a sentence on any close calls at these levels, among the columns of `label`."""
    found: dict[str, None] = {}
    units = res.analysis.units
    marks = res.close_calls[[res.taus.index(tau) for tau in taus]]
    for column in np.flatnonzero(marks.any(axis=0)):
        name, term = res.matrix.names[column], units.names[units.owner[column]]
        if shown := label.get(name, label.get(term)):
            where = f" (tau = {listing(np.array(taus)[marks[:, column]].tolist())})"
            found[str(shown) + ("" if marks[:, column].all() else where)] = None
    said = "; ".join(found)
    return said and f"A close call, which another sample may well decide the other way: {said}."


def plot(res: Fit, places: list[int], titles: Mapping[str, str], alpha: float, ax: Any) -> Any:
    """Draw these columns' average effects against tau, with their roles."""
    analysis, taus, words = res.analysis, sorted(res.taus), of_columns(res)
    averaging = averages.for_each(analysis.basis, analysis.units)[:, places]
    effects = np.stack([res.full_draws[tau] @ averaging for tau in taus], axis=1)
    selected = Fit(analysis).subsets[np.argsort(res.taus)].T
    curves = dict.fromkeys(np.array(res.matrix.terms, object)[res.matrix.curved])
    figure, axes = canvas.panels(len(places), ax)
    for k, (j, axis) in enumerate(zip(places, axes, strict=True)):
        name, (lower, upper) = (
            res.matrix.names[j],
            interval(effects[:, :, k], alpha, pooling=res.pooling),
        )
        mean = canvas.if_bounded(effects[:, :, k].mean(axis=0), upper)
        axis.axhline(0, color="0.6", lw=0.6)
        axis.fill_between(taus, lower, upper, color="C0", alpha=0.2, lw=0)
        axis.plot(taus, mean, color="C0", label=f"Average effect, {percent(alpha)} band")
        for marks, face, label in ((selected[j], "k", "Selected"), (~selected[j], "w", "Left out")):
            axis.plot(np.array(taus)[marks], mean[marks], "ko", ms=4, mfc=face, label=label)
        axis.set(xlim=(-0.03, 1.03), xlabel=canvas.TAU)
        bends = [term for term in curves if res.matrix.terms[j] in res.matrix.lines_of(term)]
        lines = [titles[name], words[name], *(f"{term}: {words[term]}" for term in bends)]
        axis.set_title("\n".join(canvas.plain(line, 30) for line in lines), fontsize="medium")
    canvas.shared_legend(figure, axes, ax is None)
    return figure
