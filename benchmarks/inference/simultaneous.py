"""Statements about all levels at once, on synthetic data."""

import numpy as np

import bqrss
from common.runner import fit
from support import populations

CASES = [("location_scale", 500), ("top_gain", 500), ("top_gain", 2000)]


def measure(name, rows, seed):
    y, x = populations.sample(name, rows, np.random.default_rng([1, rows, seed]))
    res = fit(bqrss.BayesQuantReg(y, x), populations.TAUS, seed).full
    ends, truth = res.conf_int(simultaneous=True).to_numpy()[1:], populations.truth(name)[1:]
    held = ((ends[:, ::2] <= truth) & (truth <= ends[:, 1::2])).all(axis=1)
    return {"the treatment": held[0], "another slope": held[1:].mean()}


def bands(run):
    """How often the simultaneous band holds a slope's whole curve."""
    return run.means(measure, CASES, 40)


PARTS = [bands]
