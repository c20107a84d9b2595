"""The grid's cases: every pair of the values of `truths.FACTORS` meets in one of them.

They stand in a file, so that a new option leaves the others as they are. Some are there because
they showed a limit. A case whose data break an assumption is in LISTED.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from support.helpers import DATA
from support.truths import DEPENDENCES, FACTORS, FURTHER_MODELS, MASS, Case, refusal


class Listed(NamedTuple):
    """Cases whose data break an assumption, and the words of the warning that those data bring on.

    If that warning comes, each kind of fault in `excuses` passes up to the size that it has there.
    """

    reason: str
    applies: Callable[[Case], bool]
    words: str
    excuses: Mapping[str, float]


def few_rows(case):
    """Say whether a case has under 3 rows a column."""
    return case.shape[0] < 3 * case.shape[1]


def may_withhold(case, tau):
    """Say whether a level may be withheld. The mass lies far under the other responses."""
    if case.errors != "mass at 0":
        return False
    worth = case.shape[0] / DEPENDENCES[case.dependence].effect
    if worth < 4 * case.shape[1] or case.response != "y" or case.dependence == "| g":
        return True
    if worth < 20 * case.shape[1] and case.model != "instruments":
        return tau <= 0.5  # where the chance of the mass is so unsure that it may reach
    return tau < MASS and ("|" in case.dependence or case.model == "instruments")


LISTED = [
    Listed(
        "Beside a mass, check-loss lines of 40 columns carry their noise into the selection",
        lambda case: case.errors == "mass at 0" and case.shape == (300, 40),
        "",
        {"selected": 0.25, "stable": 0.3},  # the stability shows that same noise
    ),
    Listed(
        "With 60 rows, an instrument may not bound the effect at an outer level",
        lambda case: case.shape[0] < 100 and case.model == "instruments",
        "The data do not bound",
        {"unbounded": 0.1, "too wide": 5},
    ),
    Listed(
        "Where an instrument says next to nothing, an interval that covers has next to no bounds",
        lambda case: case.model in FURTHER_MODELS,
        "The data do not bound",
        {"unbounded": 0.5, "too wide": 150},  # the peer needs no instrument
    ),
    Listed(
        "Among more columns than rows, fixed effects blur the sharp edge of skewed errors",
        lambda case: (
            case.shape[0] < case.shape[1] and (case.errors, case.dependence) == ("skewed", "| g")
        ),
        "",  # the intervals cover, so there is nothing to warn of
        # The peer sees more of that edge, since it is told which columns matter.
        {"too wide": 2.5},
    ),
    Listed(
        "A line of prediction takes 24 effects for known, which rest on 40 events",
        lambda case: (
            case.shape[0] < 100
            and (case.dependence, case.response) == ("(x1|g)", "Surv(time, event)")
        ),
        "",  # `cdf` and the bands allow for their doubt
        {"share": 0.22},
    ),
]


def listed(case):
    """Return the entries of LISTED that hold a case."""
    return [each for each in LISTED if each.applies(case)]


def cases():
    """Return the cases of the file."""
    return list(map(Case.named, (DATA / "grid-cases.txt").read_text("utf-8").splitlines()))


def _pairs(case):
    """The pairs meet without censoring, and each value then meets each censored response."""
    found = itertools.combinations(enumerate(case), 2)
    return {pair for pair in found if case.response in ("y", pair[1][1])}


def _leniency(case):
    return 2 if refusal(case) else int(bool(listed(case)))


def lacking(chosen):
    """Return further cases, with which each pair meets, if it can in one that is checked in full.

    Failing that it meets in a listed case, and failing that in one that is refused.
    """
    every = [Case(*values) for values in itertools.product(*FACTORS.values())]
    every = [every[k] for k in np.random.default_rng(0).permutation(len(every))]
    further = []
    for leniency in range(3):
        met = set().union(*(_pairs(c) for c in chosen + further if _leniency(c) <= leniency))
        unmet = {c: own for c in every if _leniency(c) == leniency and (own := _pairs(c) - met)}
        while unmet:
            further.append(max(unmet, key=lambda case: len(unmet[case])))
            added = unmet[further[-1]]
            unmet = {case: left for case, own in unmet.items() if (left := own - added)}
    return further
