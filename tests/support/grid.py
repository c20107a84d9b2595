"""The grid: every pair of options meets in some case, on data of known quantiles.

A case passes if it has none of the faults of `faults_of`, or is refused with the reason. A listed
case whose data bring on its warning may have the faults that its entry names, up to their bounds.
"""

import time
import warnings

import bqrss
from support.faults import against_truth, faults_of, fit, widths
from support.grid_cases import listed
from support.truths import World, refusal


def is_excused(fault, case, warned):
    """Say whether an entry of the case whose warning came names this fault, and allows its size."""
    entries = [each for each in listed(case) if each.words in warned and fault.kind in each.excuses]
    return any(fault.size <= each.excuses[fault.kind] for each in entries)


def run(case, seed, brief=False):
    """Return a case's fit, its faults, and the coverage and width of the effects that matter."""
    world, start = World(case, seed), time.perf_counter()
    data = world.sample()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bqrss.BqrssWarning)
        try:
            res = fit(world, data, seed, brief=brief)
        except bqrss.BqrssError as error:
            expected = refusal(case) is not None and refusal(case) in str(error)
            return {"faults": [] if expected else [f"refused: {error}"]}
        if refusal(case):
            return {"faults": ["not refused"]}
        seconds, tidy = time.perf_counter() - start, against_truth(world, data, res)
        warned = " ".join(str(each.message) for each in caught)
        faults = faults_of(world, data, res, tidy, seed, brief)
    excused = [each for each in faults if is_excused(each, case, warned)]
    return {
        "faults": [each.text for each in faults if each not in excused],
        "excused": excused,
        "warned": warned,
        "coverage": tidy.covered[tidy.matters].mean(),
        "width": widths(world, tidy).mean(),
        "widest": widths(world, tidy).max(),
        "converged": res.diagnostics.converged,
        "seconds": seconds,
        "res": res,
    }
