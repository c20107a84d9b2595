"""The variance components of a fit with random slopes, for its summary, tables and methods.

With random intercepts alone, the line that describes the groups has their one sd.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._questions.group_effects import variance_components
from .content import Content
from .numbers import Numeric, formatter
from .options import TableOptions

_DIGITS = 2


def _rows(res: Fit, labels: Mapping[str, str], alpha: float = 0.05) -> dict[str, Any]:
    if not res.design.has_random_slopes:
        return {}
    found = variance_components(res, alpha, labels)
    return {f"{row.group}: {row.name}": row for row in found.itertuples()}


def _cells(row: Any, digits: int) -> list[Numeric]:
    number = formatter(np.array([row.coef]), np.array([row.sd]), digits)
    return [Numeric.of(number(each), each) for each in (row.coef, row.sd, row.lower, row.upper)]


def block(res: Fit, labels: Mapping[str, str], options: TableOptions) -> Content | None:
    """Return the summary's table of them."""
    alpha, rows = options.alpha, _rows(res, labels, options.alpha)
    header = ["", "coef", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    body = [[[label, *_cells(row, options.digits)]] for label, row in rows.items()]
    return Content(header, body, "Random effects, at all quantiles") if rows else None


def estimates(res: Fit, labels: Mapping[str, str]) -> dict[str, Numeric]:
    """Return each one's posterior mean, by its label."""
    return {label: _cells(row, _DIGITS)[0] for label, row in _rows(res, labels).items()}


def in_words(res: Fit) -> list[str]:
    """Return each one with its interval."""
    found = []
    for row in _rows(res, {}).values():
        coef, _, lower, upper = _cells(row, _DIGITS)
        found.append(f"{row.name} = {coef} [{lower}, {upper}] for {row.group}")
    return found
