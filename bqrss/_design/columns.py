"""Turning the columns that people have into the few dtypes that the engines read alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .._shared.errors import InputError, InputTypeError, listing
from .._shared.numeric import Array

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s*[.,]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\s*[%€]?\s*")
NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")
_TIME_KINDS = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")
_LONGEST_SCALE = 9  # of the numbers between two labelled ends, as on a scale from 0 to 10


def has_names(data: Any) -> bool:
    """Say whether `data` is a table whose columns have names, of whichever library."""
    if isinstance(data, np.ndarray | np.void):
        return data.dtype.names is not None
    records = isinstance(data, list) and bool(data) and all(isinstance(r, Mapping) for r in data)
    foreign = hasattr(type(data), "collect_schema") or hasattr(data, "column_names")
    return records or foreign or isinstance(data, pd.DataFrame | Mapping)


def _to_pandas(data: Any) -> Any:
    """Convert a table of polars, Arrow or the like, without pyarrow if need be."""
    data = data.collect() if not hasattr(data, "to_pandas") else data
    try:
        frame = data.to_pandas()
    except ImportError:
        return pd.DataFrame(data.to_dict(as_series=False))
    # polars lists a Categorical's values as it met them. Only an Enum's order is the user's.
    if hasattr(type(data), "collect_schema"):
        for name, column in frame.select_dtypes("category").items():
            if not column.cat.ordered:
                frame[name] = column.cat.reorder_categories(sorted(column.cat.categories))
    return frame


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return `data` as a DataFrame of our own with text column names, sharing its values.

    A Series is one row if its labels are text, and else one column.
    """
    if isinstance(data, pd.Series):
        row = data.index.inferred_type == "string" and not isinstance(data.name, str)
        data = data.to_frame().T.infer_objects() if row else data.to_frame()
    elif isinstance(data, Mapping | list | np.ndarray | np.void) and has_names(data):
        single = isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values())
        try:
            data = pd.DataFrame(
                [data] if single else np.array([data]) if isinstance(data, np.void) else data
            )
        except ValueError as error:
            raise InputError(f"{name} does not make a table: {error}.") from error
    elif hasattr(data, "to_pandas") or hasattr(type(data), "collect_schema"):
        return as_frame(_to_pandas(data), name)
    if not isinstance(data, pd.DataFrame):
        raise InputTypeError(
            f"{name} must be a DataFrame or a dict of columns; got {type(data).__name__}."
        )
    frame = data.copy(deep=False)
    frame.columns = pd.Index([str(column) for column in data.columns], dtype=object)
    for place in np.flatnonzero(frame.dtypes == np.dtype(object)):
        frame.isetitem(place, _without_stata_marks(frame.iloc[:, place]))
    return frame


def _without_stata_marks(column: pd.Series) -> pd.Series:
    """Return a column with NaN for Stata's . and .a to .z, as `convert_missing=True` reads them."""
    if column.dtype != object or not pd.api.types.infer_dtype(column).startswith("mixed"):
        return column
    marks = [isinstance(value, StataMissingValue) for value in column]
    return column.mask(np.array(marks)).infer_objects() if any(marks) else column


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return the named columns, indexed by position."""
    repeated = set(frame.columns[frame.columns.duplicated()]) & set(names)
    if repeated:
        raise InputError(f"Several columns are named {listing(sorted(repeated))}. Rename them.")
    return frame[names].reset_index(drop=True)


def assigned(frame: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """Return a frame with these columns set. pandas' own `assign` cannot set one called "self"."""
    frame = frame.copy(deep=False)
    for name, column in values.items():
        frame[name] = column
    return frame


def aligned(values: Any, index: pd.Index, what: str) -> Any:
    """Return labelled values in the order of `index`, and any others as they are."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    if index.is_unique and values.index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    raise InputError(
        f"The index of {what} does not match the data's. Align them, or pass .to_numpy() to pair "
        "the rows by position."
    )


def _blank(column: pd.Series) -> Array:
    """Mark the texts that are empty, or spaces alone."""
    if column.dtype.kind not in "OUT":
        return np.zeros(len(column), bool)
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise InputError(
            f"Each cell of {column.name or 'a column'} must be one number or one label, and some "
            f"are not ({error}). Take a single value out of each."
        ) from None
    return np.array([*(isinstance(v, str) and not v.strip() for v in values), False])[codes]


def labels(values: Any) -> pd.Series:
    """Return labels of any kind, with a blank one as missing."""
    series = pd.Series(values if isinstance(values, pd.Series) else np.asarray(values, object))
    series = _without_stata_marks(series)
    return series.mask(_blank(series))


def codes(values: Any) -> Array:
    """Number labels from 0, with -1 for a missing one. As in a factor, 7 and "7" are one label."""
    series = labels(values).reset_index(drop=True)
    found, known = np.full(len(series), -1), series.notna().to_numpy()
    found[known] = pd.factorize(plain(series[known], labels=True))[0]
    return found


def with_index_levels(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """Add those of these names that are levels of the index, and not columns, as columns."""
    levels = [name for name in names if name in frame.index.names and name not in frame.columns]
    return assigned(frame, {name: frame.index.get_level_values(name) for name in levels})


def incomplete(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark the missing cells, with blank texts and NaN inside a nullable float column."""
    marks = frame.isna()
    for name, column in frame.items():
        if column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype):
            marks[name] = np.isnan(column.to_numpy(float, na_value=np.nan))
        elif column.dtype.kind in "OUT":
            marks[name] |= _blank(column)
    return marks


def with_gaps(column: pd.Series) -> pd.Series:
    """Return a column in which every missing value is NaN, with numbers as floats."""
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    return labels(column)


def plain(column: pd.Series, *, labels: bool) -> pd.Series:
    """Return a complete column as float, bool, text, categorical, dates or, for `labels`, integers.

    Other integers become floats, so that powers cannot overflow.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        known = pd.Index(column.cat.categories.tolist())
        if known.inferred_type not in ("integer", "floating", "boolean"):
            known = pd.Index([str(value) for value in known], dtype=object)
        merged, known = pd.factorize(known)
        values = pd.Categorical.from_codes(merged[column.cat.codes], known, column.cat.ordered)
        return pd.Series(values, column.index)
    if column.dtype.kind in "Mm":
        return column
    kind = {"b": "boolean", "i": "integer", "u": "integer", "f": "floating"}.get(
        column.dtype.kind
    ) or pd.api.types.infer_dtype(column.to_numpy(object))
    if kind == "boolean":
        return pd.Series(column.to_numpy(bool), column.index)
    if kind in NUMERIC_KINDS:
        dtype = np.int64 if labels and kind == "integer" else np.float64
        return pd.Series(column.to_numpy(dtype, copy=True), column.index, copy=False)
    if column.dtype.kind == "c":
        raise InputError(f"Column {column.name!r} holds complex numbers. Use its real part.")
    codes, found = pd.factorize(column.to_numpy(object))
    text = np.array([str(value) for value in found], object)[codes]
    return pd.Series(text, column.index, dtype=object)


def refuse_dates(name: str, column: pd.Series) -> None:
    """Refuse a column of dates or durations, in any of their types."""
    if column.dtype.kind in "Mm" or pd.api.types.infer_dtype(column) in _TIME_KINDS:
        raise InputError(
            f"Column {name!r} holds dates or durations. Convert it to numbers, such as days since "
            f"a start, or write C({name}) for a factor."
        )


def refuse_disguised(name: str, column: pd.Series) -> None:
    """Refuse a plain column of text that is meant to hold numbers."""
    if column.dtype != object:
        return
    codes, known = pd.factorize(column.to_numpy(), sort=True)
    numeric = np.array([bool(_NUMBER.fullmatch(value)) for value in known])
    if (numeric.mean() > 0.5 and numeric[codes].mean() > 0.8) or numeric.mean() > 0.8:
        unreadable = known[pd.isna(pd.to_numeric(known, errors="coerce"))]
        padded = [value for value in known if value != value.strip()]
        example = [*unreadable, *padded, known[0]][0]
        raise InputError(
            f"Column {name!r} holds numbers as text, such as {example!r}. Convert it with "
            f"pd.to_numeric (or read it with decimal= or na_values=), or write C({name}) if it is "
            "a factor."
        )


def refuse_labelled(name: str, column: pd.Series) -> None:
    """Refuse numbers that became categories, since a file had a label for some of their values."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = [value for value in column.cat.categories if isinstance(value, str)]
    count = sum(isinstance(value, Real) for value in column.cat.categories)
    if texts and count > max(_LONGEST_SCALE, len(texts)):
        raise InputError(
            f"Column {name!r} holds numbers, but its categories include {listing(map(repr, texts))}"
            ", so each number would get a dummy. If a label marks a missing value, convert the "
            f"column with pd.to_numeric(data[{name!r}], errors='coerce'). If it stands for a "
            f"number, read the file with convert_categoricals=False. For a factor, write C({name})."
        )


def refuse_single_labels(name: str, column: pd.Series) -> None:
    """Refuse a factor that has blanks, and no label twice, as merged cells are read."""
    known = labels(column).dropna()
    if 1 < len(known) < len(column) and known.is_unique:
        raise InputError(
            f"Column {name!r} is blank in {len(column) - len(known):,} of the {len(column):,} "
            "rows, and no label occurs twice. If each stands in its group's first row alone, as "
            f"merged cells are read, fill the blanks with data[{name!r}].replace('', None).ffill()."
        )


def refuse_unseen(name: str, values: Any, known: list[Any]) -> None:
    """Refuse values of a factor that the fit did not have."""
    seen = set(known)
    for value in pd.unique(np.asarray(values, object)):
        if value not in seen:
            raise InputError(
                f"{name!r} has the value {value!r}, which the fit did not see. The known levels "
                f"are {listing(map(repr, known), 30)}. Recode or drop those rows."
            )


def conform(name: str, column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Give a complete column of new data the dtype, and the levels, that it had in the fit."""
    if fitted.dtype.kind == "O":
        known = (
            sorted(fitted.unique()) if fitted.dtype == object else fitted.cat.categories.tolist()
        )
        values = column.to_numpy(object)
        if isinstance(known[0], str):  # levels that were intervals or dates are kept as text
            values = np.array([v if np.isscalar(v) else str(v) for v in values], object)
        refuse_unseen(name, values, known)
        if fitted.dtype == object:
            return pd.Series(values, dtype=object)
        codes = pd.Series(values, dtype=object).map({v: i for i, v in enumerate(known)})
        return pd.Series(pd.Categorical.from_codes(codes.to_numpy(np.int64), dtype=fitted.dtype))
    if fitted.dtype.kind in "Mm":
        return column
    values = numbers(column, f"Column {name!r}, which held numbers in the fit,")
    if fitted.dtype.kind == "b":
        refuse_unseen(name, values, [False, True])
    exact = np.isfinite(values).all() and (values == np.round(values)).all()
    return pd.Series(values.astype(fitted.dtype) if exact else values)


def numbers(values: Any, what: str) -> Array:
    """Return an array, Series or DataFrame as floats, with NaN for missing values."""
    if isinstance(values, pd.DataFrame):
        parts = [numbers(column, f"{what} column {name!r}") for name, column in values.items()]
        return np.column_stack(parts) if parts else np.empty(values.shape)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array: {error}") from error
    if array.dtype.kind in "biuf":
        return array.astype(float, order="C")
    cells = array.astype(object)
    gaps = _without_stata_marks(pd.Series(cells.ravel(), dtype=object)).isna()
    cells[gaps.to_numpy().reshape(cells.shape)] = np.nan
    for value in cells.flat:
        if array.dtype.kind in "Mmc" or isinstance(value, str) or not hasattr(value, "__float__"):
            raise InputError(
                f"{what} must hold numbers, but has {value!r}. Convert it with pd.to_numeric, or "
                "enter it as a factor in a formula."
            )
    return cells.astype(float)


def refuse_infinite(x: Array, terms: list[str]) -> None:
    """Refuse infinite or undefined values, naming the first term that has them."""
    bad = ~np.isfinite(x)
    if bad.any():
        term = terms[int(bad.any(axis=0).argmax())]
        rows = int(bad[:, [name == term for name in terms]].any(axis=1).sum())
        raise InputError(
            f"The term {term} is infinite or undefined in {rows} of {len(x)} rows, as from "
            "log(0), a division by 0 or a lag. Drop those rows, or make the column first."
        )
