"""How often a lone modest effect among useless controls is found, beside check-loss regression.

A randomised treatment shifts y by 2.2 of the standard errors that check-loss regression has at the
median. That peer is given its true standard error, so its power is 0.59 but for chance. The data
are synthetic.
"""

import functools
import itertools

import numpy as np

import bqrss
from common.coverage import against
from common.pages import beside, figures, table
from common.runner import fit, samples_in
from support.designs import LEVELS, STANDARD_ERRORS, Trial, trial
from support.peers import exact_fit

PILOTS = 400  # samples, from which the peer's standard error is taken
TRIALS = [Trial(*each) for each in itertools.product((15, 50), ("normal", "skewed", "clustered"))]


def peer(data):
    """Return the check-loss estimate of the treatment's effect at the median."""
    x = np.column_stack([data.d, np.ones(len(data)), data.filter(like="x")])
    return exact_fit(x, data.y.to_numpy(), 0.5)[0]


@functools.cache
def standard_error(setting):
    rng = np.random.default_rng([1, *str(setting).encode()])
    return float(np.std([peer(trial(setting, 0.0, rng)) for _ in range(PILOTS)]))


def measure(setting, seed):
    error = standard_error(setting)
    effect = STANDARD_ERRORS * error
    data = trial(setting, effect, np.random.default_rng([seed, *str(setting).encode()]))
    model = bqrss.quantreg("y ~ .", data, cluster="g" if "g" in data else None)
    res = fit(model, LEVELS, seed, n_best=1).full
    treatment = against(res, {"d": effect}).set_index("tau")
    useless = against(res, dict.fromkeys(data.filter(like="x"), 0.0))
    return {
        "power": treatment.lower[0.5] > 0,
        "peer's power": peer(data) > 1.96 * error,
        "estimate / truth": treatment.coef[0.5] / effect,
        "sd / peer's": treatment.sd[0.5] / error,
        "coverage": treatment.covers.mean(),
        "false alarms": 1 - useless.covers.mean(),
    }


def power(run):
    """Power at the median, with coverage and false alarms at all levels."""
    rows = run.rows(measure, TRIALS, 200)
    errors = {str(each): each.errors.capitalize() for each in TRIALS}
    means = rows.rename(errors).groupby("case", sort=False).mean()
    means.loc["All"] = rows.mean()
    columns = {
        "Power (peer's)": beside(means["power"], means["peer's power"]),
        "False alarms": figures(means["false alarms"], 3),
        "Estimate over truth": means["estimate / truth"],
        "Coverage": means["coverage"],
        "Sd over peer's": means["sd / peer's"],
    }
    return table("Errors", columns), samples_in(rows)


PARTS = [power]
