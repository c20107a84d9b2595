"""The levels at which a mass of equal responses misleads LL-LS, and which a fit withholds.

The model has a density, so its quantiles pass through a mass and never rest in it. The check-loss
lines mend that if they see the response as it is. They do not with group effects or censoring, and
with few rows for each column there are no such lines.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._design.design import Design
from .._design.response.observed import Mass, Response
from .._posterior.limits import Limits
from .._posterior.posterior import Posterior
from .._shared import numeric
from .._shared.constants import FAR_MASS, GRID, SHORT_GROUP, TIED
from .._shared.numeric import Array

_NEAREST = 0.05  # the share of the other responses that may lie within a mass's gap
_EXTREME = 0.1  # the share of the rows, at each end, whose chance of the mass may be more extreme


def reasons(design: Design, draws: Posterior, taus: Sequence[float]) -> dict[float, str]:
    """Return why each misled level is so, as a clause that can follow "since"."""
    plan, response = draws.origin.plan, design.response
    if plan is None or not draws.has_scale:
        return {}
    few_rows = plan.check_loss_weight < 1
    if not (few_rows or design.groups or response.bounds) or not (mass := _of(response)):
        return {}
    beside = "with so few rows for each column" if few_rows else "beside group effects"
    beside = "beside censoring" if response.bounds else beside
    gap, equal = _gap(response, mass), f"{mass.share:.0%} of the responses equal {mass.value:g}"
    remedy = (
        f"If {mass.value:g} is a limit, name it in censored(). Otherwise fit the other rows, and "
        f"model the chance of {mass.value:g} separately"
    )

    short = any(each.fixed and design.nobs < SHORT_GROUP * len(each) for each in design.groups)
    if gap > FAR_MASS and (few_rows or response.bounds or short):
        reason = f"{equal}, far from the others, which distorts every line {beside}. {remedy}"
        return dict.fromkeys(taus, reason)

    lowest, highest = _reach(design, mass, min(gap / FAR_MASS, 1))
    constant = draws.location_scale().mass
    reason = f"{equal}, and a line cannot follow such a mass {beside}. {remedy}"
    inside = (tau for tau in taus if lowest <= tau <= highest)
    return {tau: reason for tau in inside if not (constant and constant.holds(tau))}


def of_every_level(design: Design, draws: Posterior) -> str:
    """Return the reason if the mass misleads all levels, and else nothing."""
    found = reasons(design, draws, GRID)
    return found[GRID[0]] if len(found) == len(GRID) else ""


def withheld(design: Design, draws: Posterior, taus: Sequence[float]) -> tuple[Limits, ...]:
    """Return the limits that withhold those levels, or none if the mass misleads no level."""
    found, unbounded = reasons(design, draws, taus), np.zeros(len(design.matrix.names), bool)
    return tuple(Limits(unbounded, found.get(tau, "")) for tau in taus) if found else ()


def _of(response: Response) -> Mass | None:
    """Return the response's mass, if whole lines may rest in it.

    So they may at a floor or a ceiling. Elsewhere the mass must outweigh the responses on one side
    of it, and must not be one step among many of a lattice.
    """
    if (mass := response.mass) is None:
        return None
    beyond = min(mass.below, 1 - mass.below - mass.share)
    tied = np.average(response.ties.labels > 0, weights=response.weights)
    return mass if beyond < TIED or mass.share > max(beyond, tied / 2) else None


def _gap(response: Response, mass: Mass) -> float:
    """Return the distance from the mass to the nearest other responses, in their quartile ranges.

    A step of a lattice is no gap.
    """
    distances = np.abs(response.residuals(mass.value))
    others = distances > 0
    levels = [_NEAREST, 0.25, 0.75]
    nearest, first, third = numeric.quantile(distances[others], response.weights[others], levels)
    unit = max(third - first, response.step)
    return max(nearest - response.step, 0) / unit if unit else np.inf


def _reach(design: Design, mass: Mass, apart: float) -> tuple[float, float]:
    """Return the least and the greatest level at which the mass misleads the line.

    Where a row's quantile leaves the mass, it jumps across any gap. That level differs between the
    rows, so as far as the mass lies `apart`, its reach grows to the levels of nearly all rows.
    """
    residuals = design.response.residuals(mass.value)
    chances = _linear_probabilities(design, np.column_stack([residuals < 0, residuals <= 0]))
    lowest = float(numeric.quantile(chances[:, 0], design.weights, _EXTREME))
    highest = float(numeric.quantile(chances[:, 1], design.weights, 1 - _EXTREME))
    start, end = mass.below, mass.below + mass.share
    return start - apart * max(start - lowest, 0), end + apart * max(highest - end, 0)


def _linear_probabilities(design: Design, events: Array) -> Array:
    """Return each row's fitted chances of some events, by least squares on the design's columns."""
    x, weights = design.matrix.x, design.weights
    shares, root = np.average(events, axis=0, weights=weights), np.sqrt(weights)[:, None]
    centre, spread = numeric.standardiser(x, weights, design.matrix.intercept)
    columns = (x - centre) / spread
    return shares + columns @ np.linalg.lstsq(root * columns, root * (events - shares), None)[0]
