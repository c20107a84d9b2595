"""The bounds that Surv(), censored() and bracket() give each row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, listing
from ..._shared.numeric import Array
from .. import columns
from ..formula import censored_calls, syntax
from ..formula.side import Side
from .bounds import Bounds

_CODE = 10  # an end that lies so many ranges of the other ends beyond them stands for an open one


def _numbers(values: Any, what: str) -> Array:
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{what} holds dates or durations. Make it numbers, as with .dt.days.")
    return columns.numbers(np.atleast_1d(values) if np.ndim(values) == 0 else values, what)


def _refuse(rows: Array, what: str, remedy: str) -> None:
    if rows.any():
        raise InputError(f"{what} in {int(rows.sum())} of {len(rows)} rows. {remedy}")


def _surv(time: Any, event: Any = True) -> Bounds:
    time, codes = (
        _numbers(time, "The time in Surv()"),
        pd.unique(np.ravel(np.asarray(event, object))),
    )
    if not set(codes) <= {0, 1}:
        example = "status == 2" if set(codes) <= {1, 2} else "status == the event's value"
        raise InputError(
            f"In Surv(), the event must be True or 1 for an event, and False or 0 for a censored "
            f"row; got {listing(sorted(codes, key=str), 6)}. Say which is the event, as in "
            f"Surv(time, {example})."
        )
    _refuse(
        time == -np.inf,
        "In Surv(), a time of 0 stands under a log",
        "Give those rows half of the unit of time, or drop those that were censored at 0.",
    )
    _refuse(~np.isfinite(time), "In Surv(), the time is undefined or infinite", "Check its sign.")
    return Bounds(time, np.where(np.asarray(event, bool), time, np.inf))


def _is_text(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "OUT"


def _refuse_flag(limit: Any, side: str, open_end: str) -> None:
    """Refuse a limit that is True and False, or 1 and 0."""
    if limit is None:
        return
    values = set(pd.unique(np.ravel(np.asarray(limit, object))))
    if values == {0, 1} or any(isinstance(value, bool | np.bool_) for value in values):
        raise InputError(
            f"In censored(), {side}= is a limit on the scale of the response, and got a flag. If "
            f"the flagged rows hold their limit, write censored(y, {side}=np.where(flag, y, "
            f"{open_end}))."
        )


def _censored(y: Any, lower: Any = None, upper: Any = None) -> Bounds:
    if lower is None and upper is None:
        raise TypeError
    _refuse_flag(lower, "lower", "-np.inf")
    _refuse_flag(upper, "upper", "np.inf")
    if marked := [value for value in np.ravel(y) if str(value)[:1] in "<>"] if _is_text(y) else []:
        raise InputError(
            f"In censored(), the response holds text such as {marked[0]!r}. Make a column of the "
            "numbers, as with pd.to_numeric(data['y'].str.lstrip('<>')), and give the limits."
        )
    y, least, most = np.broadcast_arrays(
        _numbers(y, "The response in censored()"),
        _numbers(-np.inf if lower is None else lower, "lower="),
        _numbers(np.inf if upper is None else upper, "upper="),
    )
    _refuse(~(least < most), "In censored(), lower= is not under upper=", "Check the limits.")
    inside = y.clip(least, most)
    _refuse(
        ~np.isfinite(inside),
        "In censored(), the response is undefined or infinite",
        "If that is a 0 under a log, give a lower= on the log scale too.",
    )
    below, above = (_reaches(inside, limit) for limit in (least, most))
    return Bounds(np.where(below, -np.inf, inside), np.where(above & ~below, np.inf, inside))


def _reaches(values: Array, limits: Array) -> Array:
    """Mark the values that are at their limit, also after a trip through single precision."""
    with np.errstate(over="ignore"):
        return (values == limits) | (values == limits.astype(np.float32))


def _bracket(low: Any, high: Any) -> Bounds:
    """Return the ends, which are NaN in a row of which nothing is known."""
    low, high = np.broadcast_arrays(_numbers(low, "low"), _numbers(high, "high"))
    _refuse(
        (high == -np.inf) & ~(low > high),
        "In bracket(), the upper end is -inf, as from a 0 under a log,",
        "Give those rows a small positive upper end, or leave the log out.",
    )
    _refuse(
        (low > high) | (low == np.inf),
        "In bracket(), low is above high",
        "The order is bracket(low, high); check for codes such as 0 or 999 for an open end.",
    )
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    unknown = np.isinf(low) & np.isinf(high)
    return Bounds(np.where(unknown, np.nan, low), np.where(unknown, np.nan, high))


def _with_usage(name: str, function: Any) -> Any:
    def read(*arguments: Any, **options: Any) -> Bounds:
        try:
            return function(*arguments, **options)
        except TypeError:
            further = " There are no start times, and for intervals there is bracket(low, high)."
            raise InputError(
                f"{name}() is written {censored_calls.USAGE[name]}.{further * (name == 'Surv')}"
            ) from None

    return read


_FUNCTIONS = {
    f"_ends_of_{name}_": _with_usage(name, function)
    for name, function in {"Surv": _surv, "censored": _censored, "bracket": _bracket}.items()
}


def evaluate(side: Side, data: pd.DataFrame) -> Bounds:
    """Evaluate a censored response. Its ends are NaN in the rows that lack what it needs."""
    given = columns.select(data, side.variables(list(data.columns)))
    rows = ~columns.incomplete(given).to_numpy(bool).any(axis=1)
    rows |= censored_calls.kind_of(side.text) == "bracket"  # a missing end is open
    frame = columns.assigned(given, {name: columns.with_gaps(c) for name, c in given.items()})
    lower, upper = np.full((2, len(data)), np.nan)
    found = side.call(frame[rows], _FUNCTIONS, list(data.columns))
    lower[rows], upper[rows] = found.lower, found.upper
    return Bounds(lower, upper)


def without_codes(bounds: Bounds) -> Bounds:
    """Open the brackets that end at a code such as 9,999,999, which says no more than inf."""
    lower, upper = bounds.lower, bounds.upper
    finite = np.unique(np.concatenate([lower, upper]))
    finite = finite[np.isfinite(finite)]
    if len(finite) < 4:
        return bounds
    width = finite[-2] - finite[1]
    top = finite[-1] if finite[-1] - finite[-2] > _CODE * width else np.nan
    bottom = finite[0] if finite[1] - finite[0] > _CODE * width else np.nan
    upper = np.where((upper == top) & (bounds.lower < top), np.inf, upper)
    lower = np.where((lower == bottom) & (bounds.upper > bottom), -np.inf, lower)
    unknown = np.isinf(lower) & np.isinf(upper)
    return Bounds(np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper))


def blanks(side: Side, data: pd.DataFrame, bounds: Bounds) -> list[str]:
    """Warn of missing responses that may be non-detects: beside a limit, with no row under it."""
    call = side.restore(side.factors()[0])
    by_position, by_name = syntax.arguments(call)
    limit = by_name.get("lower") or "".join(by_position[1:2])
    if censored_calls.kind_of(side.text) != "censored" or not limit or not by_position:
        return []
    own = [use.name for use in syntax.uses(by_position[0], set(data.columns)) if use.name in data]
    count = int(columns.incomplete(columns.select(data, own)).to_numpy(bool).any(axis=1).sum())
    count = min(count, int(np.isnan(bounds.lower).sum()))
    if not count or np.isinf(bounds.lower).any():
        return []
    return [
        f"{count:,} rows have no response and were dropped, and no other row is under its limit. "
        "If the blanks are non-detects, dropping them biases the slopes. Keep them by filling in "
        "their limit, as in censored(y.fillna(limit), lower=limit)."
    ]
