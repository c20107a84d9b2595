"""Building a design from a response and a ready-made matrix."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import InputError, InputTypeError
from .._shared.numeric import Array
from . import codes, columns, left_side, raw
from .design import Design
from .formula import engines, limits
from .formula.engines import Column
from .matrix import aliasing
from .matrix.terms import Matrix
from .raw import RawInput
from .sampling.rows import ByRow, RowLabels


def from_arrays(endog: Any, exog: Any, by_row: ByRow, missing: str) -> tuple[Design, RawInput]:
    """Return the design of a response and a ready-made matrix."""
    if isinstance(endog, str):
        raise InputTypeError("endog must hold numbers. For a formula, use bqrss.quantreg().")
    carried = engines.carried(exog)
    described = carried[0].describe(carried[1]) if carried else None
    exog = getattr(exog, "__wrapped__", exog)
    labelled = [part for part in (exog, endog) if isinstance(part, pd.Series | pd.DataFrame)]
    indexed = isinstance(endog, pd.Series | pd.DataFrame)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame()
    elif columns.has_names(exog) or hasattr(exog, "to_pandas"):
        exog = columns.as_frame(exog, "exog")
    endog = columns.as_frame(endog, "endog") if columns.has_names(endog) else endog
    if hasattr(exog, "shape") and len(exog.shape) == 2:
        limits.check_size(*exog.shape)
    x, y = columns.numbers(exog, "exog"), columns.numbers(endog, "endog")
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or y.shape not in ((len(x),), (len(x), 1)):
        raise InputError(
            f"endog must have one value for each row of exog; got shapes {y.shape} and {x.shape}."
        )
    limits.check_size(*x.shape)  # nested lists had no shape
    index = labelled[0].index if labelled else pd.RangeIndex(len(x))
    y = y.ravel()
    if indexed:
        y = columns.numbers(columns.aligned(endog, index, "endog"), "endog").ravel()
    described = described or [Column(name, name, (name,)) for name in _column_names(exog, x)]
    data = pd.DataFrame(x, index, [column.name for column in described], copy=False)
    source = RawInput(data, RowLabels.of(data, by_row), missing)
    name = _response_name(endog)
    gaps = pd.concat(
        [pd.Series(np.isnan(y), name=name), data.isna().set_axis(range(len(y)))], axis=1
    )
    used, zero_weight = raw.usable(source, gaps, np.ones(len(y), bool))
    matrix = Matrix.of(x if used.all() else x[used], described)
    frame = pd.DataFrame(index=pd.RangeIndex(int(used.sum())))
    response = left_side.of_values(name, y[used], source.rows.weights_of(used))
    design = Design(response, matrix, index, used, zero_weight, frame)
    cautions = codes.cautions(design, {})
    design = replace(design, gaps=raw.counts(source, gaps), carried=carried, cautions=cautions)
    return raw.with_survey(design, source), source


def _column_names(exog: Any, x: Array) -> list[str]:
    if isinstance(exog, pd.DataFrame):
        return [str(name) for name in exog.columns]
    complete = x[np.isfinite(x).all(axis=1)]
    intercept = aliasing.find_intercept(complete) if complete.size else None
    names = [f"x{j + 1}" for j in range(x.shape[1] - (intercept is not None))]
    return names if intercept is None else [*names[:intercept], "const", *names[intercept:]]


def _response_name(endog: Any) -> str:
    if hasattr(endog, "design_info"):
        return str(endog.design_info.column_names[0])
    name = endog.columns[0] if hasattr(endog, "columns") else getattr(endog, "name", None)
    return "y" if name is None else str(name)


def of_fewer_rows(design: Design, source: RawInput, used: Array) -> Design:
    """Return the design of a ready-made matrix on some of its rows."""
    matrix, kept = design.matrix, used[design.used]
    described = [
        Column(n, t, matrix.factors[t]) for n, t in zip(matrix.names, matrix.terms, strict=True)
    ]
    values, weights = design.response.values[kept], source.rows.weights_of(used)
    fewer = replace(
        design,
        response=left_side.of_values(design.response.name, values, weights),
        matrix=Matrix.of(matrix.x[kept], described),
        used=used,
        frame=design.frame[kept].reset_index(drop=True),
    )
    return raw.with_survey(fewer, source)
