"""The design matrix, and the response, for rows that the fit did not see."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._shared.errors import InputError, caller_namespace, listing, nearest, warn
from .._shared.numeric import Array
from . import columns, derived
from .design import Design, Matrix, refuse_infinite
from .formula import Side


class NewRows(NamedTuple):
    """A matrix with a row for each input row (NaN if incomplete), and the input's index."""

    x: Array
    index: pd.Index


def covariates(design: Design, new: Any) -> NewRows:
    """Return the design matrix for `new`, or for the fit's own input if it is None."""
    if new is None:
        return NewRows(design.expand(design.matrix.x), design.index)
    x, index = all_columns(design, new)
    x = x[:, design.matrix.kept]
    x[np.isnan(x).any(axis=1)] = np.nan
    return NewRows(x, index)


def all_columns(design: Design, new: Any) -> NewRows:
    """Return the design matrix for `new`, with the columns that the fit set aside."""
    matrix = design.matrix
    if design.formula is None:
        x, index = _ready_made(design, new)
    else:
        frame = as_rows(design, new)
        x = _evaluate(design, design.sides[1], matrix.x, matrix.kept, frame, list(matrix.built))
        index = frame.index
    _warn_if_inestimable(matrix, x)
    return NewRows(x, index)


def response(design: Design, new: Any) -> Array:
    """Return the formula's response in `new`."""
    if design.formula is None:
        raise InputError("A model made from arrays cannot find the response. Pass it as y=.")
    frame, y = as_rows(design, new), design.response.values[:, None]
    return _evaluate(design, design.sides[0], y, np.ones(1, bool), frame, [design.response.name])[
        :, 0
    ]


def _evaluate(
    design: Design, side: Side, fitted: Array, kept: Array, frame: pd.DataFrame, names: list[str]
) -> Array:
    """Evaluate a side on new rows, making sure that each row's values are its own."""
    if not side.built:
        side.capture(caller_namespace(), design.frame.columns)
        side.build(design.frame)
    needed, frame = side.variables(design.frame.columns), _with_derived(side, frame)
    require_columns(needed, frame)
    given = columns.select(frame, needed)
    complete = ~columns.incomplete(given).to_numpy(bool).any(axis=1)
    x = np.full((len(frame), len(names)), np.nan)
    if not complete.any():
        return x
    given = given[complete].reset_index(drop=True)
    conformed = {name: columns.conform(name, given[name], design.frame[name]) for name in needed}
    new = pd.DataFrame(conformed, index=given.index)
    rows = np.unique(np.linspace(0, len(fitted) - 1, 24).astype(int))[1:]
    old = design.frame[needed].iloc[rows].reset_index(drop=True)
    depends = InputError(
        f"The formula part {side.restore(side.text)!r} cannot be used on new rows. Either a term "
        "depends on other rows, as x - x.min() and pd.qcut(x, 4) do (write center(x) or scale(x), "
        "or make the column first), or a function in it has changed since the fit."
    )
    try:
        side.apply(old)
    except InputError:
        raise depends from None
    # Alone or beside some of the fit's rows, new rows must get the same values, and so must those.
    values, both = side.apply(new), side.apply(pd.concat([old, new], ignore_index=True))
    if both.shape[1] != len(kept):
        raise depends
    refuse_infinite(values, names)
    expected = np.vstack([fitted[rows], values[:, kept]])
    if not (np.abs(both[:, kept] - expected) <= 1e-9 * np.abs(expected).max(axis=0) + 1e-12).all():
        raise depends
    x[complete] = values
    return x


def as_rows(design: Design, new: Any) -> pd.DataFrame:
    """Return new data as a frame. A Series labelled by the model's variables is one row."""
    known = design.frame.columns if design.formula else design.matrix.built
    if isinstance(new, pd.Series) and new.index.isin(known).any():
        return columns.as_frame(new.to_frame().T.infer_objects(), "new")
    return columns.with_index_levels(columns.as_frame(new, "new"), known)


def _with_derived(side: Side, frame: pd.DataFrame) -> pd.DataFrame:
    """Add the lags and fills, which are taken within the new rows."""
    if all(name in frame.columns for name in side.derived):
        return frame
    for code in side.derived.values():
        if not derived.is_local(code):
            raise InputError(
                f"{code} cannot be worked out for new rows, since it depends on other rows than "
                "the few just before. Make it a column first, in the data and in the new rows."
            )
        if (
            derived.has_lag(code)
            and frame.index.dtype.kind in "iuM"
            and not frame.index.is_monotonic_increasing
        ):
            warn(
                f"{code} is taken within the new rows, in the order given, and their index is not "
                "in order. Sort them, or make it a column first."
            )
    return side.with_derived(frame)


def require_columns(needed: list[str], frame: pd.DataFrame) -> None:
    """Refuse new data that lack one of these columns."""
    for name in needed:
        if name not in frame.columns:
            raise InputError(
                f"The new data have no column {name!r}. {nearest(name, frame.columns)}"
            )


def _by_name(names: list[str], new: Any) -> bool:
    """Say whether new rows are to be matched with a ready-made matrix's columns by their names."""
    if isinstance(new, pd.Series):
        return bool(
            new.index.isin(names).any() or (len(names) > 1 and new.index.inferred_type == "string")
        )
    if not columns.has_names(new):
        return False
    # If the fit had no names, only a frame that uses ours, or one of pandas, is held to them.
    unnamed = all(re.fullmatch(r"x\d+|const", name) for name in names)
    ours = (
        isinstance(new, pd.DataFrame | Mapping) or columns.as_frame(new).columns.isin(names).any()
    )
    return bool(ours or not unnamed)


def _ready_made(design: Design, new: Any) -> NewRows:
    names, index = list(design.matrix.built), None
    new = getattr(new, "__wrapped__", new)
    if _by_name(names, new):
        frame = as_rows(design, new)
        index = frame.index
        if set(names) <= set(frame.columns):
            new = columns.select(frame, names)
        elif design.carried:
            engine, spec = design.carried
            try:
                new = engine.apply(spec, frame.reset_index(drop=True), {"np": np})
            except Exception as error:
                raise InputError(f"The design could not be built for new: {error}") from None
        else:
            lacking = next(name for name in names if name not in frame.columns)
            raise InputError(
                f"The new data have no column {lacking!r}. {nearest(lacking, frame.columns)} This "
                f"model was given a matrix, so new rows need its columns ({listing(names)}). A "
                "saved file does not keep the recipe of a patsy or formulaic matrix: apply that "
                "first, or fit with bqrss.quantreg(formula, data)."
            )
    x = columns.numbers(new, "new")
    x = x.reshape((-1, 1) if len(names) == 1 else (1, -1)) if x.ndim < 2 else x
    if x.ndim != 2 or x.shape[1] != len(names):
        raise InputError(
            f"new must have the {len(names)} columns of exog ({listing(names)}); got shape "
            f"{x.shape}."
        )
    refuse_infinite(x[~np.isnan(x).any(axis=1)], names)
    return NewRows(x, pd.RangeIndex(len(x)) if index is None else index)


def _warn_if_inestimable(matrix: Matrix, x: Array) -> None:
    """Warn about rows that break the relation by which a column was set aside."""
    kept, aside = x[:, matrix.kept], x[:, ~matrix.kept]
    size = np.abs(matrix.x).max(axis=0) @ np.abs(matrix.relation) if aside.size else 0.0
    broken = np.abs(aside - kept @ matrix.relation) > 1e-6 * (size + np.abs(aside))
    if broken.any():
        names = np.array(matrix.aliased)[broken.any(axis=0)]
        warn(
            f"{int(broken.any(axis=1).sum())} new rows need the aliased columns {listing(names)}, "
            "which the fit could not estimate. Their predictions take those effects as 0."
        )
