"""Putting the rows' dates in order, whatever their type."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .. import columns

_DAY_OR_MONTH = re.compile(r"\d{1,2}([-/. ])\d{1,2}(\1\d{2,4}\b.*)?")
_WITHIN_YEAR = re.compile(r"(\d{4})[-:/. ]?([QqMmWw/-])(\d{1,2})")
COMPACT_MONTH = r"(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])"
COMPACT_DAY = COMPACT_MONTH + r"(?:0[1-9]|[12]\d|3[01])"
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}(\b|T).*")


def ranks(values: Any) -> Array:
    """Number the dates from 0 in the order of time, with -1 for a missing one."""
    given = pd.Series(values).reset_index(drop=True)
    if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered:
        return given.cat.codes.to_numpy(np.int64)
    codes, distinct = pd.factorize(columns.labels(given))
    places = (
        pd.factorize(sortable(pd.Series(list(distinct))), sort=True)[0] if len(distinct) else []
    )
    return np.append(places, -1).astype(np.int64)[codes]


def sortable(dates: pd.Series) -> pd.Series:
    """Return values whose order is that of these dates, none of them missing."""
    kind = pd.api.types.infer_dtype(dates)
    if kind in columns.NUMERIC_KINDS:
        return dates.where(np.isfinite(dates.to_numpy(float)))
    if kind == "string":
        return _of_text(dates.str.strip())
    if (
        kind in ("date", "datetime")
        and len({getattr(d, "tzinfo", None) is None for d in dates}) == 1
    ):
        return pd.Series([pd.Timestamp(date) for date in dates], dtype=object)
    if dates.dtype.kind in "Mm" or isinstance(dates.dtype, pd.PeriodDtype):
        return dates
    raise InputError(
        "time must hold numbers, datetimes or periods, all of one kind; got values such as "
        f"{dates.iloc[0]!r} and {dates.iloc[-1]!r}. Convert them, as with pd.to_datetime."
    )


def _of_short_numbers(texts: pd.Series) -> pd.Series:
    """Read years or counts, unless they look like years of two digits on both sides of 2000."""
    numbers = texts.astype(np.int64)
    ordered = np.sort(numbers)
    if (texts.str.len() == 2).all() and np.diff(ordered).max(initial=0) > 100 - np.ptp(ordered):
        raise InputError(
            f"time has text from {ordered[0]:02} to {ordered[-1]} with a gap between, like years "
            "of two digits that cross a century. Write the years with four digits."
        )
    return numbers


def _of_text(texts: pd.Series) -> pd.Series:
    """Read texts that start with the year, since those have but one reading."""
    if unclear := next(filter(_DAY_OR_MONTH.fullmatch, texts), None):
        raise InputError(
            f"time has text such as {unclear!r}, which could be read with the day or the month "
            "first. Convert it, as with pd.to_datetime(dates, format='%d/%m/%Y')."
        )
    if all(re.fullmatch(r"\d{1,4}", text) for text in texts):
        return _of_short_numbers(texts)
    if any(texts.str.fullmatch(form).all() for form in (COMPACT_MONTH, COMPACT_DAY)):
        return texts.astype(np.int64)
    parts = [found for found in map(_WITHIN_YEAR.fullmatch, texts) if found]
    if len(parts) == len(texts) and len({found[2].lower() for found in parts}) == 1:
        each = 3 if parts[0][2] in "Qq" else 1  # a quarter stands as its last month
        return pd.Series([100 * int(found[1]) + each * int(found[3]) for found in parts])
    days = texts.where([bool(_YEAR_FIRST.fullmatch(text)) for text in texts])
    days = pd.to_datetime(days, format="ISO8601", errors="coerce", utc=True)
    if days.isna().any():
        raise InputError(
            f"time has text such as {texts[days.isna()].iloc[0]!r}, and reads only years, and text "
            "of one form like '2020-01-31', '2020-01' or '2020Q1'. Convert it with pd.to_datetime."
        )
    return days
