"""Coverage of 95% intervals under every combination of group effects and design.

The synthetic panels have 40 states of 5 people with 6 rows. x is a 0/1 covariate of the row, which
also widens the errors. d is given to whole clusters, and under fixed effects in the later rows
alone. Each cell's data have the dependence that its formula and design are meant for.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bqrss

TAUS = (0.1, 0.5, 0.9)
GROUPS = ("", "+ (1|id)", "| id")
DESIGNS = {
    "none": {},
    "cluster, as the groups": {"cluster": "id"},
    "cluster, wider": {"cluster": "state"},
    "weights": {"weights": "w"},
    "sampling weights": {"sampling_weights": "w"},
    "and strata": {"sampling_weights": "w", "strata": "stratum"},
}
PERSON, STATE, PERIOD = 0.7, 0.7, 0.3  # the sds of what people, states and their periods share


def population(groups, cluster, people, rng):
    """Return the rows, and the variance of what they share beyond the formula's effects."""
    data = pd.DataFrame({"id": np.repeat(np.arange(people), 6), "t": np.tile(np.arange(6), people)})
    data["state"], later = data.id // 5, data.t // 3
    unit = data[cluster] if cluster else data.id if groups else data.index.to_series()
    data["x"] = rng.integers(2, size=len(data))
    data["d"] = unit % 2 * (later if groups == "| id" else 1)
    sds = PERSON * bool(groups or cluster), STATE * (cluster == "state"), PERIOD * bool(cluster)
    shared = [
        sd * rng.normal(size=codes.max() + 1)[codes]
        for sd, codes in zip(sds, (data.id, data.state, 2 * unit + later), strict=True)
    ]
    errors = (1 + 0.3 * data.x) * rng.normal(size=len(data))
    data["y"] = data.x + 0.5 * data.d + sum(shared) + errors
    data["unit"], data["luck"] = unit, shared[0] if groups else errors
    return data, sds[2] ** 2 / 2 if groups else np.sum(np.square(sds))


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


def replicate(groups, design, seed):
    warnings.simplefilter("ignore")
    rng, options = np.random.default_rng(seed), DESIGNS[design]
    sampled = "sampling_weights" in options
    data, variance = population(groups, options.get("cluster"), 800 if sampled else 200, rng)
    data = (
        selected(data, rng) if sampled else counted(data, groups) if design == "weights" else data
    )
    model = bqrss.quantreg(f"y ~ x + d {groups}", data, **options)
    res = model.fit(TAUS, seed=seed, progress=False).full
    widening = np.sqrt(1.3**2 + variance) - np.sqrt(1 + variance)
    truth = np.array([1 + widening * stats.norm.ppf(TAUS), np.full(3, 0.5)])
    ends = res.conf_int().to_numpy()[1:]
    hits = (ends[:, ::2] <= truth) & (truth <= ends[:, 1::2])
    return (
        hits,
        res.params.to_numpy()[1:] - truth,
        res.bse.to_numpy()[1:],
        res.diagnostics.converged,
    )


def cell(groups, design, replicates):
    found = Parallel(-1)(delayed(replicate)(groups, design, r) for r in range(replicates))
    hits, errors, sds, converged = map(np.array, zip(*found, strict=True))
    ratios = np.sqrt((sds**2).mean(axis=(0, 2)) / (errors**2).mean(axis=(0, 2)))
    return {
        **dict(zip("xd", hits.mean(axis=(0, 2)), strict=True)),
        "worst level": hits.mean(axis=0).min(),
        **dict(zip(("x: sd / RMSE", "d: sd / RMSE"), ratios, strict=True)),
        "converged": converged.mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    replicates = parser.parse_args().replicates
    cells = itertools.product(GROUPS, DESIGNS)
    table = pd.DataFrame({each: cell(*each, replicates) for each in cells}).T
    print(table.round(3).to_string(), table.mean().round(3).to_string(), sep="\n\n")
