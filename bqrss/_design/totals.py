"""How much a sum over the rows would vary from one sample of them to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array
from .design import Design
from .survey import Survey

_MANY_GROUPS = 30  # fewer fixed groups, such as years, are taken as given and not as a sample


class Totals(NamedTuple):
    """T such that T'T estimates the covariance of some sums, and its degrees of freedom."""

    values: Array
    degrees: float


def _units(design: Design) -> list[Survey]:
    """Return the design's clusters, or else its dates and any groups that are a sample."""
    survey = design.survey
    sampled = [each for each in design.groups if not each.fixed or len(each) >= _MANY_GROUPS]
    if not sampled or (survey and survey.names.keys() & {"cluster", "strata"}):
        return [survey] if survey else []
    widest = min(sampled, key=len)
    groups = Survey(widest.codes, np.zeros(len(widest), np.int64), {})
    return [survey, groups] if survey and survey.serial else [groups]


def of_sums(design: Design, values: Array) -> Totals:
    """Return the totals of sum_i w_i values_i, for values of mean 0 shaped (row, sum).

    Those of dates and of groups both hold the rows' own noise, which errs on the wide side.
    """
    weights, units = design.weights[:, None], _units(design)
    if not units:
        return Totals(values * np.sqrt(weights), design.weights.sum() - 1)
    totals = [each.centred(each.totals(values * weights)) for each in units]
    return Totals(np.vstack(totals), min(each.degrees for each in units))
