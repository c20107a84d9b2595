"""What a fit knows of its rows' units and dates, and so which of them lag() follows."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .. import columns
from ..formula import derived
from . import dates as of_dates
from . import lags
from .lags import Panel
from .periods import Calendar
from .rows import RowLabels

DATE_LIKE = re.compile("date|time|year|yr|quarter|month|week|day|wave|period|^t$", re.IGNORECASE)

Names = tuple[str, ...]


class Arrangement:
    """The data, with the labels of their rows and the columns of each of the formula's groups."""

    def __init__(self, data: pd.DataFrame, rows: RowLabels, groups: Sequence[Names]) -> None:
        self.data, self._rows, self._groups = data, rows.asked, groups
        self._levels = [name for name in data.index.names if isinstance(name, str)]
        self._names = [*data.columns, *self._levels]

    @cached_property
    def dates(self) -> pd.Series | None:
        """The dates of time=, or else those of the index."""
        if "time" not in self._rows.labels:
            return lags.index_dates(self.data)
        given = self._rows.values.get("time")
        return None if given is None else pd.Series(given).reset_index(drop=True)

    @cached_property
    def time(self) -> str:
        """The column that holds those dates, if any does."""
        return "" if self.dates is None else self._column_of(self.dates)

    @cached_property
    def ranks(self) -> Array | None:
        """The dates' order, with -1 for a missing one."""
        return self._rows.labels.get("time") if self.dates is None else of_dates.ranks(self.dates)

    @property
    def shares_dates(self) -> bool:
        """Whether most rows have the date of another row."""
        return self.ranks is not None and pd.Series(self.ranks).duplicated(False).mean() > 0.5

    @property
    def is_grouped(self) -> bool:
        """Whether anything puts the rows in groups, which may be units."""
        return bool(self._groups or "cluster" in self._rows.labels or len(self._levels) > 1)

    def _column_of(self, values: object) -> str:
        """Return the name of some values, if the data's column of that name holds them."""
        name = getattr(values, "name", None)
        same = name in self._names and np.array_equal(
            columns.codes(lags.column(self.data, str(name))), columns.codes(values)
        )
        return str(name) if same else ""

    def _candidates(self, time: str) -> list[Names]:
        """Return what may name the units: the groups, the clusters, and the rest of the index."""
        given = (self._rows.values.get(role) for role in ("cluster", "crossed"))
        clusters = [(name,) for name in map(self._column_of, given) if name]
        levels = tuple(name for name in self._levels if name != time)
        found = dict.fromkeys([*self._groups, *clusters, levels])
        return [names for names in found if names and time not in names]

    def _units(self, dates: pd.Series, candidates: Sequence[Names]) -> list[Names]:
        """Return the distinct ways to cut the rows into units in which no date occurs twice."""
        ranks = of_dates.ranks(dates).astype(float)
        ranks[ranks < 0] = np.nan
        if not lags.repeated(np.zeros(len(ranks)), ranks).any():
            return [()]
        found: dict[bytes, Names] = {}
        for names in candidates:
            codes = lags.unit_codes(self.data, names)
            if codes.max() + 1 < (codes >= 0).sum() and not lags.repeated(codes, ranks).any():
                found.setdefault(codes.tobytes(), names)
        return list(found.values())

    @cached_property
    def _named_like_dates(self) -> list[str]:
        return [name for name in dict.fromkeys(self._names) if DATE_LIKE.search(name)]

    def _evident(self, by: Names) -> Panel | None:
        """Return the panel that rows without declared dates show, if they are sorted as one.

        A column's name is a mere hint. So it counts only where each lag is then the row just above,
        or is missing, and it can never bring another row's value.
        """
        hints = self._named_like_dates
        for time in hints:
            candidates = [each for each in self._candidates(time) if not set(each) & set(hints)]
            with contextlib.suppress(InputError, TypeError):  # it holds no dates of these units
                dates = lags.column(self.data, time)
                if len(units := [by] if by else self._units(dates, candidates)) == 1:
                    panel, earlier = self._checked("lag(x)", units[0], time, dates)
                    if ((earlier < 0) | (earlier == np.arange(len(dates)) - 1)).all():
                        return panel
        return None

    def known_units(self) -> Names | None:
        """Return the columns of the units, none for one series; or None if that is in doubt."""
        if self.dates is None:
            panel = self._evident(()) if self.is_grouped else None
            return panel.units if panel else None
        found = self._units(self.dates, self._candidates(self.time))
        return found[0] if len(found) == 1 else None

    def example_units(self) -> Names:
        """Return the columns that a message takes for the units."""
        for ranks in self._hinted.values() if self.ranks is None else [self.ranks]:
            if units := self._sharing(ranks):
                return units
        likely = (each for each in self._candidates(self.time) if not DATE_LIKE.search(each[-1]))
        return next(likely, ("unit",))

    @cached_property
    def _hinted(self) -> dict[str, Array]:
        """The ranks of each column that holds datetimes, or dates under a name such as "year"."""
        typed = [name for name, kind in self.data.dtypes.items() if kind.kind == "M"]
        found = {}
        for name in dict.fromkeys([*typed, *self._named_like_dates]):
            with contextlib.suppress(InputError, TypeError):  # it holds no dates
                found[name] = of_dates.ranks(lags.column(self.data, name))
        return {name: ranks for name, ranks in found.items() if ranks.max() > 1}

    def _sharing(self, ranks: Array) -> Names:
        """Return columns whose groups share these dates and repeat none, if there are any."""
        dates, most = np.where(ranks < 0, np.nan, ranks), np.bincount(ranks[ranks >= 0]).max()
        others = ((name,) for name in self._names)
        for names in [*self._candidates(self.time), *others] if most > 1 else []:
            with contextlib.suppress(InputError, TypeError):  # it holds no labels
                codes = lags.unit_codes(self.data, names)
                few = 0 < codes.max() < min(2 * most, len(codes) / 2)
                if few and not (DATE_LIKE.search(names[-1]) or lags.repeated(codes, dates).any()):
                    return names
        return ()

    def _refuse_unless_in_order(self, code: str) -> None:
        """Refuse to take the row above, if some dates show that it is not the period before."""
        steps = {name: np.diff(ranks[ranks >= 0]) for name, ranks in self._hinted.items()}
        rising = any((each >= 0).all() for each in steps.values())
        if not steps or (rising and not pd.DataFrame(self._hinted).duplicated().any()):
            return
        for time, ranks in self._hinted.items():
            typed = lags.column(self.data, time).dtype.kind == "M"
            if units := self._sharing(ranks):
                found = f"{time} and {units[-1]} look like the dates and the units of a panel"
            elif not rising and (typed or time.lower() == "date" or (steps[time] <= 0).all()):
                found = f"the rows are not in the order of {time}"
            else:
                continue
            raise InputError(
                f"{code} would take the row above, but {found}. Write "
                f"{derived.as_lag(code, units, time)}, or for the row above "
                f"{derived.within(code, ())}."
            )

    def panel(self, code: str) -> tuple[Panel | None, pd.Series | None]:
        """Return the panel that a part's lags follow, and the rows' dates; or refuse to guess."""
        if (named := lags.named(code, self._names)) is None:
            return None, None
        by, time = named
        dates, time = (lags.column(self.data, time), time) if time else (self.dates, self.time)
        if dates is not None:
            return self._checked(code, by or self._unit(code, dates, time), time, dates)[0], dates
        if self.ranks is not None:
            raise InputError(
                f"{code} needs the dates, which a saved fit does not keep. Build the model from "
                "the data again."
            )
        if not (by or self.is_grouped):
            self._refuse_unless_in_order(code)
            return None, None
        if panel := self._evident(by):
            return panel, lags.column(self.data, panel.time)
        units, time = by or self.example_units(), [*self._named_like_dates, "date"][0]
        raise InputError(
            f"{code} needs each row's unit and date, since the rows come in groups. Name them, as "
            f"in {derived.as_lag(code, units, time)}, or in one series the date alone. For the "
            f"order of the rows, write {derived.within(code, units)}."
        )

    def _unit(self, code: str, dates: pd.Series, time: str) -> Names:
        """Return the one way to cut the rows into units."""
        candidates = self._candidates(time)
        found, own = self._units(dates, candidates), "" if time == self.time else time
        if len(found) > 1:
            spellings = " or ".join(derived.as_lag(code, each, own) for each in found)
            raise InputError(f"{code} can be taken within more than one unit. Write {spellings}.")
        if not found:
            known = dates[of_dates.ranks(dates) >= 0]
            within = " or of ".join(":".join(each) for each in candidates)
            units = self._sharing(of_dates.ranks(dates)) or ("unit",)
            raise InputError(
                f"{code} needs one row for each unit and date. Dates such as "
                f"{known[known.duplicated()].head(1).squeeze()} occur more than once"
                f"{f', and some do within the groups of {within}' if within else ''}. Name the "
                f"unit's column or columns, as in {derived.as_lag(code, units, own)} or "
                "by=[country, sector], or drop the repeated rows."
            )
        if found == [()] and candidates:
            calendar = Calendar.of(dates)
            if not (calendar.step or calendar.has_trading_days):
                raise InputError(
                    f"{code} finds uneven dates that no two rows share, so the rows may be one "
                    "series or the visits of several units. Sort them by date, and write "
                    f"{derived.within(code, ())} or {derived.within(code, candidates[0])}."
                )
        return found[0]

    def _checked(self, code: str, units: Names, time: str, dates: pd.Series) -> tuple[Panel, Array]:
        """Return a panel and each row's row of one period before, unless most rows have none."""
        panel = Panel(units, time, Calendar.of(dates))
        places = panel.places(self.data, dates)
        earlier = places.earlier(1)
        later = pd.Series(places.units[places.earlier(0) >= 0]).duplicated().sum()
        if 2 * (found := (earlier >= 0).sum()) < later:
            raise InputError(
                f"{code} takes the shortest distance between two dates for a period, and only "
                f"{found:,} of the {later:,} rows that follow another do so by one period. Number "
                f"the periods in a column, as in {derived.as_lag(code, units, 'wave')}, or sort "
                f"the rows and write {derived.within(code, units)}."
            )
        as_rows = not units and np.array_equal(earlier, np.arange(len(earlier)) - 1)
        return replace(panel, as_rows=as_rows), earlier
