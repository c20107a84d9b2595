"""Time zones and periods, in spellings that every supported pandas reads."""

from __future__ import annotations

import datetime
import re
from typing import Any

import pandas as pd

from .._shared.errors import warn
from .._shared.numeric import Array

# Files up to format 4 have the name alone of a zone that is a fixed offset. These are in hours.
_NAMED_OFFSETS = {"PST": -8, "PDT": -7, "MDT": -6, "CST": -6, "CDT": -5, "EDT": -4, "CEST": 2}
_RENAMED_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def zone_name(zone: Any) -> str:
    """Return a name from which `zoned` finds a zone again."""
    offset = zone.utcoffset(None)
    if offset is None or str(zone) in ("UTC", "tzutc()"):
        return str(zone)
    return f"tzoffset({zone.tzname(None)!r}, {offset.total_seconds():.0f})"


def _zone(name: str) -> Any:
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", name):
        return f"dateutil/{found[1]}"
    if found := re.fullmatch(r"tzoffset\((?:'(.*)'|None), (-?\d+)\)", name):
        offset = datetime.timedelta(seconds=int(found[2]))
        return datetime.timezone(offset, found[1]) if found[1] else datetime.timezone(offset)
    if found := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", name):
        return datetime.timezone(datetime.timedelta(minutes=int(found[1])))
    if name in _NAMED_OFFSETS:
        return datetime.timezone(datetime.timedelta(hours=_NAMED_OFFSETS[name]), name)
    return "UTC" if name == "tzutc()" else name


def zoned(instants: Array, name: str) -> pd.DatetimeIndex:
    """Return instants of UTC in a zone, or in UTC if this machine does not know that zone."""
    index = pd.DatetimeIndex(instants, tz="UTC")
    try:
        return index.tz_convert(_zone(name))
    except (KeyError, ValueError, TypeError, OSError):
        warn(f"The time zone {name} is not known here, so the same instants are given in UTC.")
        return index


def periods(ordinals: Array, dtype: str) -> pd.Index:
    """Return periods, given their dtype as any pandas spells it. pandas 2.2 renamed the units."""
    found = re.fullmatch(r"period\[(\d*)([A-Za-z]+)(.*)\]", dtype)
    if found is None:
        raise ValueError(f"{dtype} is no period")
    unit = _RENAMED_PERIODS.get(found[2], found[2])
    return pd.Index(pd.arrays.PeriodArray(ordinals, dtype=f"period[{found[1]}{unit}{found[3]}]"))
