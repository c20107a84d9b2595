"""How much a sum over the rows would vary from one sample of them to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array
from .dependence import Dependence
from .groups import Factor
from .survey import Survey

_MANY_GROUPS = 30  # fewer fixed groups, such as years, are taken as given and not as a sample


class Totals(NamedTuple):
    """T such that T'T estimates the covariance of some sums, and its degrees of freedom."""

    values: Array
    degrees: float


def _units(survey: Survey | None, factors: Sequence[Factor]) -> list[Survey]:
    """Return the design's clusters, or else its dates and any groups that are a sample."""
    sampled = [each for each in factors if not each.fixed or len(each) >= _MANY_GROUPS]
    if not sampled or (survey and survey.names.keys() & {"cluster", "strata"}):
        return [survey] if survey else []
    widest = min(sampled, key=len)
    groups = Survey(widest.codes, np.zeros(len(widest), np.int64), {})
    return [survey, groups] if survey and survey.serial else [groups]


def of_sums(dependence: Dependence, factors: Sequence[Factor], values: Array) -> Totals:
    """Return the totals of sum_i w_i values_i, for values of mean 0 shaped (row, sum).

    Those of dates and of groups both hold the rows' own noise, which errs on the wide side.
    """
    weights, units = dependence.weights[:, None], _units(dependence.survey, factors)
    if not units:
        return Totals(values * np.sqrt(weights), weights.sum() - 1)
    totals = [each.centred(each.totals(values * weights)) for each in units]
    return Totals(np.vstack(totals), min(each.degrees for each in units))
