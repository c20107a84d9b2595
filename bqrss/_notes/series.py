"""What a fit must say of the dependence over time in a series or a panel."""

from __future__ import annotations

from collections.abc import Iterator

from .._analysis import dependence
from .._analysis.fit import Fit
from .._design.design import Design
from .._design.formula import derived, syntax
from .._shared.constants import FEWEST_DATES
from .._shared.errors import BqrssWarning
from .note import Note

_FEW_UNITS = 0.1  # for each row of a unit; Nickell's bias is then about half an sd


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


def _lags_of_response(design: Design) -> Iterator[tuple[str, set[str], str]]:
    """Yield the code, the units and the dates of each term's part that lags the response."""
    for name, code in design.sides[1].derived.items() if design.sides else ():
        read = {use.name for use in syntax.uses(code, set(design.frame.columns))}
        if derived.has_lag(code) and read & design.outcomes:
            panel = design.panels.get(name)
            units = panel.units if panel else derived.group_keys(code, read)
            yield code, set(units), panel.time if panel else ""


def lagged_response(design: Design) -> list[Note]:
    """Warn of a lagged response beside its units' effects. A fit says so before it samples.

    With T rows a unit, fixed effects lower a coefficient rho by about (1 + rho) / T (Nickell,
    1981). In N units that is about 1.6 sqrt(N / T) sds.
    """
    for code, units, time in _lags_of_response(design):
        for factor in design.groups:
            names, rows = set(factor.levels.columns), design.nobs / len(factor)
            if not names & units or time in names or len(factor) < _FEW_UNITS * rows:
                continue
            bias = (
                f"too low beside the fixed effects of {factor.name} (Nickell's bias): with "
                f"{rows:.3g} rows a unit, by about {1 / rows:.2f} if it is 0 and {1.5 / rows:.2f} "
                "if it is 0.5"
                if factor.fixed
                else f"too high beside the random effects of {factor.name}, since the lag holds "
                "its unit's effect"
            )
            text = (
                f"The coefficient of {code} is {bias}. Its interval does not allow for that, and "
                "related terms are biased too. Take differences in place of the effects, with an "
                "earlier value as the instrument, as in I(y - lag(y)) ~ [I(lag(y) - lag(y, 2)) ~ "
                "lag(y, 2)] with cluster= for the units."
            )
            return [Note(text, BqrssWarning)]
    return []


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
