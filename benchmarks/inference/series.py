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

import bqrss
from support.designs import SERIAL_ERRORS, serial_panel, series

TAUS = (0.1, 0.5, 0.9)
SLOPES = {"x": 0.0, "z": 0.5}


PANELS = {"panel": "", "panel, | unit": " | unit", "panel, (1|unit)": " + (1|unit)"}


def once(kind, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    rng = np.random.default_rng([seed, *kind.encode()])
    data = serial_panel(rng, bool(PANELS[kind])) if kind in PANELS else series(kind, rng)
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
    parser.add_argument("kinds", nargs="*", default=[*SERIAL_ERRORS, *PANELS])
    parser.add_argument("--replicates", type=int, default=200)
    given, table = parser.parse_args(), {}
    for kind in given.kinds:
        runs = Parallel(-1)(delayed(once)(kind, seed) for seed in range(given.replicates))
        table[kind] = pd.DataFrame(runs).mean()
    print(pd.DataFrame(table).T.round(3).to_string())
