"""Evaluating some of a formula's columns on rows that the fit did not see."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, caller_namespace, nearest, warn
from ..._shared.numeric import Array
from .. import columns
from ..columns import refuse_infinite
from ..design import Design
from ..formula import derived
from ..formula.side import Side
from ..matrix.terms import Matrix
from ..response import censoring
from ..response.bounds import Bounds
from ..sampling import lags


def variables_by_column(design: Design, side: Side) -> list[list[str]]:
    """Return the variables that each built column reads. A loaded formula is run again first."""
    if not side.built:
        side.capture(caller_namespace(), design.frame.columns)
        side.build(design.all_rows)
    return side.reads(design.frame.columns)


def evaluate(
    design: Design, side: Side, matrix: Matrix, frame: pd.DataFrame, subsets: Array, optional: Array
) -> Array:
    """Return the subsets' columns, and the `optional` ones whose variables are there; else NaN."""
    reads = variables_by_column(design, side)
    if len(reads) != len(matrix.built):
        raise InputError(f"A function in {side.restore(side.text)!r} has changed since the fit.")

    def variables(columns: Array) -> list[str]:
        return list(dict.fromkeys(name for j in np.flatnonzero(columns) for name in reads[j]))

    wanted = np.any(subsets, axis=0)
    frame = _with_derived(design, side, frame, variables(wanted))
    require_columns(variables(wanted), frame)
    wanted |= optional & [all(name in frame.columns for name in each) for each in reads]
    given = columns.select(frame, variables(wanted))
    gaps = columns.incomplete(given)
    usable = np.any([~gaps[variables(each)].to_numpy(bool).any(axis=1) for each in subsets], axis=0)
    x = np.full((len(frame), len(reads)), np.nan)
    if not (usable.any() and wanted.any()):
        return x

    given, gaps = given[usable], gaps[usable]
    fitted = design.all_rows
    filled = {name: _filled(given[name], gaps[name], fitted[name]) for name in given}
    new = pd.DataFrame(filled, pd.RangeIndex(len(given)))
    values, places = _own_values(design, side, matrix, new, wanted), np.flatnonzero(wanted)
    unknown = np.zeros(values.shape, bool)
    for name in gaps.columns[gaps.any()]:
        unknown |= np.outer(gaps[name], [name in reads[j] for j in places])
    refuse_infinite(np.where(unknown, 0.0, values), [matrix.built[j] for j in places])
    x[np.ix_(usable, wanted)] = np.where(unknown, np.nan, values)
    return x


def bounds(design: Design, side: Side, frame: pd.DataFrame) -> Bounds:
    """Return the ends of a censored response, with NaN where a row lacks them."""
    side.capture(caller_namespace(), design.frame.columns)
    needed = side.variables(design.frame.columns)
    frame = _with_derived(design, side, frame, needed)
    require_columns(needed, frame)
    return censoring.evaluate(side, frame)


def _filled(column: pd.Series, gaps: pd.Series, fitted: pd.Series) -> pd.Series:
    """Return a new column in the fit's dtype, with one of the fit's values in its gaps."""
    known = columns.conform(str(column.name), column[~gaps].reset_index(drop=True), fitted)
    if not gaps.any():
        return known
    pool = pd.concat([fitted.iloc[:1], known]) if len(known) else fitted
    return pool.iloc[np.where(gaps, 0, np.cumsum(~gaps))].reset_index(drop=True)


def _own_values(
    design: Design, side: Side, matrix: Matrix, new: pd.DataFrame, wanted: Array
) -> Array:
    """Evaluate some columns on complete rows, making sure that each row's values are its own."""
    rows = np.unique(np.linspace(0, design.nobs - 1, 24).astype(np.int64))[1:]
    old = design.frame[new.columns].iloc[rows].reset_index(drop=True)
    depends = InputError(
        f"The formula part {side.restore(side.text)!r} cannot be used on new rows. Either a term "
        "depends on other rows, as x - x.min() and pd.qcut(x, 4) do (write center(x) or scale(x), "
        "or make the column first), or a function in it has changed since the fit."
    )
    try:
        side.apply(old, wanted)
    except InputError:
        raise depends from None
    # Alone or beside some of the fit's rows, new rows must get the same values, and so must those.
    values, kept = side.apply(new, wanted), matrix.kept[wanted]
    both = side.apply(pd.concat([old, new], ignore_index=True), wanted)[:, kept]
    expected = np.vstack([matrix.x[rows][:, wanted[matrix.kept]], values[:, kept]])
    finite = np.isfinite(expected)
    both, expected = np.where(finite, both, 0.0), np.where(finite, expected, 0.0)
    if not (np.abs(both - expected) <= 1e-9 * np.abs(expected).max(axis=0) + 1e-12).all():
        raise depends
    return values


def _with_derived(
    design: Design, side: Side, frame: pd.DataFrame, needed: list[str]
) -> pd.DataFrame:
    """Add the lags and fills that are needed, which are taken within the new rows."""
    made = {}
    for name, code in side.derived.items():
        if name not in needed or name in frame.columns:
            continue
        if not derived.is_local(code):
            raise InputError(
                f"{code} cannot be worked out for new rows, since it depends on other rows than "
                "the few just before. Make it a column first, in the data and in the new rows."
            )
        panel = design.panels.get(name)
        dates = panel.dates_in(frame) if panel else None
        if (
            derived.has_lag(code, besides=() if dates is None else ["lag"])
            and frame.index.dtype.kind in "iuM"
            and not frame.index.is_monotonic_increasing
        ):
            warn(
                f"{code} is taken within the new rows, in the order given, and their index is not "
                "in order. Sort them, or make it a column first."
            )
        made[name] = side.on_all_rows(code, frame, lags.function(panel, frame, dates)).array
    return columns.assigned(frame, made)


def require_columns(needed: list[str], frame: pd.DataFrame) -> None:
    """Refuse new data that lack one of these columns."""
    for name in needed:
        if name not in frame.columns:
            raise InputError(
                f"The new data have no column {name!r}. {nearest(name, frame.columns)}"
            )
