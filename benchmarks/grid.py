"""The grid of known truths."""

import pandas as pd

from support import grid
from support.grid_cases import cases, listed
from support.truths import FACTORS


def measure(case, seed):
    try:
        found = grid.run(case, seed) | {"res": None}
    except Exception as error:
        found = {"faults": [f"{type(error).__name__}: {error}"]}
    return {**case._asdict(), "seed": seed, "listed": bool(listed(case))} | found


def faults(run):
    """The faults, coverage and width by factor, and the coverage of the listed cases."""
    rows = run.rows(measure, cases(), 1)
    faulty, kept = rows[rows.faults.map(bool)], rows[~rows.listed]
    by_factor = {factor: kept.groupby(factor)[["coverage", "width"]].mean() for factor in FACTORS}
    return (
        f"{len(faulty)} of {len(rows)} fits have a fault.",
        *(f"{row.Index}; seed {row.seed}: {'; '.join(row.faults)}" for row in faulty.itertuples()),
        f"{rows.converged.eq(False).sum()} did not converge.",
        pd.concat({factor: table.rename(str) for factor, table in by_factor.items()}),
        rows[rows.listed].groupby("case").coverage.mean(),
    )


PARTS = [faults]
