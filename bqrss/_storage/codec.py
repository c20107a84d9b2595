"""Turning an analysis into JSON and plain arrays, and back, without running anything."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import warn
from .._shared.numeric import Array
from . import calendars
from .schema import RECORDS

_TAGS = {record.build: tag for tag, record in RECORDS.items()}
_SCALARS: dict[str, Any] = {
    "timestamp": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


class Encoder:
    """Encodes values as [tag, content], and collects their arrays, each of them once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._places: dict[Any, int] = {}

    def __call__(self, value: Any) -> Any:
        """Return the JSON form of a value."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            memory = (
                value.ctypes.data,
                value.shape,
                value.strides,
                value.dtype,
            )  # like views are one
            if memory not in self._places:
                self._places[memory] = len(self.arrays)
                self.arrays.append(value)
            return ["array", self._places[memory]]
        if tag := _TAGS.get(type(value)):
            fields = RECORDS[tag].attributes.items()
            return [tag, {name: self(getattr(value, attribute)) for name, attribute in fields}]
        if isinstance(value, tuple | list):
            return ["tuple" if isinstance(value, tuple) else "list", [self(item) for item in value]]
        if isinstance(value, dict):
            return ["dict", {key: self(item) for key, item in value.items()}]
        if isinstance(value, pd.DataFrame):
            columns = {name: pd.Index(column, column.dtype) for name, column in value.items()}
            return ["frame", self([len(value), columns])]
        if isinstance(value, pd.Index):
            kind, parts = _index_parts(value)
            return ["index", self([kind, list(value.names), parts])]
        if value is pd.NA or value is pd.NaT:
            return None
        for tag, cls in _SCALARS.items():
            if isinstance(value, cls):
                return [tag, value.isoformat()]
        warn(f"Row labels of type {type(value).__name__} are saved as text.")
        return str(value)


def _index_parts(index: pd.Index) -> tuple[str, list[Any]]:
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step]
    if isinstance(index, pd.MultiIndex):
        return "multi", [list(index.levels), [np.asarray(codes) for codes in index.codes]]
    if isinstance(index, pd.CategoricalIndex):
        return "category", [np.asarray(index.codes), index.categories, bool(index.ordered)]
    if isinstance(index, pd.PeriodIndex):
        return "period", [index.asi8, str(index.dtype)]
    if isinstance(index, pd.IntervalIndex):
        return "interval", [index.left, index.right, index.closed]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return "zoned", [index.tz_convert(None).to_numpy(), calendars.zone_name(index.tz)]
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "plain", [index.to_numpy()]
    return "labels", [index.tolist(), index.dtype == object]


_INDEXES: dict[str, Callable[..., pd.Index]] = {
    "range": pd.RangeIndex,
    "multi": pd.MultiIndex,
    "category": lambda codes, known, ordered: pd.Index(
        pd.Categorical.from_codes(codes, known, ordered)
    ),
    "period": calendars.periods,
    "interval": pd.IntervalIndex.from_arrays,
    "zoned": calendars.zoned,
    "plain": pd.Index,
    "labels": lambda items, untyped: pd.Index(
        items, object if untyped else None, tupleize_cols=False
    ),
}


def decode(node: Any, array: Callable[[int], Array]) -> Any:
    """Rebuild a value from its JSON form, given a function that fetches arrays."""
    if not isinstance(node, list):
        return node
    tag, content = node
    if tag == "array":
        return array(content)
    if tag in ("tuple", "list"):
        return (tuple if tag == "tuple" else list)(decode(item, array) for item in content)
    if tag == "dict":
        return {key: decode(item, array) for key, item in content.items()}
    if tag == "frame":
        rows, columns = decode(content, array)
        return pd.DataFrame(
            {name: pd.Series(column, dtype=column.dtype) for name, column in columns.items()},
            pd.RangeIndex(rows),
        )
    if tag == "index":
        kind, names, parts = decode(content, array)
        return _INDEXES[kind](*parts).set_names(names)
    if tag in _SCALARS:
        return pd.Timestamp(content) if tag == "timestamp" else _SCALARS[tag].fromisoformat(content)
    record = RECORDS[tag]
    fields = record.attributes.items()
    return record.build(**{attribute: decode(content[name], array) for name, attribute in fields})
