"""The grid: every pair of options meets in some case, on data of known quantiles.

A case passes if it has none of the faults of `faults_of`, or is refused with the reason. A listed
case may have faults only if its data bring on a warning.
"""

import argparse
import itertools
import os
import re
import time
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import bqrss
from common.faults import against_truth, faults_of, fit, widths
from common.grid_cases import cases, listed
from common.saving import changed_by_saving
from truths import FACTORS, World, refusal


def run(case, seed, saving=True):
    """Return a case's faults, and the coverage and width of the coefficients that matter."""
    world, start = World(case, seed), time.perf_counter()
    data = world.sample()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bqrss.BqrssWarning)
        try:
            res = fit(world, data, seed)
        except bqrss.BqrssError as error:
            expected = refusal(case) is not None and refusal(case) in str(error)
            return {"faults": [] if expected else [f"refused: {error}"]}
        if refusal(case):
            return {"faults": ["not refused"]}
        seconds, tidy = time.perf_counter() - start, against_truth(world, data, res)
        warned = " ".join(str(each.message) for each in caught)
        faults = faults_of(world, data, res, tidy, seed)
        expected = [each.words for each in listed(case) if each.words]
        excused = faults if any(words in warned for words in expected) else []
        unsaved = list(changed_by_saving(res, world.new_rows(20))) if saving else []
    return {
        "faults": unsaved if excused else faults + unsaved,
        "excused": excused,
        "warned": warned,
        "coverage": tidy.covered[tidy.matters].mean(),
        "width": widths(world, tidy).mean(),
        "widest": widths(world, tidy).max(),
        "converged": res.diagnostics.converged,
        "seconds": seconds,
    }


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


if __name__ == "__main__":
    import grid  # so that the workers import these functions

    grid.main()
