"""Coverage of 95% intervals under every combination of group effects and design.

Each cell's synthetic panels have the dependence that its formula and design are meant for.
"""

import itertools

import numpy as np

import bqrss
from common.coverage import against, sd_over_error
from common.runner import by_case, fit
from support.designs import people_in_states
from support.truths import TAUS

GROUPS = ("", "+ (1|id)", "| id")
DESIGNS = {
    "none": {},
    "cluster, as the groups": {"cluster": "id"},
    "cluster, wider": {"cluster": "state"},
    "weights": {"weights": "w"},
    "sampling weights": {"sampling_weights": "w"},
    "and strata": {"sampling_weights": "w", "strata": "stratum"},
}


def selected(data, rng):
    """Sample units, with a higher chance for the treated whose effect or error is positive."""
    favoured = (data.unit % 2 == 1) & (data.luck > 0)
    chance = np.where(favoured, 0.5, 0.17)
    chosen = rng.random(data.unit.max() + 1)[data.unit] < chance
    return data.assign(w=1 / chance, stratum=favoured)[chosen]


def counted(data, groups):
    """Round the response, and count the rows that are then alike."""
    columns = ["y", "x", "d", "id"] if groups else ["y", "x", "d"]
    return data.round({"y": 1}).value_counts(columns).rename("w").reset_index()


def measure(groups, design, seed):
    rng, options = np.random.default_rng(seed), DESIGNS[design]
    sampled = "sampling_weights" in options
    data, truth = people_in_states(groups, options.get("cluster"), 800 if sampled else 200, rng)
    if sampled:
        data = selected(data, rng)
    elif design == "weights":
        data = counted(data, groups)
    model = bqrss.quantreg(f"y ~ x + d {groups}", data, **options)
    return against(fit(model, TAUS, seed).full, truth)


def coverage(run):
    """Coverage for a covariate of the row, x, and for one of the cluster, d."""
    rows = run.rows(measure, itertools.product(GROUPS, DESIGNS), 20)
    table = by_case(rows, "name").covers.mean().unstack()
    table["worst level"] = by_case(by_case(rows, "name", "tau").covers.mean()).min()
    table = table.join(sd_over_error(rows, "name").unstack().add_suffix(": sd / RMSE"))
    table["converged"] = by_case(rows).converged.mean()
    return table, table.mean()


PARTS = [coverage]
