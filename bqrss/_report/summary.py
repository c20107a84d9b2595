"""The summary of a fit, on statsmodels' table classes. Importing this loads statsmodels."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary as _Summary

from .._analysis.fit import Fit
from .._design.formula.instrumented import split
from .._instrumental import diagnosis
from .._notes.collect import notes
from .._questions import frames
from .._questions.roles import like_beside_like
from . import components, describe, escape, flat, html, latex, listed, roles, text
from .content import Content
from .labels import baselines, labels
from .numbers import (
    AVERAGED,
    LEFT_OUT,
    SHIFTED,
    SHIFTED_LEGEND,
    Numeric,
    formatter,
    percent,
    printable,
)
from .options import TableOptions

_WIDTH, _LABELS = 78, 15  # in characters: the least width, and that of the header's labels
_WEIGHTS = {"density": "rows weighted by 1 / scale", "uniform": "rows not weighted by scale"}
_WIDEST = 100  # past it, names are broken over lines
_AVERAGED_LEGEND = (
    f'A value marked "{AVERAGED}" is the effect with all terms, averaged over the interactions '
    "that the subset leaves out. It is thus the same quantity as the subset's coefficient."
)


class Summary(_Summary):
    """A header, opening tables, a table for each level, and notes. Users' text stays text."""

    def __init__(self, parts: list[Content], remarks: list[str], opening: int) -> None:
        self.extra_txt: str | None = None
        self._parts, self._remarks, self._first_level = parts, remarks, 1 + opening
        header, *levels = parts
        narrow = [text.narrowed(part, _WIDEST) for part in levels]
        self._width = max(_WIDTH, *map(text.least_width, narrow))
        room = self._width - _LABELS - 2
        rows = [
            [("" if at else name).ljust(_LABELS), line.ljust(room)]
            for name, value in header.body
            for at, line in enumerate(text.wrap(value, room))
        ]
        self._as_text = [header._replace(blocks=[rows]), *narrow]

    @cached_property
    def tables(self) -> list[Any]:
        """The header and the levels as statsmodels' SimpleTables."""
        parts = (self._as_text[0], *self._parts[self._first_level :])
        return [text.simple_table(part, self._width) for part in parts]

    def _notes(self) -> list[str]:
        added = [self.extra_txt] if self.extra_txt else []
        return [f"[{at}] {note}" for at, note in enumerate(self._remarks, 1)] + added

    def as_text(self) -> str:
        """Return plain text."""
        parts = [text.table(part, self._width) for part in self._as_text]
        filled = [line for note in self._notes() for line in text.wrap(note, self._width, 4)]
        return "\n\n".join([*parts, "\n".join(["Notes:", *filled])])

    def __repr__(self) -> str:
        return printable(self.as_text())

    __str__ = __repr__

    def as_html(self) -> str:
        """Return HTML."""
        return "\n".join([*map(html.table, self._parts), "<br>", html.notes(self._notes())])

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def as_latex(self) -> str:
        """Return LaTeX, which needs the package booktabs alone."""
        return "\n".join([*map(latex.table, self._parts), latex.notes(self._notes())])

    def as_markdown(self) -> str:
        """Return Markdown."""
        return "\n\n".join([*map(flat.markdown, self._parts), *map(escape.markdown, self._notes())])

    def as_csv(self) -> str:
        """Return CSV."""
        under = flat.csv_rows([[note] for note in self._notes()])
        return "\n".join([*map(flat.csv_table, self._parts), under])


def _choices(res: Fit) -> list[list[str]]:
    """Return the line that names where "auto" left the paper's choice, if it did."""
    chosen = {"loss": "density", "anchor": "linear"}
    model = res.posterior.origin.model
    named = [f"{name}='{chosen.get(name) or getattr(model, name)}'" for name in res.departures]
    return (
        [["Auto chose:", f"{', '.join(named)}; res.departures says what each is for"]]
        if named
        else []
    )


def _header(res: Fit) -> Content:
    design, analysis, found = res.design, res.analysis, res.diagnostics
    origin = res.posterior.origin
    shortcuts = [*origin.approximations, "LLLS(approximate=False) takes none"]
    dropped = len(design.used) - res.design.nobs - design.zero_weight
    rows = f"{res.design.nobs:,} used, {dropped:,} dropped as incomplete"
    if design.zero_weight:
        rows += f", {design.zero_weight:,} with weight 0"
    chains = "1 chain" if found.chains == 1 else f"{found.chains} chains"
    seed = "" if analysis.seed is None else f", seed {analysis.seed}"
    mixing = f"max R-hat {found.rhat_max:.3f}, min bulk ESS {found.ess_min:,.0f}"
    sampling = [
        ["Draws:", f"{found.draws:,} in {chains}{seed}"],
        ["Convergence:", "no variation in the draws" if np.isnan(found.rhat_max) else mixing],
    ]
    if design.instruments:
        sampling = [["Draws:", f"{found.draws:,} independent ones{seed}"]]
    shown = "the smallest acceptable subset at each tau"
    if res.columns is not None:
        shown = "all terms" if res.columns.all() else "one chosen subset"
    exact = "exact" if all(decision.exact for decision in analysis.decisions) else "not exact"
    lines = [
        ["Dep. Variable:", design.response.name],
        *([["Formula:", " ".join(design.formula.split())]] if design.formula else []),
        ["Rows:", rows],
        *describe.lines(res),
        *describe.curves(res.design),
        ["Model:", origin.label],
        *_choices(res),
        *([["Approximations:", "; ".join(shortcuts)]] if origin.approximations else []),
        *sampling,
        [
            "Search:",
            f"{exact}, for up to {analysis.options.n_best} subsets of each size",
        ],
        ["Projection:", f"least squares, {_WEIGHTS[analysis.loss]}"],
        ["Coefficients:", shown],
    ]
    return Content((), [lines], "Bayesian Quantile Regression with Subset Selection", left=True)


def _subset_formula(res: Fit, tau: float) -> str:
    units, marks = res.analysis.units, res.marks(tau)
    if marks is None:
        return "none, since the acceptable family is empty"
    if marks.all() and listed.is_large(res):
        return f"all {len(units.names):,}"
    chosen, instrumented = [], ""
    if instruments := res.design.instruments:
        pieces = split(res.design.formula or "")
        instrumented = f" + [{pieces.endogenous} ~ {pieces.instruments}]"
        marks = marks & ~instruments.endogenous
    for unit in np.unique(units.owner[marks & (units.owner >= 0)]):
        columns = units.owner == unit
        whole = marks[columns].all()
        parts = (
            [units.names[unit]]
            if whole
            else list(np.array(res.matrix.names, object)[columns & marks])
        )
        chosen += [_quoted(res, part) for part in parts]
    start = ["0"] if res.matrix.intercept is None else [] if chosen else ["1"]
    terms = " + ".join(start + chosen) + instrumented + describe.group_terms(res.design)
    return f"{res.design.response.name} ~ {terms}"


def _quoted(res: Fit, term: str) -> str:
    """Put back the backticks that a term's factors need in a formula."""
    factors = res.matrix.factors.get(term, ())
    known = res.design.frame.columns
    return ":".join(f"`{f}`" if not f.isidentifier() and f in known else f for f in factors) or term


def _cells(row: Any, digits: int, beside: bool) -> list[str]:
    """Return the cells of a row of `tidy`: the subset's, and if `beside` those with all terms."""
    coef, sd = (row.coef, row.sd) if row.selected else (row.full_coef, row.full_sd)
    number = formatter(np.array([coef]), np.array([sd]), digits, compact=beside)
    cells: list[str] = [LEFT_OUT] * 4
    if row.selected:
        cells = [Numeric(number(row.coef) + SHIFTED * row.shifted)]
        cells += [Numeric(number(value)) for value in (row.sd, row.lower, row.upper)]
    cells.append("yes" if row.selected else "no")
    cells += [LEFT_OUT if np.isnan(v) else Numeric(f"{v:.2f}") for v in (row.vi, row.stability)]
    if beside:
        cells.append(Numeric(number(row.full_coef) + AVERAGED * row.averaged))
        cells += [Numeric(number(value)) for value in (row.full_lower, row.full_upper)]
    return cells


def _has_subset(res: Fit) -> bool:
    """Say whether some terms may be left out, so that those of all terms are shown beside."""
    return res.columns is None or not res.columns.all()


def _pvalue(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {describe.figure(value)}"


def _level_table(
    res: Fit, tau: float, rows: list[Any], names: dict[str, str], options: TableOptions
) -> Content:
    alpha, digits, hpd = options.alpha, options.digits, options.hpd and not res.pooling
    bounds = [f"[{percent(alpha)}", "HPD]"] if hpd else [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    beside, unlisted = _has_subset(res), listed.count(res) - len(rows)
    header = ["", "coef", "sd", *bounds, "selected", "VI", "stab."]
    header += ["full", *bounds] if beside else []
    if reason := res.withheld.get(tau):
        dashes = [[[names[row.name], *[LEFT_OUT] * (len(header) - 1)]] for row in rows]
        return Content(header, dashes, describe.level(res, tau), [f"Withheld, since {reason}."])
    blocks = [[[names[row.name], *_cells(row, digits, beside)]] for row in rows]
    decision, check = res.decisions[tau], res.calibration.loc[tau]
    against = "the model" if decision.anchor == "model" else "the full line"
    against = "the full line's location" if res.analysis.roles else against
    tied = f", of which {check['tied']:.3f} tied on it" if check["tied"] else ""
    line = "full line" if res.marks(tau) is None else "line"
    below = [
        *([f"Columns not listed: {unlisted:,}"] if unlisted else []),
        f"{'Selected' if res.columns is None else 'Terms'}: {_subset_formula(res, tau)}",
        f"Acceptable family: {decision.acceptable.sum():,} of {len(decision.prob):,} subsets, "
        f"P(D <= {decision.eta:g}) >= {decision.eps:g} against {against}",
        f"Share under the {line}: {describe.figure(check['share'])}{tied} (99% band "
        f"{check['lower']:.3f} to {check['upper']:.3f}); check loss {check['check_loss']:.5g}",
    ]
    if res.design.instruments:
        exogenous, agree = diagnosis.validity(res.posterior.source.equations, tau)
        below.append(f"Test of exogeneity: {_pvalue(exogenous)}")
        if len(res.design.instruments.names) > res.design.instruments.endogenous.sum():
            below.append(f"Test that the surplus instruments agree: {_pvalue(agree)}")
    elif res.marks(tau) is not None:
        below.append(
            f"Pseudo R-squared: {describe.figure(res.prsquared[tau], 4)} (Koenker and Machado)"
        )
    if res.design.response.bounds:
        below.append(f"Rows whose line lies beyond the follow-up: {res.follow_up[tau].beyond:.0%}")
    return Content(header, blocks, describe.level(res, tau), below)


def _legend(res: Fit, tidy: pd.DataFrame) -> list[str]:
    legend = [roles.LEGEND, roles.ALIKE] if res.analysis.roles else []
    if _has_subset(res):
        legend.append('"full" and the interval after it are with all terms, as in res.full.')
    if res.searched:
        legend.append("The subset's intervals do not allow for the selection.")
    if not tidy["selected"][tidy["full_coef"].notna()].all():
        legend.append("A dash marks a term left out, not an estimate of 0.")
    legend.append(
        "D is the percent by which a subset's line is further from the true quantiles, in squared "
        "distance, than the full line is, which has all terms; or, where a table says so, than "
        "the model's own quantiles are."
    )
    legend.append(
        "VI is the share of acceptable subsets that hold a term, not a posterior probability. "
        '"stab." is the stability: how often the term would be selected in another sample.'
    )
    if tidy["curve"].any():
        legend.append(listed.CURVES)
    if listed.is_large(res):
        legend.append(listed.RULE)
    legend += baselines({"": res.design}, tidy["name"], None)
    marks = {SHIFTED_LEGEND: "shifted", _AVERAGED_LEGEND: "averaged"}
    return [" ".join(legend), *(said for said, name in marks.items() if tidy[name].any())]


def summarise(res: Fit, options: TableOptions) -> Summary:
    """Return the summary of a fit."""
    alpha, hpd = options.alpha, options.hpd
    tidy = like_beside_like(res, frames.with_stability(res, alpha, hpd), alpha, hpd)
    tidy = listed.rows(res, tidy, alpha)
    names, tidy = labels([res.design], tidy, options.rename), tidy[tidy["matters"]]
    rows = list(tidy.itertuples())
    parts = [
        _level_table(res, tau, [row for row in rows if row.tau == tau], names, options)
        for tau in res.taus
    ]
    of_roles = roles.block(res, tidy, options.rename) if res.analysis.roles else None
    opening = [
        each for each in (of_roles, components.block(res, names, options)) if each and each.blocks
    ]
    close = roles.close_calls(res, res.taus, {name: names[name] for name in tidy["name"]})
    remarks = [*_legend(res, tidy), *filter(None, [close]), *(note.text for note in notes(res))]
    return Summary([_header(res), *opening, *parts], remarks, len(opening))
