"""The grid: every pair of the values of `truths.FACTORS` meets in some case, of known quantiles.

A case passes if it has none of the faults of `faults_of`, or is refused with the reason. Its
intervals must cover, and must not be much wider than those of check-loss regression. A case whose
data break an assumption is in LISTED, and may have faults only if those data bring on a warning.
"""

import argparse
import functools
import itertools
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bqrss
from common.peers import exact_fit, sandwich_sds
from truths import FACTORS, MASS, TAUS, Case, World, refusal

MOST_SDS = 4
UNSEEN = 3.5  # in the peer's sds: about the largest t statistic of 400 useless columns
WIDEST = 2  # the most for a level's median sd, in those of check-loss regression
# These values are placed last, a set at a time, which leaves the other cases as they are.
LATER = [{"lone", "recoded"}, {"two-way"}, {"impute"}, {"instruments"}]
ROUNDING = 0.01  # of a line in a mass of ties, whose sds are all but 0; the errors' scale is 1


class Listed(NamedTuple):
    """Cases whose data break an assumption, and the words of the warning that those data bring on.

    Without `words`, the effects are too small for any check to see, and a footnote says that such
    effects are shrunk. An estimate may then be off by up to UNSEEN of the peer's sds.
    """

    reason: str
    applies: Callable[[Case], bool]
    words: str = ""


def _few_rows(case):
    return case.shape[0] < 3 * case.shape[1]


LISTED = [
    Listed(
        "With under 3 rows a column, a third of the columns are too many to find",
        lambda case: _few_rows(case) and case.signal == "a third",
        "The data are not sparse",
    ),
    Listed(
        "A mass at 0 breaks the one shape, and few rows, groups or censoring keep it so",
        lambda case: (
            case.errors == "mass at 0"
            and (_few_rows(case) or "|" in case.dependence or case.response != "y")
        ),
        "one shape, which such a mass breaks",
    ),
    Listed(
        "Instruments need a continuous response",
        lambda case: (case.errors, case.model) == ("mass at 0", "instruments"),
        "needs a continuous response",
    ),
    Listed(
        "With 60 rows, an instrument's equations may have no solution at an outer level",
        lambda case: case.shape[0] < 100 and case.model == "instruments",
        "no line solves the equations exactly",
    ),
    Listed(
        "Among more columns than rows, ten effects of about one standard error cannot be found",
        lambda case: case.shape[0] < case.shape[1] and case.signal == "confounders",
    ),
    Listed(
        "With under 3 rows a column, a lone effect of about two standard errors is shrunk",
        lambda case: _few_rows(case) and case.signal == "lone",
    ),
    Listed(
        "Among more columns than rows, groups and censoring leave too few to find a slope",
        lambda case: (
            case.shape[0] < case.shape[1] and "|" in case.dependence and case.response != "y"
        ),
    ),
    Listed(
        "With under 3 rows a column, fixed effects and long tails, a treatment's effect on the "
        "spread alone is about one standard error, and is shrunk",
        lambda case: (
            _few_rows(case)
            and (case.errors, case.spread, case.dependence) == ("t(3)", "0/1", "| g")
        ),
    ),
    Listed(
        "With under 10 rows a column and long tails, a skewed column's effect on the spread alone "
        "is at the edge of what the rows show",
        lambda case: (
            case.shape[0] < 10 * case.shape[1]
            and case.spread == "log-normal"
            and case.errors in ("skewed", "t(3)")
            and case.signal != "3 columns"
        ),
    ),
]

# Cases that showed a limit stay in the grid, whether or not a pair needs them.
KEPT = [
    Case((150, 70), "t(3)", "0/1", "confounders", "| g", "recoded"),
    Case((60, 4), "normal", "log-normal", "3 columns", "weights=", "instruments"),
]

METHODS = {
    "summary": lambda res, new: str(res.summary()),
    "table": lambda res, new: res.table(vi=True).as_latex(),
    "tidy": lambda res, new: res.tidy(),
    "conf_int": lambda res, new: res.full.conf_int(simultaneous=True),
    "candidates": lambda res, new: res.candidates(0.5),
    "calibration": lambda res, new: res.calibration,
    "follow_up": lambda res, new: res.follow_up,
    "resid": lambda res, new: res.resid,
    "group_effects": lambda res, new: res.group_effects,
    "predict": lambda res, new: res.predict(new),
    "predict_bands": lambda res, new: res.predict_bands(new),
    "prediction_interval": lambda res, new: res.prediction_interval(new, 0.8),
    "evaluate": lambda res, new: res.evaluate(new),
    "marginal_effects": lambda res, new: res.full.marginal_effects("x1"),
    "t_test": lambda res, new: res.full.t_test("v + x1"),
    "missing_information": lambda res, new: res.missing_information,
    "stability": lambda res, new: res.stability,
    "pvalues": lambda res, new: res.full.pvalues,
    "wald_test": lambda res, new: res.full.wald_test("v, x1", jointly=True),
    "methods": lambda res, new: res.methods().as_text(),
    "difference": lambda res, new: res.difference(0.1, 0.9),
    "heterogeneity": lambda res, new: res.heterogeneity(),
    "cdf": lambda res, new: res.cdf(new),
    "simulate": lambda res, new: res.simulate(new, 2, seed=0),
    "population_effects": lambda res, new: res.population_effects(["d", "x1"]),
    "decompose": lambda res, new: res.decompose("d"),
    "project": lambda res, new: res.project("x1").params,
    "decide": lambda res, new: res.decide(0.75, n_best=1).full.params,
}


@functools.cache
def cases():
    """Return cases in which each pair of values meets, if it can in one that is checked in full.

    The pairs meet without censoring, and each value then meets each censored response.
    """

    def pairs(case):
        found = itertools.combinations(enumerate(case), 2)
        return {pair for pair in found if case.response in ("y", pair[1][1])}

    chosen, met = [], set()
    for stage in range(len(LATER) + 1):
        waiting = set().union(*LATER[stage:])
        factors = [[each for each in values if each not in waiting] for values in FACTORS.values()]
        every = [Case(*values) for values in itertools.product(*factors)]
        every = [every[k] for k in np.random.default_rng(0).permutation(len(every))]
        for kind in range(3):  # those that are plain, listed, and refused
            pool = {c: pairs(c) for c in every if kind == (2 if refusal(c) else bool(listed(c)))}
            pool = {case: own for case, own in pool.items() if not own <= met}
            while best := max(pool, key=lambda case: len(pool[case] - met), default=None):
                if pool[best] <= met:
                    break
                chosen.append(best)
                met |= pool[best]
    return chosen + [case for case in KEPT if case not in chosen]


def listed(case):
    """Return the entries of LISTED that hold a case."""
    return [each for each in LISTED if each.applies(case)]


def fit(world, data, seed, useless=(), recoded=False):
    """Fit a world's formula and model to some of its rows."""
    terms, dependence = world.terms(useless, recoded), world.dependence
    formula = f"{world.case.response} ~ {terms}{dependence.ending}"
    if world.model.holes:
        data = world.with_holes(data)
    missing = "impute" if world.model.holes else "drop"
    model = bqrss.quantreg(formula, data, missing=missing, **dict(dependence.arguments))
    posterior = None if world.model.endogenous else bqrss.LLLS(**world.model.arguments(terms))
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
    given = exog.loc[:, matters] if _few_rows(world.case) else exog
    sds = world.check_loss_sds(given, data) if given.shape[1] < len(given) else pd.DataFrame()
    tidy["peer_sd"] = sds.reindex(index=TAUS, columns=exog.columns).to_numpy(float).ravel()
    if world.case.errors == "mass at 0":  # in the mass the sds are all but 0
        tidy.loc[tidy.tau < MASS, "peer_sd"] = np.nan
    if any(not each.words for each in listed(world.case)):
        tidy = tidy.assign(unseen=(tidy.coef - tidy.truth).abs() < UNSEEN * tidy.peer_sd)
    else:
        tidy = tidy.assign(unseen=False)
    tidy["misled"] = _misled(world, data, given, tidy)
    return tidy[tidy.tau.map(res.follow_up.identified)]


def _errors(tidy):
    return ((tidy.coef - tidy.truth).abs() - ROUNDING) / tidy.sd


def _misled(world, data, given, tidy):
    """Mark the far-off estimates at which check-loss regression on the same rows is as far off.

    Its sds are those of its own kernel sandwich, which needs 10 rows a column.
    """
    marks, x = pd.Series(False, tidy.index), given.to_numpy()
    y = (data.y - world.effects[data.g]).to_numpy()
    for row in tidy[_errors(tidy) > MOST_SDS].itertuples() if len(x) >= 10 * x.shape[1] else ():
        if row.name in given and not _few_rows(world.case) and np.isfinite(row.peer_sd):
            coef, j = exact_fit(x, y, row.tau), given.columns.get_loc(row.name)
            error = (coef[j] - row.truth) / sandwich_sds(x, y - x @ coef, row.tau)[j]
            marks[row.Index] = error * np.sign(row.coef - row.truth) > MOST_SDS
    return marks


def _uncovered(tidy):
    for tau, own in tidy[tidy.matters & ~tidy.unseen].groupby("tau"):
        if (count := int((~own.covered).sum())) > stats.binom.ppf(0.999, len(own), 0.05):
            yield f"{count} of {len(own)} intervals miss their effects at {tau}"


def _widths(world, tidy):
    """Return each level's median ratio of sds to the peer's, given what the peer is spared."""
    spared = world.dependence.effect * (1.0 if world.case.response == "y" else 1.5)
    spared *= 1.5 if world.model.holes else 1.0
    spared *= 2.0 if world.model.endogenous else 1.0
    return (tidy.sd / tidy.peer_sd / np.sqrt(spared)).groupby(tidy.tau).median().dropna()


def _too_wide(world, tidy):
    for tau, ratio in _widths(world, tidy).items():
        if ratio > WIDEST:
            yield f"the sds at {tau} are {ratio:.2f} times those of check-loss regression"


def _changed_by_recoding(world, data, res, seed):
    """Compare the fitted quantiles, in their sds, and those sds. Both are means over the rows."""
    copy = fit(world, data, seed, recoded=True)
    for tau in TAUS:
        ours, theirs = (
            each.full.coef_draws(tau).to_numpy() @ each.model.exog[:200].T.to_numpy()
            for each in (res, copy)
        )
        sds = ours.std(axis=0) + ROUNDING, theirs.std(axis=0) + ROUNDING
        shift = np.mean(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / sds[0])
        growth = np.exp(np.abs(np.log(sds[0] / sds[1])).mean())
        if shift > 0.2 or growth > 1.15:
            yield f"recoding moves tau = {tau} by {shift:.2f} sds, and its sds {growth:.2f} times"


def _far_off(tidy):
    sds = _errors(tidy[~tidy.unseen & ~tidy.misled])
    if sds.max() > MOST_SDS:
        row = tidy.loc[sds.idxmax()]
        yield f"{row['name']} at {row.tau} is {row.coef:.2f} ({row.sd:.2f}), not {row.truth:.2f}"


def _significant(tidy):
    for tau, useless in tidy[~tidy.matters].groupby("tau"):
        count = int(((useless.lower > 0) | (useless.upper < 0)).sum())
        if count > max(stats.binom.ppf(0.999, len(useless), 0.05), 1):
            yield f"{count} of {len(useless)} useless columns are significant at {tau}"


def _tests_and_stability(res, tidy):
    """Useless columns are unstable, and a test of three of them does not reject at 0.001."""
    useless = tidy.name[~tidy.matters & tidy.name.str.fullmatch(r"x\d+")].unique()
    if len(useless) >= 3:
        levels = res.follow_up.identified
        left_out = res.stability.mask(res.selected).loc[useless, levels]
        if (stability := left_out.mean(axis=None)) > 0.15:
            yield f"useless columns that are left out have a mean stability of {stability:.2f}"
        if (pvalue := res.full.wald_test(list(useless[-3:])).pvalue[levels].min()) < 0.001:
            yield f"three useless columns have a p-value of {pvalue:.2g}"


def _shares(world, res, new):
    """A share may miss by 4 of the sds that the fit's own rows leave it, and by 0.03 more."""
    rows = world.case.shape[0] / world.dependence.effect
    for tau, line in res.full.predict(new).loc[:, res.follow_up.identified].items():
        least, most = (np.mean(new.y <= line + edge) for edge in (-ROUNDING, ROUNDING))
        margin = 0.03 + 4 * np.sqrt(tau * (1 - tau) * (1 / rows + 1 / len(new)))
        if least > tau + margin or most < tau - margin:
            yield f"the share of new rows under the line of {tau} is {most:.2f}"


def _distributions(world, res, new, tidy):
    """Centiles have the margin of `_shares`. The gap between the groups of d has 4 sds."""
    rows = world.case.shape[0] / world.dependence.effect
    most, least = (res.cdf(new, new.y + edge).prob for edge in (0, -ROUNDING))
    gaps = res.decompose("d").query("name == 'total'").set_index("tau")
    for tau in res.follow_up.query("identified").index:
        margin = 0.03 + 4 * np.sqrt(tau * (1 - tau) * (1 / rows + 1 / len(new)))
        if np.mean(most <= tau) > tau + margin or np.mean(least <= tau) < tau - margin:
            yield f"the share of new rows with a centile under {tau} is {np.mean(most <= tau):.2f}"
        gap = new.groupby("d").y.quantile(tau).diff().iloc[1]
        sd = gaps.sd[tau] * np.sqrt(1 + world.case.shape[0] / len(new))  # the new rows' noise too
        of_d = tidy[(tidy.tau == tau) & tidy.name.isin(["d", "C(d)[1]"])]
        excused = (of_d.misled | of_d.unseen).any()
        if abs(gaps.coef[tau] - gap) - ROUNDING > MOST_SDS * sd and not excused:
            yield f"the gap at {tau} is {gaps.coef[tau]:.2f} ({sd:.2f}), not {gap:.2f}"


def _answer(method, res, new):
    """Return a method's result, or the reason why instruments rule it out."""
    try:
        return method(res, new)
    except bqrss.BqrssError as error:
        if "no meaning with instruments" not in str(error):
            raise
        return str(error)


def _changed_by_saving(res, new):
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder) / "case.bqrss")
        loaded = bqrss.load(Path(folder) / "case.bqrss")
    for name, method in METHODS.items():
        before, after = (_answer(method, each, new) for each in (res, loaded))
        if not (before == after if isinstance(before, str) else before.equals(after)):
            yield f"{name} differs after loading"


def faults_of(world, data, res, tidy, seed):
    """Return what is wrong with a fit's numbers."""
    new = world.new_rows()
    found = [*_far_off(tidy), *_uncovered(tidy), *_significant(tidy), *_too_wide(world, tidy)]
    found += _shares(world, res, new)
    if not world.model.endogenous:
        found += _distributions(world, res, new, tidy)
    found += _tests_and_stability(res, tidy)
    if world.model.recoded:
        found += _changed_by_recoding(world, data, res, seed)
    return found


def run(case, seed, saving=True):
    """Return a case's faults, and the coverage and width of the coefficients that matter."""
    world, start = World(case, seed), time.perf_counter()
    data = world.sample()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bqrss.BqrssWarning)
        try:
            res = fit(world, data, seed)
        except bqrss.BqrssError as error:
            expected = refusal(case) is not None and refusal(case) in str(error)
            return {"faults": [] if expected else [f"refused: {error}"]}
        if refusal(case):
            return {"faults": ["not refused"]}
        seconds, tidy = time.perf_counter() - start, against_truth(world, data, res)
        warned = " ".join(str(each.message) for each in caught)
        faults = faults_of(world, data, res, tidy, seed)
        expected = [each.words for each in listed(case) if each.words]
        excused = faults if any(words in warned for words in expected) else []
        unsaved = list(_changed_by_saving(res, world.new_rows(20))) if saving else []
    return {
        "faults": unsaved if excused else faults + unsaved,
        "excused": excused,
        "warned": warned,
        "coverage": tidy.covered[tidy.matters].mean(),
        "width": _widths(world, tidy).mean(),
        "widest": _widths(world, tidy).max(),
        "converged": res.diagnostics.converged,
        "seconds": seconds,
    }


def attempt(case, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    try:
        found = run(case, seed, saving=False)
    except Exception as error:
        found = {"faults": [f"{type(error).__name__}: {error}"]}
    return {**case._asdict(), "case": str(case), "seed": seed, "listed": bool(listed(case))} | found


def report(table):
    for row in table[table.faults.map(bool)].itertuples():
        print(f"{row.case}; seed {row.seed}: {'; '.join(row.faults)}")
    kept = table[~table.listed]
    for factor in FACTORS:
        print(kept.groupby(factor)[["coverage", "width"]].mean().round(3).to_string())
    print(
        f"{table.faults.map(bool).sum()} of {len(table)} fits have a fault, and "
        f"{table.converged.eq(False).sum()} did not converge. Listed cases:"
    )
    print(table[table.listed].groupby("case").coverage.mean().round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="a pattern in the names of the cases to run")
    parser.add_argument("--unlisted", action="store_true", help="leave the listed cases out")
    parser.add_argument("--out", type=Path, help="a CSV file for every fit's figures")
    given = parser.parse_args()
    chosen = [case for case in cases() if re.search(given.only, str(case))]
    chosen = [case for case in chosen if not (given.unlisted and listed(case))]
    jobs = itertools.product(chosen, range(given.seeds))
    table = pd.DataFrame(Parallel(-1, batch_size=1)(delayed(attempt)(*job) for job in jobs))
    if given.out:
        table.to_csv(given.out)
    report(table)


if __name__ == "__main__":
    import grid  # so that the workers import these functions

    grid.main()
