"""Making the response of a design, and refusing one that cannot be fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._shared.errors import InputError, listing
from .._shared.numeric import Array, without_rounding
from .columns import refuse_infinite
from .formula import syntax
from .formula.side import Side
from .response.bounds import Bounds
from .response.observed import Response
from .sampling.groups import Factor


def of_values(name: str, values: Array, weights: Array) -> Response:
    """Return an uncensored response."""
    refuse_infinite(values[:, None], [name])
    return Response(name, without_rounding(values), weights)


def of_formula(
    name: str, side: Side, frame: pd.DataFrame, known: list[str], weights: Array
) -> Response:
    """Evaluate an uncensored response."""
    if (column := frame.get(syntax.column_of(name))) is not None and column.dtype.kind == "O":
        raise InputError(
            f"The response {name} holds text or categories ({listing(column.unique(), 4)}). "
            "Quantile regression needs a numeric response."
        )
    y, _ = side.build(frame, known)
    if y.shape[1] != 1:
        raise InputError(
            f"The response {name} gives {y.shape[1]} columns, and must be one numeric column. It "
            "cannot be binary or text; for arithmetic, write I(a + b)."
        )
    return of_values(name, y[:, 0], weights)


def of_bounds(name: str, bounds: Bounds, weights: Array, factors: Sequence[Factor]) -> Response:
    """Return a censored response, unless its ends leave the fit nothing to hold on to."""
    if not bounds.closed.any():
        raise InputError(
            f"The response {name} has no events: each of the {len(weights)} usable rows is open on "
            "one side, and some must have a value or two finite ends. Check the limits, and in "
            "Surv() that True or 1 marks an event."
        )
    for factor in (each for each in factors if each.fixed):
        bounded = [
            np.bincount(factor.codes, np.isfinite(end)) for end in (bounds.lower, bounds.upper)
        ]
        if count := int((np.min(bounded, axis=0) == 0).sum()):
            raise InputError(
                f"In {count} of the groups of {factor.name}, all rows are censored on one side, so "
                "their fixed effects are infinite. Drop those groups, which tell nothing of the "
                f"slopes, or use (1|{factor.name})."
            )
    return Response(name, bounds.marks, weights, None if bounds.seen.all() else bounds)
