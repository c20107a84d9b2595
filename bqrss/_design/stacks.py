"""Imputed copies as their makers give them: in a list, a dict, a groupby or one long frame."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, ValuesView
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from .._shared.errors import InputError
from . import columns

# The columns that number the copies in mice, Stata, its ice, SPSS, SAS and NHANES, in any case.
_NUMBERS = re.compile(r"[._]imp|x?_mi_m|x?_mj|(x?_)?imputation_|x?_mult_", re.IGNORECASE)
# Other columns may have these names, so their parts must also be alike.
_MAY_NUMBER = re.compile(r"(x[._])?imp|imputation|implicate", re.IGNORECASE)
ROW_LABELS = [".id", "_mi_id", "_mi"]


def _is_table(data: Any) -> bool:
    if isinstance(data, Mapping):
        return bool(data) and all(np.ndim(column) == 1 for column in data.values())
    return hasattr(type(data), "columns")


def _numbers(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns and the levels of the index that may number the copies, by name."""
    names = (name for name in (*frame.columns, *frame.index.names) if isinstance(name, str))
    names = (name for name in names if _NUMBERS.fullmatch(name) or _MAY_NUMBER.fullmatch(name))
    if not (own := list(dict.fromkeys(names))):
        return {}
    return dict(columns.select(columns.with_index_levels(frame, own), own).items())


def bookkeeping(copy: pd.DataFrame) -> list[str]:
    """Return the columns by which a copy's maker numbers it and its rows, which `.` leaves out."""
    numbers = [name for name, values in _numbers(copy).items() if values.nunique() == 1]
    return [*numbers, *ROW_LABELS, "_mi_miss"]


def copies_in(data: Any) -> list[pd.DataFrame]:
    """Return the copies that the data are, or none if they are one table.

    Other programs put the incomplete data before the copies, as number 0. That is left out.
    """
    if isinstance(data, Mapping):
        data = data.values()
    if not isinstance(data, list | tuple | ValuesView | DataFrameGroupBy):
        return []
    parts = [each[1] if isinstance(each, tuple) and len(each) == 2 else each for each in data]
    if not parts or not _is_table(parts[0]):
        return []
    first, *others = frames = [columns.as_frame(each) for each in parts]
    numbers = (each.astype(str) for each in _numbers(first).values())
    is_zero = any(each.str.fullmatch(r"0(\.0)?|Original data").all() for each in numbers)
    if is_zero and others and len(first) == len(others[0]):
        gaps = [columns.incomplete(each).to_numpy().sum() for each in frames]
        return others if gaps[0] > max(gaps[1:]) else frames
    return frames


def _are_alike(first: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Say whether two frames of one shape agree in half the cells of the columns that vary."""
    ours, theirs = (each.astype(str).to_numpy() for each in (first, other))
    varying = (ours != ours[:1]).any(axis=0)
    return bool(varying.any() and (ours == theirs)[:, varying].mean() >= 0.5)


def were_stacked(first: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Say whether two frames of one shape are copies that were cut from one long frame.

    They then share no label, and have a copy's number or else are alike.
    """
    if first.index.isin(other.index).any():
        return False
    return any(map(_NUMBERS.fullmatch, _numbers(first))) or _are_alike(first, other[first.columns])


def refuse_stacked(frame: pd.DataFrame, read: Collection[str]) -> None:
    """Refuse a frame that holds several copies, each of whose rows would count as a new one.

    A column that the formula reads is no copy's number.
    """
    for name, numbers in _numbers(frame).items():
        codes = pd.factorize(numbers, use_na_sentinel=False)[0]
        sizes = np.bincount(codes)
        if name in read or len(sizes) < 2:
            continue
        equal = np.ptp(sizes) == 0
        last = (frame[codes == len(sizes) - back] for back in (1, 2))
        if _NUMBERS.fullmatch(name) or (equal and sizes[0] > len(sizes) and _are_alike(*last)):
            whole = "" if equal else " Each must have all rows, as after Stata's mi convert flong."
            raise InputError(
                f"{name} numbers imputed copies, and stacked in one frame they would count as "
                f"{len(frame):,} rows. Pass data.groupby({name!r}) in place of data.{whole} If "
                "these are no copies, rename that column."
            )
