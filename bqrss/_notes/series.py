"""What a fit must say of rows that depend on each other more than its design allows for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis import dependence
from .._analysis.fit import Fit
from .._design.design import Design
from .._shared.errors import BqrssWarning
from .note import Note

_MOST_TRIED = 30  # columns, beside those that are selected
_FEWEST_DATES = 50  # which give 5 degrees of freedom


def dates(design: Design) -> list[Note]:
    """Warn of too few dates. A fit says so before it samples."""
    survey = design.survey
    if survey is None or not survey.serial or survey.count >= _FEWEST_DATES:
        return []
    text = (
        f"There are too few dates ({survey.count}, which give {survey.degrees} degrees of freedom) "
        "to learn how long a shock lasts. The intervals are widened for that, and may still be too "
        "narrow. In a short panel, use fixed effects of the dates and cluster= for the units."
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


def within_groups(res: Fit) -> Iterator[Note]:
    """Warn if the rows of a group share more than its effect, and no `cluster=` allows for that."""
    design = res.design
    if _is_allowed_for(design) or res.central_fit is None:
        return
    columns = res.subsets.any(axis=0) | (np.arange(len(res.matrix.names)) < _MOST_TRIED)
    for factor in design.groups:
        if found := dependence.varying_slope(design, factor, res.central_fit[1], columns):
            yield Note(
                f"The slope of {found[0]} differs between the groups of {factor.name}, beyond what "
                f"their intercepts allow for, so its sd may be {found[1]:.1f} times too small. "
                f"Give cluster={factor.name!r}.",
                BqrssWarning,
            )


def _is_allowed_for(design: Design) -> bool:
    return design.survey is not None and bool(design.survey.names.keys() & {"time", "cluster"})


def neighbours(res: Fit) -> Iterator[Note]:
    """Say if the rows look dependent, where the intervals take them for independent."""
    if _is_allowed_for(res.design) or res.posterior.origin.model is None or not res.central_fit:
        return
    tau, fitted = res.central_fit
    if likeness := dependence.neighbours_alike(res.design, fitted):
        yield Note(
            f"Neighbouring rows have like residuals: at tau = {tau:g} their signs have correlation "
            f"{likeness:.2f}. The intervals take the rows for independent, and may be far too "
            "narrow. For a series or a panel give time=, and for rows that come in groups "
            "cluster=. In rows sorted by a covariate, a missing curve has this effect too."
        )
