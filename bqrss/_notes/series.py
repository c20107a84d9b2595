"""What a fit must say of rows in time: too few dates, lags out of order, and no `time=` at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.actions import Actions
from .._analysis.checks import neighbours_alike
from .._design.design import Design
from .._design.formula import derived
from .._shared.errors import BqrssWarning, listing
from .note import Note

_FEWEST_DATES = 50  # which give 5 degrees of freedom


def dates(design: Design) -> list[Note]:
    """Warn of what is wrong with the dates. A fit says so before it samples."""
    survey, found = design.survey, []
    if survey is None or not survey.serial:
        return []
    if survey.count < _FEWEST_DATES:
        found.append(
            f"There are too few dates ({survey.count}, which give {survey.degrees} degrees of "
            "freedom) to learn how long a shock lasts. The intervals are widened for that, and may "
            "still be too narrow. In a short panel, use fixed effects of the dates and cluster= "
            "for the units."
        )
    codes = (code for side in design.sides for code in side.derived.values())
    lags = [code for code in codes if derived.has_lag(code) and "groupby" not in code]
    if lags and (np.diff(survey.clusters) <= 0).any():
        found.append(
            f"{listing(lags)} is taken in the order of the rows, and they are not one series in "
            "the order of time. Sort them; in a panel, write x.groupby(unit).shift(1)."
        )
    return [Note(text, BqrssWarning) for text in found]


def neighbours(res: Actions) -> Iterator[Note]:
    """Say if the rows look dependent, where the intervals take them for independent."""
    design, fitted = res.design, res.checkable
    allowed = design.survey is not None and design.survey.names.keys() & {"time", "cluster"}
    if allowed or res.posterior.origin.model is None or not fitted:
        return
    tau = min(fitted, key=lambda each: abs(each - 0.5))
    if likeness := neighbours_alike(design, fitted[tau]):
        yield Note(
            f"Neighbouring rows have like residuals: at tau = {tau:g} their signs have correlation "
            f"{likeness:.2f}. The intervals take the rows for independent, and may be far too "
            "narrow. For a series or a panel give time=, and for rows that come in groups "
            "cluster=. In rows sorted by a covariate, a missing curve has this effect too."
        )
