"""The ladder across the thresholds."""

from support.ladder import MOST_GROWTH, MOST_SHIFT, climb, steps


def measure(rung, case, seed):
    return {"rung": str(rung), "seed": seed} | climb(rung, case, seed)


def changes(run):
    """The steps that fail, and each rung's largest shift of a coefficient and growth of an sd."""
    rows = run.rows(measure, steps(), 1)
    failed = rows[(rows["shift"] > MOST_SHIFT) | (rows.growth > MOST_GROWTH)]
    largest = rows.groupby("rung", sort=False)[["shift", "growth"]].max()
    return f"{len(failed)} of {len(rows)} steps fail.", failed, largest


PARTS = [changes]
