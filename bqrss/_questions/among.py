"""The rows that `among=` picks to make a population."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.formula import syntax
from .._design.new_rows import newdata
from .._design.raw import RawInput
from .._design.sampling.groups import holders
from .._shared.errors import InputError, listing
from .._shared.numeric import Array

_FEWEST_IN_RANGE = 5  # rows on each side; fewer may be neighbours in the response by chance
_BY_RESPONSE = (
    "among= picks rows by {0}. A change would move rows into and out of that set, so comparing "
    "within it gives no effect. Pick rows by what was settled before the change. For the effect on "
    "low or high responses, take a low or high tau."
)


def marks_by_copy(design: Design, among: Any, source: RawInput) -> list[Array]:
    """Return the rows that `among` picks in each imputed copy, or in the one set of data."""
    inputs = source.copies or (source,)
    designs = design.copies or (design,) * len(inputs)
    marks = [_marks(each, among, own.data) for each, own in zip(designs, inputs, strict=True)]
    if not design.copies and np.any(np.not_equal(marks, marks[0])):
        raise InputError(
            "among= picks other rows in each imputed copy, but the copies were fitted as one, "
            "since they agree in the formula's columns. Add the column of among= to the formula."
        )
    return marks if design.copies else marks[:1]


def _marks(design: Design, among: Any, data: pd.DataFrame) -> Array:
    """Return the fit's rows that a mask picks, or a column or a condition of the data."""
    if among is None:
        return np.ones(design.nobs, bool)
    if isinstance(among, str):
        among = _evaluated(design, among, data)
    values = newdata.of_used_rows(design, among, "among")
    if not np.isin(values, [0, 1]).all() or values.sum() < 2:
        raise InputError("among must be True or False in each row, and True in at least two.")
    if _follows_response(design, values == 1):
        raise InputError(_BY_RESPONSE.format(f"a range of the response {design.response.name}"))
    return values == 1


def _evaluated(design: Design, text: str, data: pd.DataFrame) -> Any:
    """Return a column or a condition's values, unless it reads the response."""
    known = set(data.columns)
    read = {text} if text in known else {use.name for use in syntax.uses(text, known)}
    if outcomes := sorted(read & design.outcomes):
        raise InputError(_BY_RESPONSE.format(f"the response, since it reads {listing(outcomes)}"))
    if text in known:
        return data[text]
    try:
        return data.eval(text, local_dict={}, global_dict={})
    except Exception as error:
        raise InputError(
            f"among must be a mask, a column of the data or a condition such as 'treat == 1'; "
            f"got {text!r} ({error})."
        ) from None


def _is_range(values: Array, marks: Array) -> bool:
    """Say whether the marked rows, or the others, are all those between two values."""
    return any(
        ((values >= values[side].min()) & (values <= values[side].max())).sum() == side.sum()
        for side in (marks, ~marks)
    )


def _follows_response(design: Design, marks: Array) -> bool:
    """Say whether the rows are a range of the response, and neither a column's nor whole groups."""
    if min(marks.sum(), (~marks).sum()) < _FEWEST_IN_RANGE:
        return False
    return (
        _is_range(design.response.recorded(), marks)
        and not any(_is_range(column, marks) for column in design.matrix.x.T)
        and not any(
            holders(marks.astype(np.int64), each.codes).min() >= 0 for each in design.groups
        )
    )
