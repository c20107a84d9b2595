"""Seconds of large panels with skewed errors, beside lme4 and quantreg's sparse rq."""

import subprocess

import numpy as np
import pandas as pd

from common import in_r
from common.pages import beside, figures, table
from common.timing import alone
from support.public_data import TAUS

TERMS = {
    "fixed": "| g",
    "random": "+ (1|g)",
    "two fixed": "| g + year",
    "slopes": "+ (1 + x|g)",
}
LABELS = {
    "fixed": "Fixed",
    "random": "Random",
    "two fixed": "Two-way fixed",
    "slopes": "Random slopes",
}
PATIENCE = 60  # seconds for a peer
# The peers give estimates alone: lme4 those of the mean, and rq those of the seven quantiles.
_SPARSE = """dummies <- function(codes) new("matrix.csr", ra = rep(1, nrow(d)),
        ja = as.integer(codes + 1), ia = 1:(nrow(d) + 1L),
        dimension = as.integer(c(nrow(d), max(codes) + 1)))
    x <- cbind(as.matrix.csr(as.matrix(d[c("x", "z", "d")])), {dummies})
    room <- list(tmpmax = 100 * ncol(x), nnzlmax = 100 * ncol(x), nsubmax = 100 * ncol(x))
    for (tau in c({taus})) cat(rq.fit.sfn(x, d$y, tau, control = room)$ierr, "")"""
DUMMIES = {"fixed": "dummies(d$g)", "two fixed": "dummies(d$g), dummies(d$year)[, 2:30]"}


def panel(case, rows):
    """Return synthetic units seen for 10 of 30 years, with the effects that a case fits."""
    rng, units = np.random.default_rng(0), rows // 10
    g = np.repeat(np.arange(units), 10)
    year = rng.integers(21, size=units)[g] + np.arange(rows) % 10
    x, z, d = rng.uniform(0, 2, rows), rng.normal(size=rows), rng.integers(2, size=rows)
    errors = (rng.chisquare(4, rows) - 4) / 8**0.5
    y = x + 0.5 * z + 0.3 * d + rng.normal(size=units)[g] + (1 + 0.3 * x) * errors
    y += (case == "two fixed") * rng.normal(0, 0.5, 30)[year]
    y += (case == "slopes") * rng.normal(0, 0.5, units)[g] * x
    data = pd.DataFrame({"y": y, "x": x, "z": z, "d": d, "g": g, "year": year})
    return f"y ~ x + z + d {TERMS[case]}", data


def of_peer(case, rows):
    formula, data = panel(case, rows)
    package, code = "lme4", f"lmer({formula}, d)"
    if case in DUMMIES:
        package = "quantreg"
        code = _SPARSE.format(dummies=DUMMIES[case], taus=", ".join(map(str, TAUS)))
    script = f"cat(system.time({{{code}}})[3])"
    try:
        *codes, seconds = in_r.printed(script, data, package, patience=PATIENCE + in_r.START_UP)
    except subprocess.TimeoutExpired:
        codes, seconds = [], np.inf
    if set(codes) - {"0"}:
        print(f"In the case {case!r}, rq gave the error codes {' '.join(codes)}.")
    return {"peer": package, "peer's seconds": float(seconds), "rq's error codes": " ".join(codes)}


def timed(run, rows, peers):
    def measure(case):
        return alone(panel, case, rows) | (of_peer(case, rows) if peers else {})

    return run.rows(measure, list(TERMS), timed=True)


def panels(run):
    """100,000 rows in groups of 10."""
    rows = timed(run, 100_000, in_r.installed()).rename(LABELS)
    peer = rows.get("peer's seconds", pd.Series(dtype=float))
    seconds = beside(rows.seconds, peer, 1).str.replace("inf", f"over {PATIENCE}")
    columns = {"Seconds (peer's)": seconds, "Peak GB": figures(rows["peak GB"], 1)}
    return (
        table("Effects", columns),
        f"{rows.converged.sum()} of {len(rows)} fits converge.",
        run.builds(lambda: in_r.build("quantreg", "lme4")),
    )


def million(run):
    """A million rows in groups of 10."""
    return timed(run, 1_000_000, peers=False)


PARTS = [panels, million]
