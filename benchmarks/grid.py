"""The grid of known truths."""

import numpy as np
import pandas as pd

from common.pages import span, table
from support import grid
from support.grid_cases import cases, listed
from support.truths import FACTORS


def measure(case, seed):
    try:
        found = grid.run(case, seed)
    except Exception as error:
        found = {"faults": [f"{type(error).__name__}: {error}"]}
    return {
        **{factor: str(value) for factor, value in case._asdict().items()},
        "seed": seed,
        "listed": bool(listed(case)),
        "faults": "; ".join(found["faults"]) or None,
        **{name: found.get(name, np.nan) for name in ("coverage", "width", "converged")},
    }


def faults(run):
    """The ranges of coverage and width over each factor's values. The faults are printed too."""
    rows = run.rows(measure, cases(), 1)
    faulty, fitted = rows[rows.faults.notna()], rows[rows.coverage.notna()]
    for row in faulty.itertuples():
        print(f"{row.Index}; seed {row.seed}: {row.faults}")
    usual = fitted[~fitted.listed]
    spans = {
        factor.capitalize(): usual.groupby(factor)[["coverage", "width"]].mean().apply(span)
        for factor in FACTORS
    }
    found = pd.DataFrame(spans).T
    return (
        table("Factor", {"Coverage": found.coverage, "Sd over peer's": found.width}),
        f"Of {len(fitted)} fits, {fitted.listed.sum()} are exceptions, {len(faulty)} fail,",
        f"and {fitted.converged.eq(False).sum()} do not converge.",
    )


PARTS = [faults]
