"""Ctrl-C at random moments of each kind of fit, in a child process; then the usual fit."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np

import bqrss

KINDS = ("dense", "wide", "groups", "search", "compile")
TAUS = (0.25, 0.75)


def model_of(kind):
    data = bqrss.datasets.simulate(*{"wide": (100, 400)}.get(kind, (400, 6)), seed=0).data
    if kind == "groups":
        return bqrss.quantreg("y ~ . + (1|g)", data.assign(g=np.arange(400) // 5))
    return bqrss.quantreg("y ~ .", data)


def usual(kind):
    """Return the coefficients of a short fit."""
    res = model_of(kind).fit(TAUS, posterior=bqrss.LLLS(draws=20), seed=1, n_best=1)
    return res.full.params.to_numpy().tolist()


def endless(kind):
    """Return a fit that outlasts any interrupt."""
    if kind != "search":
        model = model_of(kind)
        return lambda: model.fit(TAUS, posterior=bqrss.LLLS(warmup=10**5))
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 60))
    coef = rng.normal(1, 0.01, (40, 60))  # every subset of a size fits about as well
    model = bqrss.BayesQuantReg(x.sum(axis=1), x)
    draws = bqrss.Draws.from_location_scale(coef @ x.T, 1.0)
    return lambda: model.fit(np.linspace(0.1, 0.9, 9), posterior=draws, n_best=2000)


def child(kind, count):
    """Print the seconds from each interrupt to its KeyboardInterrupt, and the next fit."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    fit, sent, waits = endless(kind), [], []
    if kind != "compile":
        usual(kind)

    def interrupt():
        sent.append(time.perf_counter())
        signal.raise_signal(signal.SIGINT)

    for moment in np.random.default_rng(0).uniform(0.02, 2 if kind == "compile" else 0.8, count):
        try:
            threading.Timer(moment, interrupt).start()
            fit()
        except KeyboardInterrupt:
            waits.append(time.perf_counter() - sent[-1])
    print(json.dumps({"waits": waits, "next": usual(kind)}))


def interrupted(kind, threads, count):
    """Return the waits, and whether the next fit in that process was the usual one."""
    settings = {"BQRSS_NUM_THREADS": str(threads)}
    with tempfile.TemporaryDirectory() as empty:
        if kind == "compile":
            settings["NUMBA_CACHE_DIR"] = empty
        command = [sys.executable, "-m", "support.interrupts", kind, str(count)]
        printed = subprocess.check_output(
            command, env=os.environ | settings, cwd=Path(__file__).parents[1], timeout=300
        )
    found = json.loads(printed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return found["waits"], np.allclose(found["next"], usual(kind), atol=1e-5)


if __name__ == "__main__":
    child(sys.argv[1], int(sys.argv[2]))
