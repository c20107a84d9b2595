"""Fitting a case of known quantiles, and finding what is wrong with its numbers.

Its intervals must cover, and must not be much wider than those of check-loss regression.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bqrss
from support.grid_cases import few_rows, may_withhold
from support.helpers import BRIEF
from support.peers import exact_fit, sandwich_sds
from support.truths import INTERCEPTS, MASS, TAUS

MOST_SDS = 4
TREATMENT = ["d", "C(d)[1]"]
PLAIN = 5  # in sds: an effect that no selection should miss
WIDEST = 2  # the most for a level's median sd, in those of check-loss regression
ROUNDING = 0.01  # of a line in a mass of ties, whose sds are all but 0; the errors' scale is 1
BRIEF_COPIES = 4


class Fault(NamedTuple):
    """A kind of fault, its size, and its description.

    The size of an "intercept", a "slope" or a "gap" is its error in the response's units. That of
    "uncovered", "significant" or "selected" is the share of the columns, and that of "share" or
    "centiles" the distance from the level. That of "too wide" is the ratio to the peer's sds, and
    that of "unbounded" the share of the rows beyond the level.
    """

    kind: str
    size: float
    text: str


def fit(world, data, seed, useless=(), recoded=False, brief=False):
    """Fit a world's formula and model to some of its rows, by the default run or a `brief` one."""
    terms, dependence = world.terms(useless, recoded), world.dependence
    formula = f"{world.case.response} ~ {terms}{dependence.ending}"
    arguments = dict(dependence.arguments)
    if world.model.holes:
        data = world.with_holes(data)
        arguments |= {"missing": "impute", "copies": BRIEF_COPIES if brief else None}
    model = bqrss.quantreg(formula, data, **arguments)
    options = world.model.arguments(terms) | (BRIEF if brief else {})
    posterior = None if world.model.endogenous else bqrss.LLLS(**options)
    return model.fit(TAUS, posterior=posterior, seed=seed, n_best=5, progress=False)


def against_truth(world, data, res):
    """Return the tidy frame of all terms, with each true coefficient, at the identified levels.

    `peer_sd` is that of check-loss regression. With under 3 rows a column, that is given only the
    columns that matter.
    """
    tidy, exog = res.full.tidy(), res.model.exog
    matters = world.matters(exog.columns)
    tidy["truth"] = np.concatenate([world.slopes(exog, tau) for tau in TAUS])
    tidy["matters"] = np.tile(matters, len(TAUS))
    tidy["covered"] = tidy.truth.between(tidy.lower - ROUNDING, tidy.upper + ROUNDING)
    given = exog.loc[:, matters] if few_rows(world.case) else exog
    sds = world.check_loss_sds(given, data) if given.shape[1] < len(given) else pd.DataFrame()
    tidy["peer_sd"] = sds.reindex(index=TAUS, columns=exog.columns).to_numpy(float).ravel()
    if world.case.errors == "mass at 0":  # in the mass the sds are all but 0
        tidy.loc[tidy.tau < MASS, "peer_sd"] = np.nan
    tidy["misled"] = _misled(world, data, given, tidy)
    withheld = tidy.coef.isna() & tidy.tau.map(lambda tau: may_withhold(world.case, tau))
    return tidy[tidy.tau.map(res.follow_up.identified) & ~withheld]


def _errors(tidy):
    return ((tidy.coef - tidy.truth).abs() - ROUNDING) / tidy.sd


def _misled(world, data, given, tidy):
    """Mark the far-off estimates at which check-loss regression on the same rows is as far off.

    Its sds are those of its own kernel sandwich, which needs 10 rows a column. The treatment is
    always looked at, since the gap between its groups is judged by sds of its own.
    """
    marks, x = pd.Series(False, tidy.index), given.to_numpy()
    y = (data.y - world.effects[data.g]).to_numpy()
    doubtful = tidy[(_errors(tidy) > MOST_SDS) | tidy.name.isin(TREATMENT)]
    for row in doubtful.itertuples() if len(x) >= 10 * x.shape[1] else ():
        if row.name in given and not few_rows(world.case) and np.isfinite(row.peer_sd):
            coef, j = exact_fit(x, y, row.tau), given.columns.get_loc(row.name)
            error = (coef[j] - row.truth) / sandwich_sds(x, y - x @ coef, row.tau)[j]
            marks[row.Index] = error * np.sign(row.coef - row.truth) > MOST_SDS
    return marks


def _uncovered(tidy):
    for tau, own in tidy[tidy.matters].groupby("tau"):
        if (count := int((~own.covered).sum())) > stats.binom.ppf(0.999, len(own), 0.05):
            text = f"{count} of {len(own)} intervals miss their effects at {tau}"
            yield Fault("uncovered", count / len(own), text)


def widths(world, tidy):
    """Return each level's median ratio of sds to the peer's, given what the peer is spared."""
    spared = world.dependence.effect * (1.0 if world.case.response == "y" else 1.5)
    spared *= 1.5 if world.model.holes else 1.0
    spared *= 2.0 if world.model.endogenous else 1.0
    rows, columns = world.case.shape
    if few_rows(world.case) and rows > columns:  # what the useless columns cost least squares
        spared *= rows / (rows - columns)
    return (tidy.sd / tidy.peer_sd / np.sqrt(spared)).groupby(tidy.tau).median().dropna()


def _too_wide(world, tidy):
    for tau, ratio in widths(world, tidy).items():
        if np.isinf(ratio):
            yield Fault("unbounded", min(tau, 1 - tau), f"most sds at {tau} are infinite")
        elif ratio > WIDEST:
            text = f"the sds at {tau} are {ratio:.2f} times those of check-loss regression"
            yield Fault("too wide", ratio, text)


def _changed_by_recoding(res, copy):
    """Compare the fitted quantiles, in their sds, and those sds. Both are means over the rows."""
    for tau in TAUS:
        ours, theirs = (
            each.full.coef_draws(tau).to_numpy() @ each.model.exog[:200].T.to_numpy()
            for each in (res, copy)
        )
        sds = ours.std(axis=0) + ROUNDING, theirs.std(axis=0) + ROUNDING
        shift = np.mean(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / sds[0])
        growth = np.exp(np.abs(np.log(sds[0] / sds[1])).mean())
        if shift > 0.2 or growth > 1.15:
            text = f"recoding moves tau = {tau} by {shift:.2f} sds, and its sds {growth:.2f} times"
            yield Fault("recoding", shift, text)


def _far_off(tidy):
    """Yield each level's largest errors among the estimates that are over MOST_SDS off."""
    judged = tidy[~tidy.misled]
    errors = (judged.coef - judged.truth).abs()[_errors(judged) > MOST_SDS]
    kinds = tidy.name.isin(INTERCEPTS).map({True: "intercept", False: "slope"})
    for (tau, kind), own in errors.groupby([tidy.tau, kinds]):
        row = tidy.loc[own.idxmax()]
        text = f"{row['name']} at {tau} is {row.coef:.2f} ({row.sd:.2f}), not {row.truth:.2f}"
        yield Fault(kind, own.max(), text)


def _significant(tidy):
    for tau, useless in tidy[~tidy.matters].groupby("tau"):
        count = int(((useless.lower > 0) | (useless.upper < 0)).sum())
        if count > max(stats.binom.ppf(0.999, len(useless), 0.05), 1):
            text = f"{count} of {len(useless)} useless columns are significant at {tau}"
            yield Fault("significant", count / len(useless), text)


def _tests_and_stability(res, tidy):
    """Useless columns are unstable, and a test of three of them does not reject at 0.001."""
    useless = tidy.name[~tidy.matters & tidy.name.str.fullmatch(r"x\d+")].unique()
    if len(useless) >= 3:
        levels = tidy.tau.unique()
        left_out = res.stability.mask(res.selected).loc[useless, levels]
        if (stability := left_out.mean(axis=None)) > 0.15:
            text = f"useless columns that are left out have a mean stability of {stability:.2f}"
            yield Fault("stable", stability, text)
        if (pvalue := res.full.wald_test(list(useless[-3:])).pvalue[levels].min()) < 0.001:
            text = f"three useless columns have a p-value of {pvalue:.2g}"
            yield Fault("rejected", stats.norm.isf(pvalue / 2), text)


def of_selection(res, tidy):
    """A constant term is in at all levels or at none. Plain effects are in, and few others."""
    terms = tidy.drop_duplicates("name").set_index("name")
    constant = terms.term.map(~res.roles.eval("spread | shape")).eq(True)
    selected = res.selected.loc[terms.index, tidy.dropna(subset="coef").tau.unique()]
    for name in selected.index[constant & (selected.nunique(axis=1) > 1)]:
        yield Fault("split", 1.0, f"{name} is not seen to vary, and yet is in at only some levels")
    plain = tidy[(np.fmin(tidy.truth.abs(), tidy.coef.abs()) - ROUNDING > PLAIN * tidy.sd)]
    for row in plain[plain.name.str.fullmatch(r"x\d+")].itertuples():
        if not selected.at[row.name, row.tau]:
            yield Fault("left out", abs(row.truth), f"{row.name} is left out at {row.tau}")
    useless = selected[~terms.matters & terms.index.str.fullmatch(r"x\d+")].any(axis=1)
    if useless.sum() > max(stats.binom.ppf(0.999, len(useless), 0.04), 1):
        text = f"{useless.sum()} of {len(useless)} useless columns are selected"
        yield Fault("selected", useless.mean(), text)


def _shares(world, res, new, levels):
    """A share may miss by 4 of the sds that the fit's own rows leave it, and by 0.03 more."""
    rows = world.case.shape[0] / world.dependence.effect
    for tau, line in res.full.predict(new).loc[:, levels].items():
        least, most = (np.mean(new.y <= line + edge) for edge in (-ROUNDING, ROUNDING))
        margin = 0.03 + 4 * np.sqrt(tau * (1 - tau) * (1 / rows + 1 / len(new)))
        if (miss := max(least - tau, tau - most)) > margin:
            text = f"the share of new rows under the line of {tau} is {most:.2f}"
            yield Fault("share", miss, text)


def _distributions(world, res, new, tidy):
    """Centiles have the margin of `_shares`. The gap between the groups of d has 4 sds."""
    rows = world.case.shape[0] / world.dependence.effect
    most = res.cdf(new, new.y).prob
    least = res.cdf(new, new.y - ROUNDING).prob if world.case.errors == "mass at 0" else most
    gaps = res.decompose("d").query("name == 'total'").set_index("tau")
    for tau in tidy.tau.unique():
        margin = 0.03 + 4 * np.sqrt(tau * (1 - tau) * (1 / rows + 1 / len(new)))
        share = np.mean(most <= tau)
        if (miss := max(share - tau, tau - np.mean(least <= tau))) > margin:
            text = f"the share of new rows with a centile under {tau} is {share:.2f}"
            yield Fault("centiles", miss, text)
        gap = new.groupby("d").y.quantile(tau).diff().iloc[1]
        sd = gaps.sd[tau] * np.sqrt(1 + world.case.shape[0] / len(new))  # the new rows' noise too
        of_d = tidy[(tidy.tau == tau) & tidy.name.isin(TREATMENT)]
        excused = of_d.misled.any()
        if (error := abs(gaps.coef[tau] - gap)) - ROUNDING > MOST_SDS * sd and not excused:
            text = f"the gap at {tau} is {gaps.coef[tau]:.2f} ({sd:.2f}), not {gap:.2f}"
            yield Fault("gap", error, text)


def faults_of(world, data, res, tidy, seed, brief):
    """Return what is wrong with a fit's numbers."""
    if tidy.empty:  # every level is rightly withheld
        return []
    new = world.new_rows()
    found = [*_far_off(tidy), *_uncovered(tidy), *_significant(tidy), *_too_wide(world, tidy)]
    found += _shares(world, res, new, tidy.tau.unique())
    if not world.model.endogenous:
        found += _distributions(world, res, new, tidy)
        found += of_selection(res, tidy)
    found += _tests_and_stability(res, tidy)
    if world.model.recoded:
        found += _changed_by_recoding(res, fit(world, data, seed, recoded=True, brief=brief))
    return found
