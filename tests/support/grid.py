"""The grid: every pair of options meets in some case, on data of known quantiles.

A case passes if it has none of the faults of `faults_of`, or is refused with the reason. A listed
case may have faults only if its data bring on a warning.
"""

import time
import warnings

import bqrss
from support.faults import against_truth, faults_of, fit, widths
from support.grid_cases import listed
from support.saving import changed_by_saving
from support.truths import World, refusal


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
