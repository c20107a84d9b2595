"""The grid of known truths, at several seeds."""

import argparse
import itertools
import os
import re
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from support.grid import run
from support.grid_cases import cases, listed
from support.truths import FACTORS


def attempt(case, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    try:
        found = run(case, seed, saving=False)
    except Exception as error:
        found = {"faults": [f"{type(error).__name__}: {error}"]}
    return {**case._asdict(), "case": str(case), "seed": seed, "listed": bool(listed(case))} | found


def report(table):
    for row in table[table.faults.map(bool)].itertuples():
        print(f"{row.case}; seed {row.seed}: {'; '.join(row.faults)}")
    kept = table[~table.listed]
    for factor in FACTORS:
        print(kept.groupby(factor)[["coverage", "width"]].mean().round(3).to_string())
    print(
        f"{table.faults.map(bool).sum()} of {len(table)} fits have a fault, and "
        f"{table.converged.eq(False).sum()} did not converge. Listed cases:"
    )
    print(table[table.listed].groupby("case").coverage.mean().round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="a pattern in the names of the cases to run")
    parser.add_argument("--unlisted", action="store_true", help="leave the listed cases out")
    parser.add_argument("--out", type=Path, help="a CSV file for every fit's figures")
    given = parser.parse_args()
    chosen = [case for case in cases() if re.search(given.only, str(case))]
    chosen = [case for case in chosen if not (given.unlisted and listed(case))]
    jobs = itertools.product(chosen, range(given.seeds))
    table = pd.DataFrame(Parallel(-1, batch_size=1)(delayed(attempt)(*job) for job in jobs))
    if given.out:
        table.to_csv(given.out)
    report(table)
