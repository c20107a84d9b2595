"""The options that tables of coefficients and of effects share, and the cells that they make."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._shared.arguments import MOST_DIGITS, choice, count, flag, fraction, names, one_or_many
from .._shared.errors import InputError, InputTypeError, nearest
from .labels import text_of
from .numbers import LEFT_OUT, SHIFTED, Numeric, formatter

STATISTICS = ("effects", "subsets", "share", "prsquared", "nobs", "clusters")
_USUAL_STARS = (0.1, 0.05, 0.01)

Keys = Sequence[tuple[str, float]]  # the fit and the level of each column
Statistics = Mapping[str, Sequence[Sequence[str]]]  # the rows of each of STATISTICS


@dataclass(frozen=True)
class Layout:
    """A table's options, as `BayesQuantRegResults.table` documents them."""

    digits: int
    show: str
    rename: Any
    readable: bool
    keep: Any
    drop: Any
    stars: Any
    rows: Any
    stats: Any
    notes: Any

    def __post_init__(self) -> None:
        count("digits", self.digits, 0, MOST_DIGITS)
        choice("show", self.show, ("interval", "sd", "none"))
        flag("readable", self.readable)
        if not isinstance(self.rows, Mapping | None):
            raise InputTypeError(
                f"rows must be a dict, such as {{'Controls': 'yes'}}; got {self.rows!r}."
            )

    @property
    def thresholds(self) -> list[float]:
        """The p-values under which a coefficient gains a star, the largest first."""
        if isinstance(self.stars, bool | np.bool_ | None):
            return list(_USUAL_STARS) if self.stars else []
        return sorted({fraction("stars", each) for each in one_or_many(self.stars)}, reverse=True)

    def block(self, label: str, rows: pd.DataFrame, cells: Sequence[Any]) -> list[list[str]]:
        """Return a row's estimates and what stands under them, given a row of `rows` or None each.

        Those have `coef`, `sd`, `lower`, `upper`, `selected`, `shifted` and `pvalue`.
        """
        number = formatter(rows["coef"].to_numpy(), rows["sd"].to_numpy(), self.digits)
        coef, below, thresholds = [label], [""], self.thresholds
        for cell in cells:
            if not (cell and cell.selected):
                coef.append(LEFT_OUT if cell else "")
                below.append("")
                continue
            marks = "*" * sum(cell.pvalue < each for each in thresholds) + SHIFTED * cell.shifted
            coef.append(Numeric.of(number(cell.coef) + marks, cell.coef))
            if self.show == "sd":
                below.append(Numeric.of(f"({number(cell.sd)})", cell.sd))
            else:
                ends = cell.lower, cell.upper
                below.append(Numeric.of("[{}, {}]".format(*map(number, ends)), *ends))
        return [coef, below] if self.show != "none" and any(below) else [coef]

    def legend(self, intervals: str, bayesian: bool) -> list[str]:
        """Return the sentences that explain those cells."""
        kinds = ("Posterior means", "credible ", "Posterior sds")
        estimates, credible, sds = kinds if bayesian else ("Estimates", "", "Standard errors")
        under = {"interval": f"{intervals} {credible}intervals in brackets."}
        under["sd"] = f"{sds} in parentheses."
        stars = [f"{'*' * at} p < {each:g}" for at, each in enumerate(self.thresholds, 1)]
        sentences = [f"{estimates}.", under.get(self.show), stars and f"{', '.join(stars)}."]
        return [each for each in sentences if each]

    def footer(self, keys: Keys, found: Statistics, usual: Sequence[str]) -> list[Sequence[str]]:
        """Return the user's own rows, and then the statistics that are wanted."""
        if isinstance(self.stats, bool | np.bool_):
            wanted = usual if self.stats else ()
        else:
            wanted = [choice("stats", each, STATISTICS) for each in names("stats", self.stats)]
        own = [
            _own_row(label, values, keys, self.digits)
            for label, values in (self.rows or {}).items()
        ]
        return [*own, *(row for name in wanted for row in found.get(name, ()))]

    def all_notes(self, legend: Sequence[str], remarks: Sequence[str]) -> list[str]:
        """Return the legend, and then the fits' remarks, with or without the user's own notes."""
        if isinstance(self.notes, bool | np.bool_):
            return [*legend, *(remarks if self.notes else ())]
        return [*legend, *remarks, *map(text_of, one_or_many(self.notes))]


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return ""
    if isinstance(value, numbers.Real):
        number = float(value)
        if number.is_integer():
            return Numeric.of(f"{number:.0f}", number)
        return Numeric.of(formatter(np.array([number]), np.zeros(1), digits)(number), number)
    return text_of(value)


def _own_row(label: Any, given: Any, keys: Keys, digits: int) -> list[str]:
    """Return a row, given one value, one for each fit or column, or a dict by fit or by tau."""
    fits = list(dict.fromkeys(name for name, _ in keys))
    if isinstance(given, Mapping | pd.Series):
        known = {part for key in keys for part in key}
        for key in set(given.keys()) - known:
            raise InputError(
                f"The row {label!r} has {key!r}, which is no fit or tau of this table. "
                + nearest(str(key), filter(None, known))
            )
        values = [given.get(name, given.get(tau)) for name, tau in keys]
    elif len(values := one_or_many(given)) == 1:
        values *= len(keys)
    elif len(values) == len(fits):
        values = [values[fits.index(name)] for name, _ in keys]
    elif len(values) != len(keys):
        raise InputError(
            f"The row {label!r} has {len(values)} values, and the table has {len(fits)} fits in "
            f"{len(keys)} columns. Give one value, or one for each fit or column."
        )
    return [text_of(label), *(_cell(value, digits) for value in values)]
