"""Population effects and decompositions, where the formula or the treatment's model is wrong."""

import functools
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import gmean

import bqrss
from bqrss._questions import doubly_robust
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from support.designs import confounded, confounded_response
from support.peers import reweighted_effects, rif_shares
from support.public_data import dataset

LEVELS = (0.1, 0.5, 0.9)
DESIGNS = {"plain": {}, "clusters": {"cluster": "g"}, "weights": {"sampling_weights": "w"}}
PARTS_OF_A_GAP = ["total", "composition", "structure"]
WAGES = (
    "np.log(wage) ~ ethnicity + education + experience + I(experience**2) + smsa + region"
    " + parttime"
)


def short_fit(model, seed):
    return fit(model, LEVELS, seed, n_best=1, posterior=bqrss.LLLS(chains=2, draws=200))


@functools.cache
def truths(additive):
    """Return each variable's effect and each gap's parts, from two million rows."""
    data, found = confounded(additive, "plain", np.random.default_rng(0), 2_000_000), {}

    def quantiles(rows=slice(None), **changes):
        return np.quantile(confounded_response(data.assign(**changes), additive)[rows], LEVELS)

    for name in "sr":
        up, down = (quantiles(**{name: data[name] + step}) for step in (0.1, -0.1))
        found[name, "effect"] = (up - down) / 0.2
    for name in "tu":
        found[name, "effect"] = quantiles(**{name: 1}) - quantiles(**{name: 0})
        first, second = (quantiles(data[name] == level) for level in (0, 1))
        between = quantiles(data[name] == 1, **{name: 0})
        parts = second - first, between - first, second - between
        found |= {(name, part): each for part, each in zip(PARTS_OF_A_GAP, parts, strict=True)}
    return pd.concat({key: pd.Series(each, LEVELS) for key, each in found.items()})


def asked(res, names):
    effects = res.population_effects(list(names))
    tables = [effects.assign(variable=effects.name, name="effect")]
    tables += [res.decompose(name).assign(variable=name) for name in names if name in "tu"]
    return pd.concat(tables).set_index(["variable", "name", "tau"])


def by_the_formula(res):
    """Return the estimates without any correction, which is all that scarce rows allow."""
    with mock.patch.object(doubly_robust, "FEWEST_BEYOND_WEIGHTS", np.inf):
        found = asked(res, "ts").coef.unstack()
        found.loc["t", "structure"] = res.population_effects("t", among="t == 1").coef.to_numpy()
    found.loc["t", "total"] = found.loc["t", "composition"] + found.loc["t", "structure"]
    return found.stack()


def scored(formula, design, seed):
    additive = formula == "right"
    data = confounded(additive, design, np.random.default_rng([additive, seed, *design.encode()]))
    model = bqrss.quantreg("y ~ t + s + x + u + r + v", data, **DESIGNS[design])
    res = short_fit(model, seed)
    ours = asked(res, "tsur" if additive else "ts")
    truth = truths(additive).reindex(ours.index)
    found = {
        "covers": (ours.lower <= truth) & (truth <= ours.upper),
        "width": ours.upper - ours.lower,
        "bias": ours.coef - truth,
        "square": (ours.coef - truth) ** 2,
        "plain": (by_the_formula(res).reindex(ours.index) - truth) ** 2,
    }
    return pd.DataFrame(found).reset_index()


def what_is_wrong(case, variable):
    """The weights are right for t and s only, and u and r are asked of the right formula only."""
    if case.startswith("wrong"):
        return "The formula"
    return "Nothing" if variable in "ts" else "The weights"


def coverage(run):
    """Coverage and width, and the RMSE over that of the formula alone."""
    cases = [(formula, design) for formula in ("right", "wrong") for design in DESIGNS]
    rows = run.rows(scored, cases, 100)
    cells = by_case(rows, "variable", "name", "tau").mean()
    cells["sd_ratio"] = cells.width / 3.92 / np.sqrt(cells.square)
    cells["log_error_ratio"] = np.log(cells.square / cells.plain) / 2
    wrong = [what_is_wrong(case, variable) for case, variable, *_ in cells.index]
    groups = cells.groupby(np.array(wrong))
    columns = {
        "Coverage (least)": beside(groups.covers.mean(), groups.covers.min()),
        "Sd over error": groups.sd_ratio.agg(gmean),
        "Error over formula's": np.exp(groups.log_error_ratio.mean()),
    }
    return table("Misspecified", columns), samples_in(rows, "variable", "name", "tau")


@functools.cache
def wages():
    data = dataset("AER", "CPS1988")
    by_group = np.log(data.wage).groupby(data.ethnicity)
    quantiles = by_group.apply(lambda y: np.quantile(y, LEVELS, method="inverted_cdf"))
    return data, quantiles["cauc"] - quantiles["afam"]


def resampled(rows, seed):
    data, gap = wages()
    sample = data.sample(rows, replace=True, random_state=seed, ignore_index=True)
    parts = short_fit(bqrss.quantreg(WAGES, sample), seed).decompose("ethnicity")
    total = parts[parts.name == "total"]
    found = {
        "covers": (total.lower <= gap + 1e-9) & (gap - 1e-9 <= total.upper),
        "inside": (total.lower < total.coef) & (total.coef < total.upper),
        "width": total.upper - total.lower,
        "square": (total.coef - gap) ** 2,
    }
    return pd.DataFrame(found).assign(tau=total.tau)


def heaped_wages(run):
    """How often the total's interval holds the observed gap of CPS1988, in resamples of it."""
    return by_case(run.rows(resampled, [28_155], 60), "tau").mean().unstack()


def savings(run):
    """The effects of 401(k) eligibility on wealth, beside those of inverse-probability weights."""
    data, taus = dataset("wooldridge", "k401ksubs"), [0.1, 0.25, 0.5, 0.75, 0.9]
    res = fit(bqrss.quantreg("nettfa ~ e401k + inc + age + fsize + marr", data), taus)

    def peer(rows):
        columns = rows[["inc", "incsq", "age", "agesq", "fsize", "marr"]]
        return reweighted_effects(columns, rows.e401k, rows.nettfa, taus)

    again = [peer(data.sample(frac=1, replace=True, random_state=seed)) for seed in run.seeds(200)]
    return res.population_effects("e401k").assign(peer=peer(data), peer_sd=np.std(again, axis=0))


def shares(run):
    """The terms' shares of CPS1988's gap less a plain RIF regression's, in our standard errors."""
    data = (
        wages()[0]
        .eval("squared = experience**2")
        .assign(afam=lambda d: 1 * (d.ethnicity == "afam"))
    )
    data[["smsa", "parttime"]] = 1 * (data[["smsa", "parttime"]] == "yes")
    names = ["education", "experience", "squared", "smsa", "parttime"]
    res = short_fit(bqrss.quantreg("np.log(wage) ~ afam + " + " + ".join(names), data), 1)
    ours = res.decompose("afam", detail=True).set_index(["name", "tau"])
    peer = pd.DataFrame(rif_shares(data[names], data.afam, np.log(data.wage), LEVELS), LEVELS)
    return ((ours.coef - peer.unstack().rename_axis(["name", "tau"])) / ours.sd).dropna().unstack()


PARTS = [coverage, heaped_wages, savings, shares]
