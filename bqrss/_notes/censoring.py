"""What a fit must say of a censored response."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._design.formula import censored_calls
from .._design.response.observed import Response
from .._shared.errors import BqrssWarning, listing
from .note import Note

UNIDENTIFIED = "‡"  # of a level that the data do not identify


def _none_censored(response: Response) -> Note:
    """Say so, and warn if a mass at an end suggests that a limit was just missed."""
    text = (
        "No row is censored, so this is the plain fit. A limit must be on the scale of the "
        "response and rounded as that is, as in censored(np.log(y), upper=np.log(cap))."
    )
    bounds = response.bounded(np.array([-np.inf, np.inf]))
    if masses := [repr(float(end)) for end in bounds if np.isfinite(end)]:
        return Note(
            f"{text} Many responses equal {listing(masses)}: is that the limit?", BqrssWarning
        )
    return Note(text)


def reach(res: Fit) -> Iterator[Note]:
    """Say what the censoring assumes, and warn of the levels that lie beyond the follow-up."""
    design = res.design
    if design.response.bounds is None:
        if design.sides and censored_calls.kind_of(design.sides[0].text):
            yield _none_censored(design.response)
        return
    yield Note(
        "The quantiles are those of the uncensored response. Given the covariates, the censoring "
        "is taken to be unrelated to it. The share under a line is estimated from what is known of "
        "each row. The check loss and the pseudo R-squared stop where few rows are still followed, "
        "and so are smaller than uncensored ones at the quantiles near that."
    )
    if res.posterior.origin.model is None:
        yield Note(
            "Imported draws are never altered, so their own model must allow for the censoring."
        )
    levels = {tau: each for tau, each in res.follow_up.items() if not each.identified}
    lacks = [
        f"tau = {tau:g} ({each.beyond:.0%} of the rows"
        + ("" if each.blind else f"; for {listing(each.lost, 4)}")
        + ")"
        for tau, each in levels.items()
    ]
    if lacks:
        yield Note(
            f"{UNIDENTIFIED} The data cannot identify the line where it lies beyond the follow-up: "
            f"at {', '.join(lacks)}. Those coefficients, their intervals and the selection rest on "
            "the model's shape. Use quantiles that the follow-up reaches.",
            BqrssWarning,
        )
