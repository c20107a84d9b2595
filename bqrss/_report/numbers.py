"""Numbers as text."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from .._shared.numeric import Array


class Numeric(str):
    """A cell that bqrss made of numbers. Every other cell is the user's text, and is escaped.

    `values` are those numbers unrounded, for a spreadsheet.
    """

    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, text: str, *values: float) -> Numeric:
        """Return the cell that shows these numbers."""
        cell = cls(text)
        cell.values = tuple(map(float, values))
        return cell


LEFT_OUT = Numeric("--")
SHIFTED = "†"  # not a star, which would be read as significance
AVERAGED = "a"
MARKS = f"*{SHIFTED}{AVERAGED}"  # what may follow an estimate
SHIFTED_LEGEND = f"{SHIFTED} Shifted or narrowed by leaving terms out of the subset."

_STAND_INS = {SHIFTED: "+", "‡": "#"}
_NOTHING = 2e-3  # of a row's largest entry; a level in a mass of ties has only rounding to show


def printable(text: str) -> str:
    """Return a text with ASCII in place of those of our marks that the console cannot show."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for mark, stand_in in _STAND_INS.items():
        if not mark.encode(encoding, "ignore"):
            text = text.replace(mark, stand_in)
    return text


def formatter(
    coef: Array, sd: Array, digits: int, *, compact: bool = False
) -> Callable[[float], str]:
    """Return one format for a row: `digits` decimals, more if it is small, powers if extreme.

    If `compact`, a row loses a decimal for each digit past the thousands.
    """
    sizes = np.fmax(np.abs(coef), np.where(np.isinf(sd), 0, sd))
    largest, decimals = float(np.fmax.reduce(sizes, axis=None, initial=0)), digits
    if 0 < largest < math.inf:
        if not 1e-4 <= largest < 1e7:
            return lambda value: f"{value:.{max(digits - 1, 1)}e}"
        least = sizes[sizes > _NOTHING * largest].min()
        decimals = max(digits, min(min(digits, 2) - 1 - math.floor(math.log10(least)), 6))
        if compact and largest >= 1e4:
            decimals = max(decimals + 3 - math.floor(math.log10(largest)), 0)
    return lambda value: f"{round(value, decimals) + 0.0:.{decimals}f}"


def percent(alpha: float) -> str:
    """Return an interval's level, such as "95%"."""
    return f"{100 * (1 - alpha):g}%"
