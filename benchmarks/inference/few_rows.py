"""The intervals of all terms where the rows are few for the columns. All data are synthetic."""

import functools
import re

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bqrss
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from support import study, wide_cases
from support.truths import TAUS

SHORT = {"chains": 2, "draws": 200, "warmup": 100}


def confounded(controls, confounders, seed):
    """Return the data, the true slopes of the columns that matter, and one of these to judge."""
    slopes = {f"x{j + 1}": 0.12 for j in range(confounders)} | {"d": 0.0}
    return wide_cases.confounded(200, controls, confounders, seed), slopes, "d"


def modest(columns, skewed, seed):
    data = wide_cases.modest(150, columns, seed, skewed)
    return data, dict.fromkeys(wide_cases.MODEST, 0.3), "x2"


def papers(setting, seed):
    n, p, ratio, correlated = setting
    world = bqrss.datasets.simulate(n, p, het_ratio=ratio, correlated=correlated, seed=seed)
    true = pd.DataFrame({tau: world.coefficients(tau) for tau in TAUS}).drop("Intercept")
    slopes = {name: row.to_numpy() for name, row in true.iterrows() if row.any()}
    return world.data, slopes, world.scale.drop("Intercept").idxmax()


DESIGNS = {
    "200x100, 8 confounders": functools.partial(confounded, 100, 8),
    "200x250, 4 confounders": functools.partial(confounded, 250, 4),
    "200x250, 10 confounders": functools.partial(confounded, 250, 10),
    "150x300, skewed": functools.partial(modest, 300, True),
    "150x80, skewed": functools.partial(modest, 80, True),
    "150x300, normal": functools.partial(modest, 300, False),
    "150x130, normal": functools.partial(modest, 130, False),
} | {str(setting): functools.partial(papers, setting) for setting in study.SETTINGS}


def all_terms(data, taus, seed, focus=None):
    """Fit by short chains. Arrays spare the formula, and keeping every term spares the search."""
    x = data.drop(columns="y")
    model = bqrss.BayesQuantReg(data.y, sm.add_constant(x))
    return fit(model, taus, seed, posterior=bqrss.LLLS(focus=focus, **SHORT), keep=list(x)).full


def intervals(design, seed):
    data, slopes, judged = DESIGNS[design](seed)
    res, names = all_terms(data, TAUS, seed), list(data.columns[1:])
    true = pd.DataFrame(slopes, list(TAUS)).reindex(columns=names, fill_value=0.0).T
    ends = res.conf_int().loc[names]
    lower, upper = (ends.xs(end, axis=1, level=1) for end in ("lower", "upper"))
    measures = {
        "truth": true,
        "error": res.params.loc[names] - true,
        "sd": res.bse.loc[names],
        "covers": (lower <= true) & (true <= upper),
        "width": upper - lower,
    }
    found = pd.DataFrame({key: each.stack() for key, each in measures.items()})
    found = found.rename_axis(["name", "tau"]).reset_index()
    found["kind"] = np.where(found.name.isin(list(slopes)), "matters", "useless")
    found["judged"] = found.name == judged
    found["least squares"] = np.nan
    if len(data) > data.shape[1]:
        ends = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit().conf_int()
        found["least squares"] = found.name.map(ends[1] - ends[0])
    return found


def family(design):
    if "confounders" in design:
        return "Confounders"
    if "het" not in design:
        return "Modest effects"
    return f"Study, {design.split('-')[0].replace('x', '×')}"


def coverage(run):
    """Coverage of the columns that matter and of one of them, false alarms, and width."""
    rows = run.rows(intervals, DESIGNS, 40)
    judged = by_case(rows[rows.judged], "tau").covers.mean().rename(family, level="case")
    judged, pooled = by_case(judged), rows.rename(family)
    covers = by_case(pooled, "kind").covers.mean()
    median = pooled[pooled.tau == 0.5].eval("ratio = width / `least squares`")
    columns = {
        "Coverage": covers.xs("matters", level="kind"),
        "Main column's (least)": beside(judged.mean(), judged.min()),
        "False alarms": 1 - covers.xs("useless", level="kind"),
        "Width": by_case(median).ratio.mean(),
    }
    return table("Design", columns), samples_in(rows, "name", "tau")


def widths(design, seed):
    data, _, judged = DESIGNS[design](seed)
    fits = {"default": all_terms(data, 0.5, seed), "focus": all_terms(data, 0.5, seed, judged)}
    return {name: np.ptp(res.conf_int().loc[judged].to_numpy()) for name, res in fits.items()}


def beside_focus(run):
    """The judged column's width at the median beside that under focus=, without least squares."""
    designs = [name for name in DESIGNS if re.match("200x250|150x300|100x100", name)]
    return run.means(widths, designs, 10).eval("ratio = default / focus")


PARTS = [coverage, beside_focus]
