"""Whether the lags and running totals in a formula follow the rows' units and their dates."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .. import columns
from ..formula import derived
from ..formula.side import Side
from . import dates as of_dates
from .rows import RowLabels

_DATE_LIKE = re.compile("date|time|year|yr|quarter|month|week|day|wave|period|^t$", re.IGNORECASE)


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
    """Return the ranks of each column or index level whose dates units share but never repeat.

    If some are named like dates the others do not count, since a counter may follow a wrong order.
    """
    most = min(2 * np.bincount(units).max(), len(units) // 2)
    levels = {name: data.index.get_level_values(name) for name in data.index.names if name}
    found = {}
    for name, values in (levels | dict(data.items())).items():
        with contextlib.suppress(InputError, TypeError):  # it holds no dates
            if 1 < values.nunique() <= most and not pd.api.types.is_bool_dtype(values):
                ranks = of_dates.ranks(values)
                if not pd.MultiIndex.from_arrays([units, ranks])[ranks >= 0].has_duplicates:
                    found[str(name)] = ranks
    return {name: each for name, each in found.items() if _DATE_LIKE.search(name)} or found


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
