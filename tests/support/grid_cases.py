"""The grid's cases: every pair of the values of `truths.FACTORS` meets in one of them.

A case whose data break an assumption is in LISTED.
"""

import collections
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from support.truths import FACTORS, Case, refusal

# These values are placed last, a set at a time, which leaves the other cases as they are.
LATER = [{"lone", "recoded"}, {"two-way"}, {"impute"}, {"instruments"}]


class Listed(NamedTuple):
    """Cases whose data break an assumption, and the words of the warning that those data bring on.

    Without `words`, the effects are too small for any check to see, and a footnote says that such
    effects are shrunk. An estimate may then be off by up to UNSEEN of the peer's sds.
    """

    reason: str
    applies: Callable[[Case], bool]
    words: str = ""


def few_rows(case):
    """Say whether a case has under 3 rows a column."""
    return case.shape[0] < 3 * case.shape[1]


LISTED = [
    Listed(
        "With under 3 rows a column, a third of the columns are too many to find",
        lambda case: few_rows(case) and case.signal == "a third",
        "The data are not sparse",
    ),
    Listed(
        "A mass at 0 breaks the one shape, and few rows, groups or censoring keep it so",
        lambda case: (
            case.errors == "mass at 0"
            and (few_rows(case) or "|" in case.dependence or case.response != "y")
        ),
        "one shape, which such a mass breaks",
    ),
    Listed(
        "Instruments need a continuous response",
        lambda case: (case.errors, case.model) == ("mass at 0", "instruments"),
        "needs a continuous response",
    ),
    Listed(
        "With 60 rows, an instrument's equations may have no solution at an outer level",
        lambda case: case.shape[0] < 100 and case.model == "instruments",
        "no line solves the equations exactly",
    ),
    Listed(
        "Among more columns than rows, ten effects of about one standard error cannot be found",
        lambda case: case.shape[0] < case.shape[1] and case.signal == "confounders",
    ),
    Listed(
        "With under 3 rows a column, a lone effect of about two standard errors is shrunk",
        lambda case: few_rows(case) and case.signal == "lone",
    ),
    Listed(
        "Among more columns than rows, groups and censoring leave too few to find a slope",
        lambda case: (
            case.shape[0] < case.shape[1] and "|" in case.dependence and case.response != "y"
        ),
    ),
    Listed(
        "With under 3 rows a column, fixed effects and long tails, a treatment's effect on the "
        "spread alone is about one standard error, and is shrunk",
        lambda case: (
            few_rows(case) and (case.errors, case.spread, case.dependence) == ("t(3)", "0/1", "| g")
        ),
    ),
    Listed(
        "With under 10 rows a column and long tails, a skewed column's effect on the spread alone "
        "is at the edge of what the rows show",
        lambda case: (
            case.shape[0] < 10 * case.shape[1]
            and case.spread == "log-normal"
            and case.errors in ("skewed", "t(3)")
            and case.signal != "3 columns"
        ),
    ),
]

# Cases that showed a limit stay in the grid, whether or not a pair needs them.
KEPT = [
    Case((150, 70), "t(3)", "0/1", "confounders", "| g", "recoded"),
    Case((60, 4), "normal", "log-normal", "3 columns", "weights=", "instruments"),
]


@functools.cache
def cases():
    """Return cases in which each pair of values meets, if it can in one that is checked in full.

    The pairs meet without censoring, and each value then meets each censored response.
    """
    bits = collections.defaultdict(lambda: 1 << len(bits))

    @functools.cache
    def pairs(case):
        """Return a case's pairs of values as the bits of a number, which is quicker than a set."""
        found = itertools.combinations(enumerate(case), 2)
        return sum(bits[pair] for pair in found if case.response in ("y", pair[1][1]))

    @functools.cache
    def kind(case):
        return 2 if refusal(case) else bool(listed(case))

    chosen, met = [], 0
    for stage in range(len(LATER) + 1):
        waiting = set().union(*LATER[stage:])
        factors = [[each for each in values if each not in waiting] for values in FACTORS.values()]
        every = [Case(*values) for values in itertools.product(*factors)]
        every = [every[k] for k in np.random.default_rng(0).permutation(len(every))]
        for wanted in range(3):  # those that are plain, listed, and refused
            unmet = {case: pairs(case) for case in every if kind(case) == wanted}
            while unmet := {case: own & ~met for case, own in unmet.items() if own & ~met}:
                chosen.append(max(unmet.items(), key=lambda item: item[1].bit_count())[0])
                met |= pairs(chosen[-1])
    return chosen + [case for case in KEPT if case not in chosen]


def listed(case):
    """Return the entries of LISTED that hold a case."""
    return [each for each in LISTED if each.applies(case)]
