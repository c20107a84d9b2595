"""The options of tables, and how a method comes to take them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._shared.arguments import (
    MOST_DIGITS,
    choice,
    count,
    flag,
    fraction,
    names,
    one_or_many,
    strict,
)
from .._shared.errors import InputTypeError

STATISTICS = ("effects", "subsets", "share", "prsquared", "nobs", "clusters")
_USUAL_STARS = (0.1, 0.05, 0.01)

_R = TypeVar("_R")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The keywords of `table` and `compare`. Summaries and tables of effects take some of them.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability outside each interval.
    digits : int, default 3
        Decimals. Small coefficients get more, and extreme ones a power of ten.
    hpd : bool, default False
        Show the shortest intervals in place of equal-tailed ones. Imputed copies have one form.
    show : {"interval", "sd", "none"}
        What stands under each coefficient.
    vi : bool, default False
        Add a line of variable importance to each row.
    roles : bool, default False
        Add a column of each term's role, as in `res.roles`.
    rename : dict, optional
        New names for terms, columns or the response. They are text, unless wrapped in `Latex`.
    prsquared : bool, default False
        Add a row of the pseudo R-squared.
    keep, drop : str or list of str, optional
        The rows to show, in that order, or to hide; the fit stays as it is. Each is a term, a
        column, a pattern such as ``"year*"``, or else a regular expression.
    stars : bool or list of float, default False
        A star for each of these p-values that a coefficient's is under; True is 0.1, 0.05 and
        0.01. A selected subset has no p-values.
    rows : dict, optional
        Rows of your own, such as ``{"Controls": "yes"}``. Each has one value, a list with one
        for each fit or column, or a dict by fit or by tau.
    stats : bool or list of str, default True
        The rows at the foot: those of "effects" (of groups), "subsets", "share",
        "prsquared", "nobs" and "clusters" that are named.
    readable : bool, default False
        Write ``C(race)[T.Black]:np.log(x)`` as "race: Black × log(x)". `rename` may then name
        variables, wherever they stand.
    notes : bool, str or list of str, default True
        False leaves out the notes on the design and the warnings. Text is added to them.
    """

    alpha: float = 0.05
    digits: int = 3
    hpd: bool = False
    show: str = "interval"
    vi: bool = False
    roles: bool = False
    rename: Any = None
    prsquared: bool = False
    keep: Any = None
    drop: Any = None
    stars: Any = False
    rows: Any = None
    stats: Any = True
    readable: bool = False
    notes: Any = True

    def __post_init__(self) -> None:
        fraction("alpha", self.alpha)
        count("digits", self.digits, 0, MOST_DIGITS)
        choice("show", self.show, ("interval", "sd", "none"))
        for name in ("hpd", "vi", "roles", "prsquared", "readable"):
            flag(name, getattr(self, name))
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

    @property
    def statistics(self) -> list[str]:
        """The statistics that are wanted at the foot."""
        if isinstance(self.stats, bool | np.bool_):
            usual = [name for name in STATISTICS if name != "prsquared" or self.prsquared]
            return usual if self.stats else []
        return [choice("stats", each, STATISTICS) for each in names("stats", self.stats)]


def table_options(*taken: str) -> Callable[[Callable[..., _R]], Callable[..., _R]]:
    """Spell out a function's ``**options`` as these table options, or as all of them.

    They enter its signature and its docstring, so `help` shows them and any other is refused.
    """
    declared = inspect.signature(TableOptions).parameters
    taken = taken or tuple(declared)
    entries = re.findall(r"^(\w+)(.* : .*(?:\n .*)+)", inspect.getdoc(TableOptions) or "", re.M)
    documented = "\n".join(name + text for name, text in entries if name in taken)

    def spelled_out(function: Any) -> Callable[..., _R]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        function.__signature__ = signature.replace(parameters=own + [declared[n] for n in taken])
        heading = "Other Parameters\n----------------"
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{heading}\n{documented}"
        return strict(function)

    return spelled_out
