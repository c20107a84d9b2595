"""What a fit must say of the dependence over time in a series or a panel."""

from __future__ import annotations

from collections.abc import Iterator

from .._analysis import dependence, dynamics
from .._analysis.fit import Fit
from .._design.design import Design
from .._shared.constants import FEWEST_DATES
from .._shared.errors import BqrssWarning
from .note import Note


def dates(design: Design) -> list[Note]:
    """Warn of too few dates. A fit says so before it samples."""
    survey = design.survey
    if survey is None or not survey.serial or survey.count >= FEWEST_DATES:
        return []
    text = (
        f"There are too few dates ({survey.count}) to learn how long a shock lasts. The intervals "
        "are widened for that, and may still be too narrow. In a short panel, use fixed effects of "
        "the dates and cluster= for the units."
    )
    return [Note(text, BqrssWarning)]


def lagged_response(design: Design) -> list[Note]:
    """Warn of a lagged response beside its units' effects. A fit says so before it samples."""
    if (lagged := dynamics.LaggedResponse.of(design)) is None:
        return []
    factor, rows = lagged.factor, design.nobs / len(lagged.factor)
    bias = (
        f"too low beside the fixed effects of {factor.name} (Nickell's bias): with {rows:.3g} rows "
        f"a unit, by about {1 / rows:.2f} if it is 0 and {1.5 / rows:.2f} if it is 0.5"
        if factor.fixed
        else f"too high beside the random effects of {factor.name}, since the lag holds its "
        "unit's effect"
    )
    text = (
        f"The coefficient of {lagged.code} is {bias}. Related terms are biased too, so a new fit "
        f"of LL-LS widens their intervals by the bias. {dynamics.REMEDY}."
    )
    return [Note(text, BqrssWarning)]


def persistence(res: Fit) -> Iterator[Note]:
    """Warn of residuals that wander, which `time=` does not allow for."""
    if res.design.survey and res.design.survey.serial and res.central_fit is not None:
        slopes = len(res.matrix.names) - (res.matrix.intercept is not None)
        if correlation := dependence.unit_root(res.design, res.central_fit[1], slopes):
            yield Note(
                "The residuals do not fade: those of successive dates have correlation "
                f"{correlation:.2f}, as with a trend or a unit root. time= allows only for "
                "dependence that fades, so the intervals may be far too narrow, and a slope "
                "spurious. Difference the series, as in y.diff() ~ x.diff(), or add lag(y).",
                BqrssWarning,
            )
