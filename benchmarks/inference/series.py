"""Coverage, selection and the note on like neighbours, in synthetic series and panels.

y = 0.5 z + error. z and x are AR(0.9) series, and x has no effect. In the panel they are half
common to all units, and so are the errors, whose common part is AR(0.7).
"""

import argparse
import os
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import bqrss

TAUS = (0.1, 0.5, 0.9)
SLOPES = {"x": 0.0, "z": 0.5}
START = 100  # dates that are thrown away


def autoregressive(rng, shape, rho):
    shocks = rng.normal(size=(shape[0] + START, *shape[1:]))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[START:]


ERRORS = {
    "independent": lambda rng, n: rng.normal(size=n),
    "AR(0.7)": lambda rng, n: autoregressive(rng, (n,), 0.7),
    "overlapping": lambda rng, n: np.convolve(
        rng.normal(size=n + 11), np.full(12, 12**-0.5), "valid"
    ),
}
PANELS = {"panel": "", "panel, | unit": " | unit", "panel, (1|unit)": " + (1|unit)"}


def series(kind, rng, dates=400):
    x, z = autoregressive(rng, (dates, 2), 0.9).T
    y = 0.5 * z + ERRORS[kind](rng, dates)
    return pd.DataFrame({"date": np.arange(dates), "x": x, "z": z, "y": y})


def panel(rng, effects, units=40, dates=120):
    def half_common(common, own):
        parts = autoregressive(rng, (dates, 1), common), autoregressive(rng, (dates, units), own)
        return (sum(parts) / np.sqrt(2)).ravel()

    date, unit = np.divmod(np.arange(dates * units), units)
    x, z = half_common(0.9, 0.9), half_common(0.9, 0.9)
    y = 0.5 * z + half_common(0.7, 0.0) + effects * rng.normal(size=units)[unit]
    return pd.DataFrame({"date": date, "unit": unit, "x": x, "z": z, "y": y})


def once(kind, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    rng = np.random.default_rng([seed, *kind.encode()])
    data = panel(rng, bool(PANELS[kind])) if kind in PANELS else series(kind, rng)
    formula = "y ~ x + z" + PANELS.get(kind, "")
    plain, timed = (
        bqrss.quantreg(formula, data, time=time).fit(TAUS, seed=seed, progress=False)
        for time in (None, "date")
    )

    def covered(res):
        tidy = res.full.tidy().query("name != 'Intercept'")
        truth = tidy["name"].map(SLOPES)
        return truth.between(tidy.lower, tidy.upper).groupby(tidy.tau).mean()

    found = {**covered(timed), "without time=": covered(plain).mean()}
    found["x selected"] = timed.selected.loc["x"].mean()
    found["sd ratio"] = (timed.full.bse / plain.full.bse).mean(axis=None)
    found["note"] = "like residuals" in " ".join(str(plain.summary()).split())
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*ERRORS, *PANELS])
    parser.add_argument("--replicates", type=int, default=200)
    given, table = parser.parse_args(), {}
    for kind in given.kinds:
        runs = Parallel(-1)(delayed(once)(kind, seed) for seed in range(given.replicates))
        table[kind] = pd.DataFrame(runs).mean()
    print(pd.DataFrame(table).T.round(3).to_string())
