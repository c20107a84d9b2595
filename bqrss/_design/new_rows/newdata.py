"""The design matrix, and the response, for rows that the fit did not see."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, listing, nearest, warn
from ..._shared.numeric import Array
from .. import columns
from ..columns import refuse_infinite
from ..design import Design
from ..formula import censored_calls, syntax
from ..formula.engines import Column, part_of
from ..matrix.terms import Matrix
from ..response.bounds import Bounds
from . import replay

_FAR = (
    10  # in ranges of a column; held-out rows of a log-normal one seldom lie so far past the fit's
)


class NewRows(NamedTuple):
    """A matrix with a row for each input row, and the input's index.

    A cell is NaN if a value that it needs is missing, and 0 if its column was not asked for.
    """

    x: Array
    index: pd.Index

    def within(self, columns: Array | None) -> Array:
        """Return the matrix with 0 outside the marked columns."""
        return self.x if columns is None or columns.all() else np.where(columns, self.x, 0.0)


def covariates(design: Design, new: Any, subsets: Array | None = None) -> NewRows:
    """Return the design matrix for `new`, or for the fit's own input if it is None.

    Of imputed copies, that is their mean.
    `subsets` has rows of marks over the columns, by default all. Only their variables are read.
    """
    matrix = design.matrix
    if new is None:
        x = (
            np.mean([each.matrix.x for each in design.copies], axis=0)
            if design.copies
            else matrix.x
        )
        return NewRows(design.expand(x), design.index)
    among_built = np.zeros((1 if subsets is None else len(subsets), len(matrix.built)), bool)
    among_built[:, matrix.kept] = True if subsets is None else subsets
    x, index = built_columns(design, new, among_built)
    return NewRows(x[:, matrix.kept], index)


def built_columns(design: Design, new: Any, subsets: Array) -> NewRows:
    """Return the same for marks over all the columns, with those that the fit set aside."""
    matrix, wanted = design.matrix, np.any(subsets, axis=0)
    checked = _checked(matrix, wanted)
    if design.formula is None:
        x, index = _ready_made(design, new, wanted, checked)
    else:
        frame = as_rows(design, new)
        x, index = (
            replay.evaluate(design, design.sides[1], matrix, frame, subsets, checked),
            frame.index,
        )
    _warn_if_inestimable(matrix, x)
    x[:, ~wanted] = 0.0
    _warn_if_far(matrix, x[:, matrix.kept], wanted[matrix.kept])
    return NewRows(x, index)


def response(design: Design, new: Any) -> Bounds:
    """Return what is known of the formula's response in `new`."""
    if design.formula is None:
        raise InputError("A model made from arrays cannot find the response. Pass it as y=.")
    side, frame = design.sides[0], as_rows(design, new)
    if censored_calls.kind_of(side.text):
        return replay.bounds(design, side, frame)
    name, one = design.response.name, np.ones((1, 1), bool)
    matrix = Matrix.of(design.response.values[:, None], [Column(name, name, (name,))])
    values = replay.evaluate(design, side, matrix, frame, one, ~one[0])[:, 0]
    return Bounds(values, values)


def responses(design: Design, new: Any, y: Any, index: pd.Index) -> Bounds:
    """Return a response for each of the rows under this index: a number, an array, or their own."""
    if y is None:
        return design.response.known.map(design.expand) if new is None else response(design, new)
    if np.ndim(y) == 0 and not isinstance(y, str):
        values = np.full(len(index), columns.numbers([y], "y")[0])
    else:
        labelled = new is None or isinstance(new, pd.DataFrame)
        values = vector("y", y, len(index), index if labelled else None)
    _warn_if_other_scale(design, new, values)
    return Bounds(values, values)


def _warn_if_other_scale(design: Design, new: Any, values: Array) -> None:
    """Warn of values that are those of a response before its transform."""
    censored = design.sides and censored_calls.kind_of(design.sides[0].text)
    name = censored_calls.variable(design.response.name) if censored else design.response.name
    if (
        not design.sides
        or syntax.column_of(name)
        or name.startswith("bracket")
        or np.isnan(values).all()
    ):
        return
    low, high = design.response.values.min(), design.response.values.max()
    far = not 2 * low - high <= np.nanmedian(values) <= 2 * high - low
    frame = as_rows(design, new) if new is not None else design.frame
    read = [frame[use.name] for use in syntax.uses(name, set(frame.columns)) if use.name in frame]
    if far or any(np.array_equal(column, values) for column in read):
        warn(
            f"y must be on the scale of {name}, which ran from {low:.3g} to {high:.3g}, and these "
            "values seem to be on another scale. Transform them, or leave y out and give the "
            "response's own column among the new rows."
        )


def of_used_rows(design: Design, values: Any, name: str) -> Array:
    """Return a number for each of the fit's rows, given one for each of those or of the input."""
    if np.shape(values) == (design.nobs,) and not design.used.all():
        return vector(name, values, design.nobs, design.index[design.used])
    return vector(name, values, len(design.used), design.index)[design.used]


def vector(name: str, values: Any, rows: int, index: pd.Index | None) -> Array:
    """Return a number for each row, in the order of any index; by default ones."""
    values = values if index is None else columns.aligned(values, index, name)
    found = np.ones(rows) if values is None else columns.numbers(values, name).ravel()
    if len(found) != rows:
        raise InputError(f"{name} must have a value for each of the {rows} rows; got {len(found)}.")
    return found


def _checked(matrix: Matrix, wanted: Array) -> Array:
    """Mark the columns that show whether new rows keep the relations that bear on those wanted."""
    if wanted[matrix.kept].all():
        return np.ones(len(wanted), bool)
    names = {name for name, mark in zip(matrix.built, wanted, strict=True) if mark}
    terms = {term for name, term in zip(matrix.names, matrix.terms, strict=True) if name in names}
    related = {name for each in matrix.relations if terms & {*each.values()} for name in each}
    return np.array([name in related for name in matrix.built])


def as_rows(design: Design, new: Any) -> pd.DataFrame:
    """Return new data as a frame. A Series labelled by the model's variables is one row."""
    known = design.frame.columns if design.formula else design.matrix.built
    if isinstance(new, pd.Series) and new.index.isin(known).any():
        return columns.as_frame(new.to_frame().T.infer_objects(), "new")
    frame = columns.as_frame(new, "new")
    in_lags = (name for side in design.sides for name in side.read_by_derived(frame.index.names))
    return columns.with_index_levels(frame, [*known, *in_lags])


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


def _ready_made(design: Design, new: Any, wanted: Array, optional: Array) -> NewRows:
    matrix, names, index = design.matrix, list(design.matrix.built), None
    new = getattr(new, "__wrapped__", new)
    if _by_name(names, new):
        frame = as_rows(design, new)
        if matrix.intercept is not None and (name := matrix.names[matrix.intercept]) not in frame:
            frame = columns.assigned(frame, {name: matrix.x[0, matrix.intercept]})
        index, present = frame.index, np.isin(names, frame.columns)
        new = np.full((len(frame), len(names)), np.nan)
        if present[wanted].all():
            read = present & (wanted | optional)
            given = columns.select(frame, [names[j] for j in np.flatnonzero(read)])
            new[:, read] = columns.numbers(given, "new")
        elif design.carried:
            engine, spec = design.carried
            spec, made = part_of(engine, spec, wanted | optional)
            try:
                new[:, made] = engine.apply(spec, frame.reset_index(drop=True), {"np": np})
            except Exception as error:
                raise InputError(f"The design could not be built for new: {error}") from None
        else:
            lacking = names[int((wanted & ~present).argmax())]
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
    x[:, ~(wanted | optional)] = np.nan
    refuse_infinite(np.where(np.isnan(x), 0.0, x), names)
    return NewRows(x, pd.RangeIndex(len(x)) if index is None else index)


def _warn_if_inestimable(matrix: Matrix, x: Array) -> None:
    """Warn about rows that break the relation by which a column was set aside."""
    kept, aside = x[:, matrix.kept], x[:, ~matrix.kept]
    if not aside.size:
        return
    if matrix.intercept is not None:
        kept[:, matrix.intercept] = matrix.x[0, matrix.intercept]
    parts = np.abs(matrix.ranges).max(axis=0)[:, None] * np.abs(matrix.relation)
    size = parts.sum(axis=0)
    known = ~(np.isnan(kept) @ (parts > 1e-8 * size))
    misses = np.abs(aside - np.nan_to_num(kept) @ matrix.relation)
    broken = known & (misses > 1e-6 * (size + np.abs(aside)))
    if broken.any():
        names = np.array(matrix.aliased)[broken.any(axis=0)]
        warn(
            f"{int(broken.any(axis=1).sum())} new rows need the aliased columns {listing(names)}, "
            "which the fit could not estimate. Their predictions take those effects as 0."
        )


def _warn_if_far(matrix: Matrix, x: Array, wanted: Array) -> None:
    """Warn about rows at which a slope's small error makes a wild prediction."""
    low, high = matrix.ranges
    margin = _FAR * (high - low) + 1e-6 * np.abs(high)
    far = wanted & ((x < low - margin) | (x > high + margin))
    if far.any():
        j = int(far.any(axis=0).argmax())
        names = listing(np.array(matrix.names)[far.any(axis=0)])
        value = x[np.nanargmax(np.abs(x[:, j] - high[j])), j]
        warn(
            f"Some values of {names} lie far outside the fit's range, so predictions there may be "
            f"wild: {matrix.names[j]} ran from {low[j]:.3g} to {high[j]:.3g}, and is now "
            f"{value:.3g}. Check those values and their units, or transform the column."
        )
