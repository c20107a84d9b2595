"""The ladder across the thresholds, at several seeds."""

import argparse
import os
import re

import pandas as pd
from joblib import Parallel, delayed

from support.ladder import MOST_GROWTH, MOST_SHIFT, climb, steps


def attempt(rung, case, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    kind = ", ".join(case[1:-1])
    return {"rung": str(rung), "kind": kind, "seed": seed} | climb(rung, case, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="a pattern in the names of the rungs to run")
    given = parser.parse_args()
    chosen = [step for step in steps() if re.search(given.only, str(step[0]))]
    jobs = (delayed(attempt)(*step, seed) for step in chosen for seed in range(given.seeds))
    table = pd.DataFrame(Parallel(-1, batch_size=1)(jobs))
    failed = (table["shift"] > MOST_SHIFT) | (table.growth > MOST_GROWTH)
    print(table[failed].round(2).to_string(index=False))
    print(table.groupby("rung", sort=False)[["shift", "growth"]].max().round(2).to_string())
    print(f"{failed.sum()} of {len(table)} steps fail.")
