"""Numbers as text."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._numeric import Array


class Numeric(str):
    """A cell that bqrss made of numbers. Every other cell is the user's text, and is escaped."""


LEFT_OUT = Numeric("--")


def formatter(coef: Array, sd: Array, digits: int) -> Callable[[float], str]:
    """Return one format for a row: `digits` decimals, more if it is small, powers if extreme."""
    sizes = np.fmax(np.abs(coef), sd)
    sizes = sizes[sizes > 0]
    decimals = (
        max(digits, min(digits, 2) - 1 - math.floor(math.log10(sizes.min())))
        if len(sizes)
        else digits
    )
    if len(sizes) and (sizes.max() >= 1e7 or sizes.max() < 1e-4):
        return lambda value: f"{value:.{max(digits - 1, 1)}e}"
    decimals = min(decimals, max(digits, 6))
    return lambda value: f"{round(value, decimals) + 0.0:.{decimals}f}"


def percent(alpha: float) -> str:
    """Return an interval's level, such as "95%"."""
    return f"{100 * (1 - alpha):g}%"
