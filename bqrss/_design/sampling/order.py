"""Whether the user's own lags and running totals follow the rows' units and their dates."""

from __future__ import annotations

import contextlib
import re

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .. import columns
from ..formula import derived, syntax
from ..formula.side import Side
from . import dates as of_dates
from . import lags
from .arrangement import DATE_LIKE, Arrangement


def doubt(side: Side, code: str, arranged: Arrangement) -> str:
    """Refuse a part that is known to cross units, and return any other doubt about it."""
    data = arranged.data
    if not side.follows_order(code, data):
        return ""
    keys = derived.group_keys(code, set(data.columns))
    units = arranged.known_units()
    if units and arranged.time not in keys:
        # Units change places, and each keeps its own rows in their order.
        swapped = np.argsort(-lags.unit_codes(data, units), kind="stable")
        is_random = side.follows_order(code, data, np.arange(len(data)))
        if side.follows_order(code, data, swapped) and not is_random:
            raise _crossing(code, units)
    elif "groupby" not in code and arranged.shares_dates and not _calls_own_function(side, code):
        raise _crossing(code, arranged.example_units())
    if keys:
        codes = columns.select(data, keys).groupby(keys, dropna=False, observed=True).ngroup()
        return _of_panel(code, codes.to_numpy(), arranged.ranks, data)
    if "groupby" in code:
        return ""
    if units:
        return _of_panel(code, lags.unit_codes(data, units), arranged.ranks, data)
    return "" if units == () and arranged.ranks is None else _of_series(code, arranged)


def _calls_own_function(side: Side, code: str) -> bool:
    """Say whether a part calls a function of the user's, which may know the units."""
    return any(use.called and use.name in side.functions for use in syntax.uses(code, ()))


def _crossing(code: str, units: tuple[str, ...]) -> InputError:
    remedy = f"Take it within them, as in {derived.within(code, units)}"
    if re.fullmatch(r"\w+\.(diff\(\)|shift\(-?\d*\))", code):
        remedy += f", or write {derived.as_lag(code, units, '')}, which also follows the dates"
    return InputError(
        f"{code} runs over the rows of several units, and so crosses from one "
        f"{' and '.join(units)} to the next. {remedy}."
    )


def _in_order(units: Array, dates: Array) -> bool:
    """Say whether each unit's known dates rise from row to row."""
    order = np.argsort(units[dates >= 0], kind="stable")
    units, dates = units[dates >= 0][order], dates[dates >= 0][order]
    return bool(((np.diff(dates) > 0) | (np.diff(units) != 0)).all())


def _of_series(code: str, arranged: Arrangement) -> str:
    """Judge a part that takes all rows for one series."""
    dates = arranged.ranks
    if dates is not None and not _in_order(np.zeros(len(dates)), dates):
        return (
            f"{code} is taken in the order of the rows, and they are not one series in the order "
            "of time. Sort them, or use lag(), which follows the dates."
        )
    if dates is None and arranged.is_grouped:
        units = arranged.example_units()
        return (
            f"{code} runs over all rows, and so crosses from one {' and '.join(units)} to the "
            "next. For one series give time=, which checks the order; in a panel, write "
            f"{derived.within(code, units)}."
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
    return {name: each for name, each in found.items() if DATE_LIKE.search(name)} or found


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
