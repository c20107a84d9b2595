"""Whether new rows change what the fixed effects absorb, of which a fit knows no effect."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..design import Design
from . import newdata, replay


def are_changed(design: Design, new: Any) -> bool:
    """Say whether an absorbed column has other values in new rows than in their groups' own."""
    matrix = design.matrix
    if not matrix.absorbed:
        return False
    frame, reads = newdata.as_rows(design, new), replay.variables_by_column(design, design.sides[1])
    wanted = np.isin(matrix.built, matrix.absorbed) & [set(each) <= set(frame) for each in reads]
    if not wanted.any():
        return False
    fixed = [factor for factor in design.groups if factor.fixed]
    codes = [factor.codes for factor in fixed], [factor.find(frame) for factor in fixed]
    fitted, given = (
        pd.DataFrame(
            newdata.built_columns(design, rows, wanted[None]).x[:, wanted],
            pd.MultiIndex.from_arrays(own),
        )
        for rows, own in zip((design.frame, frame), codes, strict=True)
    )
    cells = fitted.groupby(level=list(range(len(fixed))), sort=False)
    low, high = (
        cells.transform(end)[~fitted.index.duplicated()].reindex(given.index)
        for end in ("min", "max")
    )
    margin = 1e-9 * fitted.abs().max()
    return bool(((given < low - margin) | (given > high + margin)).any(axis=None))
