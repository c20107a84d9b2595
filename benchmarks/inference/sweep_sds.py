"""The sds of `res.full` on the data sets of sweep.py, over those of check-loss regression.

The peer's sd is the interquartile range of 200 refits with exponential weights, over 1.349. Those
refits take hours, so --peer names a JSON file that keeps them. A level's ratio is the median over
its slopes. The bootstrap says nothing along a mass of ties, so such levels are counted apart.
"""

import argparse
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from support.peers import bootstrap_sds, exact_fit
from support.public_data import complete_rows

FOLDER = Path(__file__).parents[1]
TAUS = (0.1, 0.5, 0.9)
WIDEST, NARROWEST = 4, 1 / 3
MASS = 0.05  # the share of the rows that the check-loss line fits, beyond one for each column


def model_of(name, formula):
    return bqrss.quantreg(formula, complete_rows(*name.split("/"), formula)[1])


def peer_sds(name, formula):
    """Return each column's sds at the levels."""
    model, rng = model_of(name, formula), np.random.default_rng(0)
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    sds = np.transpose([bootstrap_sds(x, y, tau, rng) for tau in TAUS])
    return dict(zip(model.exog.columns, sds.tolist(), strict=True))


def along_a_mass(model, tau):
    """Say whether the check-loss line runs through many rows, as in ties or an exact identity."""
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    x, y = x / np.abs(x).max(axis=0), y / y.std()
    on_line = np.abs(y - x @ exact_fit(x, y, tau)) < 1e-7
    return bool(on_line.sum() - x.shape[1] > MASS * len(y))


def ratios(name, formula, peer):
    warnings.simplefilter("ignore")
    os.environ["BQRSS_NUM_THREADS"] = "1"
    model = model_of(name, formula)
    res = model.fit(TAUS, seed=0, n_best=1, progress=False)
    theirs = pd.DataFrame(peer, TAUS).T
    by_slope = (res.full.bse / theirs).drop(index="Intercept").dropna()
    columns = {
        "set": name,
        "tau": TAUS,
        "rows": res.nobs,
        "columns": len(res.params),
        "link": res.options["posterior"].link,
        "ratio": by_slope.median().to_numpy(),
        "widest": by_slope.max().to_numpy(),
        "mass": [along_a_mass(model, tau) for tau in TAUS],
    }
    return pd.DataFrame(columns)


def report(table):
    odd = (table.ratio > WIDEST) | (table.ratio < NARROWEST)
    print(table[odd].round(2).to_string(index=False))
    quartiles = table.ratio[~table.mass].quantile([0.25, 0.75])
    print(
        f"The median ratio is {table.ratio.median():.2f}. Outside masses of ties it is "
        f"{table.ratio[~table.mass].median():.2f}, with quartiles {quartiles[0.25]:.2f} and "
        f"{quartiles[0.75]:.2f}, and {(odd & ~table.mass).sum()} of {(~table.mass).sum()} levels "
        f"are over {WIDEST} or under a third."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all")
    parser.add_argument("--peer", type=Path, default=FOLDER / "out/sweep-sds.json")
    parser.add_argument("--out", type=Path, help="a CSV file for every level's figures")
    given = parser.parse_args()
    formulas = json.loads((FOLDER / "prediction/sweep.json").read_text(encoding="utf-8"))
    parallel = Parallel(-1, batch_size=1)
    if not given.peer.exists():
        found = parallel(delayed(peer_sds)(*each) for each in formulas.items())
        given.peer.parent.mkdir(exist_ok=True)
        given.peer.write_text(json.dumps(dict(zip(formulas, found, strict=True))), encoding="utf-8")
    peer = json.loads(given.peer.read_text(encoding="utf-8"))
    names = [name for name in given.names or formulas if name in peer]
    table = pd.concat(parallel(delayed(ratios)(name, formulas[name], peer[name]) for name in names))
    report(table)
    if given.out:
        table.to_csv(given.out, index=False)
