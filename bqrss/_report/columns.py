"""Side-by-side tables: a column for each level, of one fit or of several."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from .._design.matrix.terms import spelling
from .._questions.view import View
from .._shared.arguments import MOST_DIGITS, choice, count, flag
from .._shared.errors import InputError, InputTypeError, nearest
from . import describe, listed
from .numbers import LEFT_OUT, SHIFTED_LEGEND, Numeric, estimate, formatter, percent
from .table import Table

_Keys = Sequence[tuple[str, float]]  # the fit and the level of each column


def labels(tidy: pd.DataFrame, rename: Any) -> dict[str, str]:
    """Return the label of each design column, given new names for columns or for terms."""
    terms = dict(zip(tidy["name"], tidy["term"], strict=True))
    if rename is None:
        return {name: name for name in terms}
    if not isinstance(rename, Mapping):
        raise InputTypeError(f"rename must be a dict from old names to new; got {rename!r}.")
    for old in rename:
        if old not in terms and old not in terms.values():
            raise InputError(
                f"rename has {old!r}, which is not in the model. {nearest(str(old), terms)}"
            )

    def label(name: str, term: str) -> str:
        if name in rename or term not in rename:
            return str(rename.get(name, name))
        if list(terms.values()).count(term) == 1:
            return str(rename[term])
        return str(rename[term]) + (
            name.removeprefix(term) if name.startswith(term) else f" ({name})"
        )

    return {name: label(name, term) for name, term in terms.items()}


def _share_rows(tidy: pd.DataFrame) -> pd.DataFrame:
    """Give x:g and g:x one name, unless some fit has both."""
    first = {spelling(name): name for name in reversed(list(dict.fromkeys(tidy["name"])))}
    shared = tidy.assign(name=[first[spelling(name)] for name in tidy["name"]])
    return tidy if shared.duplicated(["fit", "tau", "name"]).any() else shared


def _block(
    label: str, rows: pd.DataFrame, keys: _Keys, digits: int, show: str, vi: bool
) -> list[list[str]]:
    """Return one design column's lines: its coefficients, their spread and its importance."""
    found = {(row.fit, row.tau): row for row in rows.itertuples()}
    number = formatter(rows["coef"].to_numpy(), rows["sd"].to_numpy(), digits)
    pattern = "[{1}, {2}]" if show == "interval" else "({0})"
    coef, below, importance = [label], [""], ["  VI"]
    for cell in map(found.get, keys):
        if cell and cell.selected:
            coef.append(estimate(number(cell.coef), cell.shifted))
            below.append(Numeric(pattern.format(*map(number, (cell.sd, cell.lower, cell.upper)))))
        else:
            coef.append(LEFT_OUT if cell else "")
            below.append("")
        importance.append(Numeric(f"{cell.vi:.2f}") if cell and not pd.isna(cell.vi) else "")
    block = [coef]
    if show != "none" and any(below):
        block.append(below)
    if vi:
        block.append(importance)
    return block


def _count(role: str, res: View, _: float) -> object:
    counts = describe.counts(res.design)
    if role == "cluster" and "crossed" in counts:
        return f"{counts['cluster']}, {counts['crossed']}"
    return counts.get(role, "")


def _footer(fits: Mapping[str, View], keys: _Keys, prsquared: bool) -> list[list[str]]:
    lines: dict[str, Callable[[View, float], object]] = {}
    if any(res.columns is None or not res.columns.all() for res in fits.values()):
        lines["Acceptable subsets"] = lambda res, tau: res.decisions[tau].acceptable.sum()
    lines["Share under line"] = lambda res, tau: describe.figure(res.calibration.loc[tau, "share"])
    if any(res.design.response.bounds for res in fits.values()):
        lines["Beyond follow-up"] = lambda res, tau: f"{res.follow_up[tau].beyond:.2f}"
    if any(res.calibration["tied"].any() for res in fits.values()):
        lines["  tied on it"] = lambda res, tau: f"{res.calibration.loc[tau, 'tied']:.3f}"
    if prsquared:
        lines["Pseudo R2"] = lambda res, tau: describe.figure(res.prsquared[tau])
    lines["Rows"] = lambda res, _: res.design.nobs
    if any(res.design.frequencies for res in fits.values()):
        lines["Sum of weights"] = lambda res, _: f"{res.design.weights.sum():.0f}"
    for role, label in (("cluster", "Clusters"), ("strata", "Strata"), ("time", "Dates")):
        if any(role in describe.counts(res.design) for res in fits.values()):
            lines[label] = functools.partial(_count, role)
    return [
        [label, *(Numeric(cell(fits[name], tau)) for name, tau in keys)]
        for label, cell in lines.items()
    ]


def _notes(
    fits: Mapping[str, View], shown: pd.DataFrame, alpha: float, hpd: bool, show: str
) -> list[str]:
    """Return the legend of the rows `shown`, and then each fit's design and warnings."""
    legend = ["Posterior means."]
    if show == "interval":
        kind = "HPD" if hpd else "equal-tailed"
        legend.append(f"{percent(alpha)} {kind} credible intervals in brackets.")
    if show == "sd":
        legend.append("Posterior sds in parentheses.")
    if not shown["selected"].all():
        legend.append("A dash marks a term left out of the subset, not an estimate of 0.")
    if show != "none" and any(res.searched for res in fits.values()):
        legend.append("The uncertainty shown does not allow for the selection.")
    if shown["curve"].any():
        legend.append(listed.CURVES)
    said = [" ".join(legend)]
    if shown["shifted"].any():
        said.append(SHIFTED_LEGEND)
    for name, res in fits.items():
        said += [f"{name}: {text}" if len(fits) > 1 else text for text in describe.remarks(res)]
    return said


def side_by_side(
    fits: Mapping[str, View],
    taus: Sequence[float] | None,
    *,
    digits: int,
    alpha: float,
    hpd: bool,
    show: str,
    vi: bool,
    rename: Any,
    prsquared: bool,
) -> Table:
    """Return the table of these fits, at the given levels or at all of theirs."""
    count("digits", digits, 0, MOST_DIGITS)
    choice("show", show, ("interval", "sd", "none"))
    keys = [(name, res.level(tau)) for name, res in fits.items() for tau in taus or res.taus]
    tidy = pd.concat(
        [
            listed.rows(res, res.tidy(alpha, hpd), alpha).assign(fit=name)
            for name, res in fits.items()
        ],
        ignore_index=True,
    )
    names, several = labels(tidy, rename), len(fits) > 1
    tidy = _share_rows(tidy) if several else tidy
    asked = pd.MultiIndex.from_frame(tidy[["fit", "tau"]]).isin(keys)
    matters = (tidy["matters"] & asked).groupby(tidy["name"]).transform("any")
    blocks = [
        _block(names[name], rows, keys, digits, show, flag("vi", vi))
        for name, rows in tidy[matters].groupby("name", sort=False)
    ]
    notes = _notes(fits, tidy[asked & matters], alpha, hpd, show)
    if unlisted := tidy["name"][~matters].nunique():
        notes.insert(1, f"Columns not listed: {unlisted:,}. {listed.RULE}")
    responses = ", ".join(dict.fromkeys(res.design.response.name for res in fits.values()))
    return Table(
        ["", *(Numeric(describe.level(fits[name], tau)) for name, tau in keys)],
        blocks,
        f"Quantile regression of {responses}",
        notes,
        _footer(fits, keys, flag("prsquared", prsquared)),
        [name for name, _ in keys] if several else (),
    )
