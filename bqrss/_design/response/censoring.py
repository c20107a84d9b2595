"""The bounds that Surv(), censored() and bracket() give each row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, listing
from ..._shared.numeric import Array
from .. import columns
from ..formula import censored_calls
from ..formula.side import Side
from .bounds import Bounds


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
        example = "status == 2" if set(codes) <= {1, 2} else f"status == {max(codes, key=str)!r}"
        example = example if len(codes) <= 6 else "event"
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


def _censored(y: Any, lower: Any = None, upper: Any = None) -> Bounds:
    if lower is None and upper is None:
        raise TypeError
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
