"""Effects that are averages over the rows, where the rows differ between imputed copies."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._analysis.fit import Fit
from .._shared.errors import InputError
from .marginal import MEASURES, Answer


def averaged(res: Fit, ask: Callable[[Fit], Answer]) -> Answer:
    """Return the mean of the copies' answers, whose variance gains that between them.

    Each copy's rows meet the draws of all, which have the coefficients' own share of that already.
    """
    if not res.design.copies:
        return ask(res)
    answers = [ask(res.as_copy(copy)) for copy in res.design.copies]
    labels = [each.table.drop(columns=MEASURES) for each in answers]
    if not all(each.equals(labels[0]) for each in labels):
        raise InputError(
            "The imputed copies differ in the groups or the levels of these effects. Take by= from "
            "a column that all copies have the same values of."
        )
    coef, sd, lower, upper = np.transpose([each.table[MEASURES] for each in answers], (2, 0, 1))
    within = (sd**2).mean(axis=0)
    between = (1 + 1 / len(answers)) * coef.var(axis=0, ddof=1)
    mean, total = coef.mean(axis=0), np.sqrt(within + between)
    growth = np.sqrt(1 + between / np.where(within > 0, within, np.inf))
    low, high = (mean + growth * (end - coef).mean(axis=0) for end in (lower, upper))
    return answers[0]._replace(
        table=answers[0].table.assign(coef=mean, sd=total, lower=low, upper=high)
    )
