"""The size and the power of wald_test, and the coverage of two-way clusters. Data are synthetic.

Three useless columns give the size, and three modest effects the power. The peer is the Wald test
of quantreg's anova.rq, which needs R.
"""

import numpy as np
import pandas as pd

import bqrss
from common import in_r
from common.coverage import against, sd_over_error
from common.runner import by_case, fit
from support.designs import three_and_three, two_way_panel
from support.truths import TAUS

FORMULA = "y ~ a1 + a2 + a3 + z1 + z2 + z3 + v"
TESTS = {"size": "z1, z2, z3", "power": "a1, a2, a3"}
KINDS = {
    "independent": {},
    "independent, skewed": {},
    "clustered": {"cluster": "g"},
    "serial": {"time": "t"},
}
ANOVA = """for (s in split(d, d$sample)) for (tau in c(0.1, 0.5, 0.9)) {
  all <- rq(y ~ a1 + a2 + a3 + z1 + z2 + z3 + v, tau, s)
  for (less in c(y ~ a1 + a2 + a3 + v, y ~ z1 + z2 + z3 + v))
    cat(anova(all, rq(less, tau, s))$table$pvalue, "")
}"""


def rejected(kind, seed):
    """Say which tests reject, at each level and jointly."""
    model = bqrss.quantreg(FORMULA, three_and_three(kind, seed), **KINDS[kind])
    full = fit(model, TAUS, seed, n_best=1).full
    found = {f"size of one, {tau}": full.pvalues.loc["z1", tau] < 0.05 for tau in TAUS}
    for name, restrictions in TESTS.items():
        tests = pd.concat(full.wald_test(restrictions, jointly) for jointly in (False, True))
        found |= {f"{name}, {tau}": pvalue < 0.05 for tau, pvalue in tests.pvalue.items()}
    return found


def of_peer(kind, seeds):
    """Return its size and power, and its power at critical values that give it the size 0.05."""
    data = pd.concat(three_and_three(kind, seed).assign(sample=seed) for seed in seeds)
    printed = np.array(in_r.printed(ANOVA, data, "quantreg"), float)
    null, modest = printed.reshape(-1, len(TAUS), 2).transpose(2, 0, 1)
    rejects = {"peer's size": null < 0.05, "peer's power": modest < 0.05}
    rejects["peer's power at its true size"] = modest < np.quantile(null, 0.05, axis=0)
    shares = pd.DataFrame({name: each.mean(axis=0) for name, each in rejects.items()}, TAUS)
    return shares.rename_axis(kind).T


def tests(run):
    """The shares of samples in which a test rejects at 0.05."""
    table = run.means(rejected, KINDS, 200)
    independent = [kind for kind in table.index if not KINDS[kind] and in_r.installed()]
    return table.T, *(of_peer(kind, run.seeds(200)) for kind in independent)


def covered(shared, cluster, seed):
    model = bqrss.quantreg("y ~ x + z", two_way_panel(seed, shared=shared), cluster=cluster)
    return against(fit(model, TAUS, seed, n_best=1).full, {"x": 1.0, "z": 0.0})


def two_way(run):
    """Coverage, by the share of the variance that each kind of shock has, and by the clusters."""
    both = ["firm", "year"]
    rows = run.rows(covered, [(0.25, both), (0.25, "firm"), (0.0, both)], 300)
    return pd.DataFrame({"covers": by_case(rows).covers.mean(), "sd / error": sd_over_error(rows)})


PARTS = [tests, two_way]
