"""Effects that are averages over the rows, where the rows differ between imputed copies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._analysis.pooling import Pooling
from .._decision import rubin
from .._shared.errors import InputError
from .marginal import MEASURES, Answer


def averaged(res: Fit, ask: Callable[..., Answer], alpha: float, *given: Sequence[Any]) -> Answer:
    """Return the answer that Rubin's rules make of each copy's, from its own rows and draws.

    Each of `given` holds a further argument of `ask` for each copy.
    """
    if not (copies := len(res.design.copies)):
        return ask(res, *(each[0] for each in given))
    labels, by_copy = [], []
    for place, copy in enumerate(res.design.copies):
        answer = ask(res.as_copy(copy), *(each[place] for each in given))
        labels.append(answer.table.drop(columns=MEASURES))
        if not labels[-1].equals(labels[0]):
            raise InputError(
                "The imputed copies differ in the groups or the levels of these effects. Take by= "
                "from a column that all copies have the same values of."
            )
        own = rubin.of_copy(answer.draws, place, copies) if res.pooling else answer.draws
        coef, _, lower, upper = answer.table[MEASURES].to_numpy().T
        estimate = coef + own.mean(axis=0) - answer.draws.mean(axis=0)
        variance = own.var(axis=0) + answer.noise
        by_copy.append([estimate - answer.pulls, estimate, variance, lower, upper])
        if not place:
            first = answer

    mean, coef, within, lowest, highest = np.mean(by_copy, axis=0)
    between = (1 + 1 / copies) * np.var(by_copy, axis=0, ddof=1)[0]
    shares = between / (within + between).clip(1e-300)
    sd = np.sqrt((within + between) * len(first.draws) / (len(first.draws) - 1))
    half = Pooling(copies, res.analysis.degrees).reach(shares, alpha) * sd
    lower, upper = mean - half, mean + half
    tied = first.among_ties  # there a t distribution would cut off the next value, however likely
    lower = np.where(tied, np.minimum(lower, lowest), lower)
    upper = np.where(tied, np.maximum(upper, highest), upper)
    table = first.table.assign(coef=coef, sd=sd, lower=lower, upper=upper)
    return first._replace(table=table, shares=shares, pulls=coef - mean)
