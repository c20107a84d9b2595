"""Whether the lags and running totals in a formula follow the rows' units and their dates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._shared.numeric import Array
from .. import columns
from ..formula import derived
from ..formula.side import Side
from .rows import RowLabels

_UNORDERED = ["object", "string", "category", "bool"]  # kinds whose order is seldom that of time


def doubts(
    sides: Sequence[Side], data: pd.DataFrame, rows: RowLabels, groups: Sequence[str]
) -> Iterator[str]:
    """Yield a warning for each part that may read the wrong rows. `groups` has their columns."""
    dates, levels = rows.labels.get("time"), [name for name in data.index.names if name]
    candidates = [*groups, *filter(None, [rows.names.get("cluster")]), *levels[: len(levels) - 1]]
    for code in (code for side in sides for code in side.following_order(data)):
        if "groupby" not in code:
            text = _of_series(code, dates, candidates)
        elif keys := derived.group_keys(code, set(data.columns)):
            units = columns.select(data, keys).groupby(keys, dropna=False, observed=True).ngroup()
            text = _of_panel(code, units.to_numpy(), dates, data)
        else:
            text = ""
        if text:
            yield text


def _in_order(units: Array, dates: Array) -> bool:
    """Say whether each unit's known dates rise from row to row."""
    order = np.argsort(units[dates >= 0], kind="stable")
    units, dates = units[dates >= 0][order], dates[dates >= 0][order]
    return bool(((np.diff(dates) > 0) | (np.diff(units) != 0)).all())


def _of_series(code: str, dates: Array | None, candidates: Sequence[str]) -> str:
    """Judge a part that takes all rows for one series."""
    unit = candidates[0] if candidates else "unit"
    within = f"in a panel, write {derived.within(code, unit)}"
    if dates is not None and not _in_order(np.zeros(len(dates)), dates):
        return (
            f"{code} is taken in the order of the rows, and they are not one series in the order "
            f"of time. Sort them; {within}."
        )
    if dates is None and candidates:
        return (
            f"{code} runs over all rows, and so crosses from one {unit} to the next. For one "
            f"series give time=, which checks the order; {within}."
        )
    return ""


def _likely_dates(units: Array, data: pd.DataFrame) -> dict[str, Array]:
    """Return the ranks of each column or index level whose values units share but never repeat."""
    most = 2 * np.bincount(units).max()
    levels = {name: data.index.get_level_values(name) for name in data.index.names if name}
    found = {}
    for name, values in (levels | dict(data.select_dtypes(exclude=_UNORDERED).items())).items():
        ranks, distinct = pd.factorize(values, sort=True)
        shared = len(distinct) <= min(most, len(units) / 2)
        if shared and len(np.unique(units * (most + 1) + ranks)) == len(units):
            found[str(name)] = ranks
    return found


def _of_panel(code: str, units: Array, dates: Array | None, data: pd.DataFrame) -> str:
    """Judge a part that is taken within units."""
    if dates is not None and not _in_order(units, dates):
        return (
            f"{code} is taken in the order of the rows, and within some units that is not the "
            "order of time. Sort the rows by unit and date."
        )
    if dates is None and np.count_nonzero(np.diff(units)) > units.max():
        return (
            f"{code} is taken in the order of the rows, and a unit's rows are not together, so "
            "they may not be in the order of time. Sort the rows by unit and date."
        )
    likely = _likely_dates(units, data) if dates is None else {}
    if likely and not any(_in_order(units, each) for each in likely.values()):
        return (
            f"{code} is taken in the order of the rows, and within some units that is not the "
            f"order of {next(iter(likely))}. If that is the date, sort the rows by unit and date."
        )
    return ""
