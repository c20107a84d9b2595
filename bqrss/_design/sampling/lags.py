"""lag() in a series or a panel: the value of the same unit, so many periods earlier."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, nearest
from ..._shared.numeric import Array
from .. import columns
from ..formula import derived, syntax
from .periods import Calendar

_DATES = ("date", "datetime", "datetime64", "period")


@dataclass(frozen=True, eq=False)
class Panel:
    """The units and the dates that a lag follows.

    Attributes
    ----------
    units : tuple of str
        The columns that together name a row's unit; none in one series.
    time : str
        The column of the dates; empty if they came from an index or an array without a name.
    as_rows : bool
        Whether the fit's rows were one series, in order and without gaps. New rows that have no
        dates are then taken to be the same.
    periods : array, optional
        The number of each input row's period, if the rows have dates.
    """

    units: tuple[str, ...]
    time: str
    calendar: Calendar
    as_rows: bool = False
    periods: Array | None = None

    def dates_in(self, new: pd.DataFrame) -> pd.Series | None:
        """Return the dates of new rows, if they have any."""
        if self.time in (*new.columns, *new.index.names):
            return column(new, self.time)
        if self.calendar.kind != "numbers" and (dates := index_dates(new)) is not None:
            return dates
        if self.as_rows:
            return None
        raise InputError(
            f"lag() follows the dates, and the new data have no column {self.time!r}. Add it."
            if self.time
            else "lag() follows the dates, and the new data do not show them. Give them an index "
            "of dates, or fit with the name of a column as time=."
        )

    def places(self, data: pd.DataFrame, dates: pd.Series) -> Places:
        """Return where these rows stand, refusing two in one place."""
        units, periods = unit_codes(data, self.units), self.calendar.periods(dates)
        if (twice := repeated(units, periods)).any():
            row = twice.argmax()
            unit = "".join(f" for {name} {column(data, name)[row]}" for name in self.units)
            raise InputError(
                f"lag() needs one row for each unit and period, and {dates[row]} occurs twice"
                f"{unit}. Drop the repeated rows, or name all the columns of the unit, as in "
                "lag(x, by=[country, sector])."
            )
        return Places(units, periods)


@dataclass(frozen=True, eq=False)
class Places:
    """Each row's unit, or -1, and the number of its period, or NaN."""

    units: Array
    periods: Array

    def earlier(self, offset: int) -> Array:
        """Return the position of each row's unit's row `offset` periods before, or -1."""
        known = np.flatnonzero((self.units >= 0) & ~np.isnan(self.periods))
        own, wanted = (
            pd.MultiIndex.from_arrays([self.units[known], self.periods[known] - k])
            for k in (0, offset)
        )
        found = np.full(len(self.units), -1)
        found[known] = np.append(known, -1)[own.get_indexer(wanted)]
        return found

    def lag(self, values: Any, offset: int = 1, *, by: Any = None, time: Any = None) -> pd.Series:
        """Return the lagged values. `by` and `time` were read from the formula's text."""
        values = pd.Series(values)
        rows = values.index.get_level_values(-1)  # a window within groups puts those in front
        return (
            values.set_axis(rows).reindex(self.earlier(derived.whole(offset))[rows]).set_axis(rows)
        )


def function(panel: Panel | None, data: pd.DataFrame, dates: pd.Series | None) -> Callable | None:
    """Return what lag() means in these rows, if it follows their dates."""
    return None if panel is None or dates is None else panel.places(data, dates).lag


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return a column or a level of the index, by position."""
    data = columns.with_index_levels(data, [name])
    if name not in data.columns:
        raise InputError(
            f"lag() needs the column {name!r}, which the data lack. {nearest(name, data.columns)}"
        )
    return columns.select(data, [name])[name]


def index_dates(data: pd.DataFrame) -> pd.Series | None:
    """Return the datetimes or periods of the index, if just one of its levels has them."""
    levels = map(data.index.get_level_values, range(data.index.nlevels))
    found = [each for each in levels if pd.api.types.infer_dtype(each) in _DATES]
    return pd.Series(found[0]) if len(found) == 1 else None


def unit_codes(data: pd.DataFrame, names: Sequence[str]) -> Array:
    """Number the combinations of some columns as they first occur, with -1 for a missing label."""
    found = np.zeros(len(data), np.int64)
    for name in names:
        codes = columns.codes(column(data, name))
        joint = pd.Series(found * len(data) + codes, dtype="Int64")
        found = pd.factorize(joint.mask((found < 0) | (codes < 0)))[0]
    return found


def repeated(units: Array, dates: Array) -> Array:
    """Mark the rows whose unit and date, both known, an earlier row has too."""
    twice = pd.MultiIndex.from_arrays([units, dates]).duplicated()
    return twice & (units >= 0) & ~np.isnan(dates)


def named(code: str, known: Collection[str]) -> tuple[tuple[str, ...], str] | None:
    """Return the columns that a part's lags name as by= and time=, or None if it has no lag."""

    def name(text: str) -> str:
        token = syntax.TOKEN.fullmatch(text)
        found = ast.literal_eval(text) if token and token["string"] else syntax.column_of(text)
        if found not in known:
            raise InputError(
                f"In {code}, by= and time= must name columns of the data, and {text} is none. "
                + nearest(found or text, known)
            )
        return str(found)

    found = set()
    for _, place, _ in syntax.calls(code, ["lag"]):
        options = syntax.arguments(code[place])[1]
        by, time = options.get("by", ""), options.get("time")
        units = syntax.cut(by[1:-1], ",") if by.startswith(("[", "(")) else [by]
        found.add((tuple(map(name, filter(None, units))), name(time) if time else ""))
    if len(found) > 1:
        raise InputError(f"In {code}, give each lag the same by= and time=.")
    return next(iter(found), None)
