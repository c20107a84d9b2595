"""Statements about all levels at once: simultaneous bands."""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from support import populations


def replicate(name, n, seed):
    warnings.simplefilter("ignore")
    model = bqrss.BayesQuantReg(*populations.sample(name, n, np.random.default_rng([1, n, seed])))
    res = model.fit(populations.TAUS, seed=seed, progress=False).full
    ends, truth = res.conf_int(simultaneous=True).to_numpy()[1:], populations.truth(name)[1:]
    held = ((ends[:, ::2] <= truth) & (truth <= ends[:, 1::2])).all(axis=1)
    return {
        "band holds d's curve": held[0],
        "band holds another curve": held[1:].mean(),
    }


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    rows = {
        case: pd.DataFrame(Parallel(-1)(delayed(replicate)(*case, r) for r in range(count))).mean()
        for case in [("location_scale", 500), ("top_gain", 500), ("top_gain", 2000)]
    }
    print(pd.DataFrame(rows).round(3).to_string())
