"""The check of the residuals for dependence that does not fade with time."""

from __future__ import annotations

from .._design.design import Design
from .._design.sampling.neighbours import between_dates
from .._shared.numeric import Array

_UNIT_ROOT = 20, 26, 32  # T (1 - rho) passes these in 1 of 20 walks, on 1, 2 or more columns
_PERSISTENT = 0.7  # a short series passes those at any rho, and this spares it


def unit_root(design: Design, fitted: Array, slopes: int) -> float:
    """Return the correlation of successive dates' mean residuals, or 0 if they plainly fade."""
    assert design.survey is not None
    dates, residuals = design.survey.clusters, design.response.residuals(fitted)
    correlation = between_dates(residuals, dates, design.weights)
    critical = _UNIT_ROOT[min(max(slopes, 1), len(_UNIT_ROOT)) - 1]
    wanders = correlation > _PERSISTENT and design.survey.count * (1 - correlation) < critical
    return correlation if wanders else 0.0
