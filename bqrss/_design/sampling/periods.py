"""Counting dates in periods, so that a lag can tell the date before from a gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from . import dates as of_dates

_ROUNDING = 0.02  # of a period, as in year + month / 12 held in single precision


@dataclass(frozen=True, eq=False)
class Calendar:
    """What a period is among the dates of a fit.

    Attributes
    ----------
    kind : str
        What the dates are, such as "numbers" or "datetimes". New dates must be the same.
    scale : str
        What they are measured in: "own" units, or "months", "days" or "seconds".
    known : array
        The fit's distinct dates on that scale, in order.
    step : float
        The length of a period. If it is 0, each date that occurs is one period.
    """

    kind: str
    scale: str
    known: Array
    step: float

    @classmethod
    def of(cls, dates: Any) -> Calendar:
        """Take the shortest distance for the period, if all distances are multiples of it."""
        kind, values, _ = _read(dates)
        scale = _scale(values)
        known = np.unique(_measured(values, scale))
        if len(known) < 2:
            return cls(kind, scale, known, 1.0)
        distances = np.diff(known)
        step = distances.sum() / np.round(distances / distances.min()).sum()
        even = cls(kind, scale, known, float(step))
        uneven = even._between_periods(known).any() or even.has_trading_days
        return replace(even, step=0.0) if uneven else even

    @property
    def has_trading_days(self) -> bool:
        """Whether the dates are daily, and skip some day of every week."""
        if self.scale != "days" or np.ptp(self.known) < 14:
            return False
        return bool(np.median(np.diff(self.known)) == 1 and len(np.unique(self.known % 7)) < 7)

    def _between_periods(self, values: Array) -> Array:
        counts = (values - self.known[0]) / self.step
        return np.abs(counts - np.round(counts)) > _ROUNDING

    def periods(self, dates: Any) -> Array:
        """Return the number of each date's period, with NaN for a missing date."""
        kind, distinct, codes = _read(dates)
        if distinct.empty:
            return np.full(len(codes), np.nan)
        if kind != self.kind:
            raise InputError(
                f"The dates were {self.kind} in the fit, and are {kind} here. Convert them."
            )
        values = _measured(distinct, self.scale)
        if not self.step:
            counts = np.searchsorted(np.union1d(self.known, values), values)
        elif (between := self._between_periods(values)).any():
            raise InputError(
                f"The date {distinct[between].iloc[0]} falls between the periods of the fit, so "
                "no row is one period before it. Give dates that are spaced as the fit's were."
            )
        else:
            counts = np.round((values - self.known[0]) / self.step)
        return np.append(counts, np.nan)[codes]


def _read(dates: Any) -> tuple[str, pd.Series, Array]:
    """Return the dates' kind, the distinct ones as numbers or datetimes, and each row's place."""
    given = pd.Series(dates).reset_index(drop=True)
    ranks, first, codes = np.unique(of_dates.ranks(given), return_index=True, return_inverse=True)
    distinct, codes = given[first[ranks >= 0]].reset_index(drop=True), codes - (ranks < 0).sum()
    if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered:
        return "ordered categories", distinct.cat.codes, codes
    values = distinct
    if len(distinct) and not (isinstance(given.dtype, np.dtype) and given.dtype.kind in "iufM"):
        values = of_dates.sortable(pd.Series(list(distinct)))
    if isinstance(values.dtype, pd.PeriodDtype):
        return str(values.dtype), pd.Series([each.ordinal for each in values]), codes
    if values.dtype.kind == "m":
        return "durations", values.dt.total_seconds(), codes
    if pd.api.types.infer_dtype(values) in ("datetime", "datetime64"):
        mixed = values.dtype == object and len({str(each.tzinfo) for each in values}) > 1
        return "datetimes", pd.to_datetime(values, utc=mixed), codes
    return "numbers", values.astype(float), codes


def _datetimes(values: pd.Series) -> pd.Series:
    """Return datetimes for numbers such as 202001 and 20200131, and NaT for other numbers."""
    if values.dtype.kind == "M":
        return values
    digits = values.map("{:.12g}".format)
    digits = digits.where(~digits.str.fullmatch(of_dates.COMPACT_MONTH), digits + "01")
    return pd.to_datetime(
        digits.where(digits.str.fullmatch(of_dates.COMPACT_DAY)), format="%Y%m%d", errors="coerce"
    )


def _scale(values: pd.Series) -> str:
    """Return the coarsest scale that tells distinct dates apart."""
    if values.empty or (times := _datetimes(values)).isna().any():
        return "own"
    # Monthly, quarterly and yearly dates keep to one week of the month.
    scales = ["months", "days"] if np.ptp(times.dt.day.to_numpy()) <= 7 else ["days"]
    return next((each for each in scales if np.diff(_measured(values, each)).all()), "seconds")


def _measured(values: pd.Series, scale: str) -> Array:
    if scale == "own":
        return values.to_numpy(float)
    times = _datetimes(values)
    if times.isna().any():
        raise InputError(
            "The fit's dates were written as 202001 or 20200131, and "
            f"{values[times.isna()].iloc[0]:.12g} is no such date. Write it as they were."
        )
    if scale == "months":
        return (12 * times.dt.year + times.dt.month).to_numpy(float)
    if scale == "days":  # by the local clock, so that summer time does not move them
        return times.dt.tz_localize(None).to_numpy().astype("datetime64[D]").astype(float)
    return times.to_numpy("datetime64[us]").astype(float) / 1e6
