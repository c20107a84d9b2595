"""The ladder across the thresholds."""

import pandas as pd

from support.ladder import MOST_GROWTH, MOST_SHIFT, climb, steps


def measure(rung, case, seed):
    return {"rung": str(rung), "seed": seed} | climb(rung, case, seed)


def changes(run):
    """The largest shift of a coefficient and growth of an sd. Steps that fail are printed too."""
    rows = run.rows(measure, steps(), 1)
    failed = rows[(rows["shift"] > MOST_SHIFT) | (rows.growth > MOST_GROWTH)]
    if len(failed):
        print(failed.round(2).to_string())
    found = {
        "Steps": len(rows),
        "Largest shift, in sds": rows["shift"].max(),
        "Largest ratio of sds": rows.growth.max(),
    }
    return pd.DataFrame([found]).set_index("Steps")


PARTS = [changes]
