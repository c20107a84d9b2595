"""How often a lone modest effect among useless controls is found, beside check-loss regression.

A randomised treatment shifts y by 2.2 of the standard errors that check-loss regression has at the
median. That peer is given its true standard error, so its power is 0.59 but for chance. The data
are synthetic.
"""

import argparse
import functools
import itertools
import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from support.designs import STANDARD_ERRORS, Trial, trial
from support.peers import exact_fit

TAUS = (0.1, 0.25, 0.5, 0.75, 0.9)
_PILOTS = 400  # samples, from which the peer's standard error is taken


SETTINGS = [Trial(*each) for each in itertools.product((15, 50), ("normal", "skewed", "clustered"))]


def peer(data, tau=0.5):
    """Return the check-loss estimate of the treatment's effect."""
    x = np.column_stack([data.d, np.ones(len(data)), data.filter(like="x")])
    return exact_fit(x, data.y.to_numpy(), tau)[0]


@functools.cache
def standard_error(setting):
    rng = np.random.default_rng([1, *str(setting).encode()])
    return float(np.std([peer(trial(setting, 0.0, rng)) for _ in range(_PILOTS)]))


def replicate(setting, error, seed, prior="auto"):
    """Return what one sample shows at the median, and the share of false alarms at all levels."""
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    effect = STANDARD_ERRORS * error
    data = trial(setting, effect, np.random.default_rng([seed, *str(setting).encode()]))
    model = bqrss.quantreg("y ~ .", data, cluster="g" if "g" in data else None)
    res = model.fit(TAUS, posterior=bqrss.LLLS(prior=prior), seed=seed, n_best=1, progress=False)
    tidy = res.full.tidy().assign(found=lambda t: (t.lower > 0) | (t.upper < 0))
    treatment, useless = tidy[tidy.name == "d"], tidy[tidy.name.str.startswith("x")]
    median = treatment[treatment.tau == 0.5].iloc[0]
    return {
        "power": float(median.lower > 0),
        "peer's power": float(peer(data) > 1.96 * error),
        "estimate / truth": median.coef / effect,
        "sd / peer's": median.sd / error,
        "coverage": ((treatment.lower <= effect) & (effect <= treatment.upper)).mean(),
        "false alarms": useless.found.mean(),
    }


def on_one_core(*job):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    return replicate(*job)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--prior", default="auto")
    given = parser.parse_args()
    rows = {}
    with Parallel(-1) as parallel:
        errors = parallel(delayed(standard_error)(setting) for setting in SETTINGS)
        for setting, error in zip(SETTINGS, errors, strict=True):
            jobs = ((setting, error, seed, given.prior) for seed in range(given.replicates))
            rows[str(setting)] = pd.DataFrame(
                parallel(delayed(on_one_core)(*j) for j in jobs)
            ).mean()
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())
