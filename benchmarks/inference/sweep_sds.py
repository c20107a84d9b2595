"""The sds of `res.full` on the data sets of sweep.py, over those of check-loss regression.

The peer's sd is the interquartile range of 200 refits with exponential weights, over 1.349. Those
refits take hours, so a JSON file keeps them. A level's ratio is the median over its slopes. The
bootstrap says nothing along a mass of ties, so such levels are counted apart.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import bqrss
from common.runner import fit
from prediction.sweep import FORMULAS
from support.peers import bootstrap_sds, exact_fit
from support.public_data import complete_rows
from support.truths import TAUS

OPTIONS = {"--peer": "the JSON file of the peer's sds; by default sweep-sds.json in --out"}
WIDEST, NARROWEST = 4, 1 / 3
MASS = 0.05  # the share of the rows that the check-loss line fits, beyond one for each column


def model_of(name):
    return bqrss.quantreg(*complete_rows(*name.split("/"), FORMULAS[name]))


def peer_sds(name):
    model, rng = model_of(name), np.random.default_rng(0)
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    sds = np.transpose([bootstrap_sds(x, y, tau, rng) for tau in TAUS])
    return {"sds": dict(zip(model.exog.columns, sds.tolist(), strict=True))}


def along_a_mass(model, tau):
    """Say whether the check-loss line runs through many rows, as in ties or an exact identity."""
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    x, y = x / np.abs(x).max(axis=0), y / y.std()
    on_line = np.abs(y - x @ exact_fit(x, y, tau)) < 1e-7
    return bool(on_line.sum() - x.shape[1] > MASS * len(y))


def ratios(name, peer):
    model = model_of(name)
    ours = fit(model, TAUS, 0, n_best=1).full.bse
    by_slope = (ours / pd.DataFrame(peer, TAUS).T).drop(index="Intercept").dropna()
    found = {"tau": TAUS, "ratio": by_slope.median(), "widest": by_slope.max()}
    return pd.DataFrame(found).assign(mass=[along_a_mass(model, tau) for tau in TAUS])


def sds(run):
    """The levels that are far from the peer, and the ratios in all and outside masses of ties."""
    file = Path(run.options.peer or run.options.out / "sweep-sds.json")
    peer = json.loads(file.read_text("utf-8")) if file.exists() else {}
    if missing := [name for name in run.chosen(FORMULAS) if name not in peer]:
        peer |= run.rows(peer_sds, missing).sds.to_dict()
        file.write_text(json.dumps(peer), "utf-8")
    table = run.rows(lambda name: ratios(name, peer[name]), FORMULAS)
    spread = {"all": table.ratio.describe(), "outside masses": table.ratio[~table.mass].describe()}
    return table[~table.ratio.between(NARROWEST, WIDEST)], pd.DataFrame(spread)


PARTS = [sds]
