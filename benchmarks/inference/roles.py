"""The joint selection, beside the paper's rule at each quantile of the same posterior."""

import numpy as np
import pandas as pd

import bqrss
from common.pages import figures, table
from common.runner import fit, samples_in
from support.designs import ROLE_ERRORS, TAIL_STRETCH, planted_roles
from support.helpers import alone
from support.public_data import dataset

TAUS = [0.05, 0.25, 0.5, 0.75, 0.95]
WINDOW, STEP, DECAY = 500, 20, 0.94
SELECTIONS = {
    "a shift, in at all": "The shift, at every τ",
    "a spread, in its tails": "The spread, in the tails",
    "one tail, there": "The stretch, at 0.95",
    "useless": "A useless term",
}


def of_sample(errors, seed):
    res = fit(bqrss.quantreg("y ~ .", planted_roles(seed, errors)), TAUS, seed)
    varies, found = res.roles.eval("spread | shape"), []
    for rule, selected in {"together": res.selected, "alone": alone(res).selected[TAUS]}.items():
        shift = selected.loc["shift"]
        figures = {
            "a shift, in at all": shift.all(),
            "in at only some": shift.any() and not shift.all(),
            "a spread, in its tails": selected.loc["spread", [0.05, 0.95]].mean(),
            "one tail, there": selected.loc["tail", 0.95],
            "useless": selected.filter(regex=r"u\d", axis=0).mean(axis=None),
            "a shift, said to vary": varies["shift"] if rule == "together" else np.nan,
        }
        found.append({"rule": rule} | {name: float(value) for name, value in figures.items()})
    law = ROLE_ERRORS[errors]
    truth = TAIL_STRETCH * (law.ppf(0.95) - law.ppf(0.7))
    lower, upper = res.full.conf_int().loc["tail", 0.95]
    of_tail = {"estimate / truth": res.full.params.loc["tail", 0.95] / truth}
    return pd.DataFrame(found).assign(**of_tail, covered=float(lower <= truth <= upper))


def planted(run):
    """How often each kind of term is selected, and how the effect in one tail is estimated."""
    rows = run.rows(of_sample, list(ROLE_ERRORS), 100)
    means = rows.groupby("rule").mean()
    shares, joint = means[list(SELECTIONS)].rename(columns=SELECTIONS), means.loc["together"]
    columns = {
        "Jointly": figures(shares.loc["together"], 3),
        "By the paper's rule": figures(shares.loc["alone"], 3),
    }
    return (
        table("Selected", columns),
        f"The shift is wrongly said to vary in {joint['a shift, said to vary']:.1%} of samples.",
        f"At τ = 0.95, `res.full` finds {joint['estimate / truth']:.0%} of the stretch,",
        f"with coverage {joint['covered']:.2f}.",
        samples_in(rows, "rule"),
    )


def returns():
    """Return the DAX's daily returns, with their volatility and four returns of the day before."""
    daily = (
        100 * np.log(dataset("datasets", "EuStockMarkets")[["DAX", "SMI", "CAC", "FTSE"]]).diff()
    )
    volatility = np.sqrt((daily.DAX**2).ewm(alpha=1 - DECAY).mean())
    known = daily.assign(volatility=volatility).shift()
    return known.assign(y=daily.DAX).iloc[20:].reset_index(drop=True)


def of_window(start):
    data = returns()
    res = fit(bqrss.quantreg("y ~ .", data[start : start + WINDOW]), [0.01, 0.05], start)
    new, found = data[start + WINDOW : start + WINDOW + STEP], {}
    for name, each in {"all terms": res.full, "together": res, "alone": alone(res)}.items():
        breaches = each.predict(new)[[0.01, 0.05]].gt(new.y, axis=0).sum()
        found |= {f"{name}, {tau}": count for tau, count in breaches.items()}
    return found | {"days": len(new)}


def backtest(run):
    """The days on which the DAX fell under lines that were fitted to the 500 days before."""
    return run.rows(of_window, range(0, len(returns()) - WINDOW, STEP)).sum().to_frame("count")


PARTS = [planted, backtest]
