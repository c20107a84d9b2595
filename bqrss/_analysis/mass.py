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
from .._posterior.posterior import Posterior
from .._shared import numeric
from .._shared.constants import FAR_MASS, FEWEST_TIED, MASS, SHORT_GROUP, TIED
from .._shared.numeric import Array

_NEAREST = 0.05  # the share of the other responses that may lie within a mass's gap
_EXTREME = 0.1  # the share of the rows, at each end, whose chance of the mass may be more extreme


def reasons(design: Design, draws: Posterior, taus: Sequence[float]) -> dict[float, str]:
    """Return why each misled level is so, as a clause that can follow "since"."""
    plan, response = draws.origin.plan, design.response
    assert plan is not None
    few_rows = plan.check_loss_weight < 1
    if not (few_rows or design.groups or response.bounds):
        return _where_lines_overfit(design, draws, taus) if plan.adequacy < 1 else {}
    for limit in _limits(response):
        if _gap(response, limit) > FAR_MASS:
            reason = (
                f"{limit.share:.0%} of the rows are censored at {limit.value:g}, far from the "
                "other responses, which distorts every line. Fit the recorded values as uncensored"
            )
            return dict.fromkeys(taus, reason)

    short = any(each.fixed and design.nobs < SHORT_GROUP * len(each) for each in design.groups)
    constant, found = draws.location_scale().mass, {}
    for mass in _masses(response):
        gap, equal = _gap(response, mass), _equal(mass)
        why = _circumstance(design, few_rows, mass.value, gap)
        if gap > FAR_MASS and (few_rows or response.bounds or short):
            reason = f"{equal}, far from the others, which distorts every line {why}"
            return dict.fromkeys(taus, reason)
        lowest, highest = _reach(design, mass, min(gap / FAR_MASS, 1))
        for tau in taus:
            if lowest <= tau <= highest and not (constant and constant.holds(tau)):
                found[tau] = f"{equal}, and a line cannot follow such a mass {why}"
    return found


def _where_lines_overfit(
    design: Design, draws: Posterior, taus: Sequence[float]
) -> dict[float, str]:
    """Return the reasons where check-loss lines have many columns to fit a far mass with.

    Such a line may pass through rows on both sides of the gap, and not rest in the mass.
    """
    found, source = {}, (draws.source.copies or [draws.source])[0].location_scale
    correction = source.correction if source else None
    for mass in _masses(design.response):
        if (gap := _gap(design.response, mass)) > FAR_MASS:
            lowest, highest = _reach(design, mass, 1.0)
            why = _circumstance(design, True, mass.value, gap)
            for tau in taus:
                if lowest <= tau <= highest and not (correction and correction.rests_on_ties(tau)):
                    found[tau] = f"{_equal(mass)}, and a line cannot follow such a mass {why}"
    return found


def _equal(mass: Mass) -> str:
    return f"{mass.share:.0%} of the responses equal {mass.value:g}"


def _circumstance(design: Design, few_rows: bool, value: float, gap: float) -> str:
    """Return the end of a reason: what keeps the lines from following a mass, and the remedy."""
    remedy = f" For the quantiles of the responses other than {value:g}, fit their rows alone"
    if gap < FAR_MASS / 2:
        remedy = f" If the responses are cut off at {value:g}, say so in censored().{remedy}"
    if design.response.bounds:
        return f"beside censoring.{remedy}"
    if few_rows:
        return f"with so few rows for each column.{remedy}"
    return f"beside group effects. Try cluster= in place of those effects.{remedy}"


def _at(response: Response, value: float, rows: Array) -> Mass | None:
    """Return the mass of the marked rows, which lie at this value, if they are enough for one."""
    weights, total = response.weights, response.weights.sum()
    if weights @ rows <= max(MASS * total, FEWEST_TIED):
        return None
    return Mass(value, weights @ (response.recorded() < value) / total, weights @ rows / total)


def _masses(response: Response) -> list[Mass]:
    """Return the masses in which whole lines may rest.

    So they may at a floor or a ceiling. Elsewhere a mass must outweigh the responses on one side of
    it, and must not be one step among many of a lattice.
    """
    if (commonest := response.mass) is None:
        return []
    values, seen = response.recorded(), response.known.seen
    ends = numeric.quantile(values, response.weights, [TIED, 1 - TIED])
    found = {end: _at(response, end, seen & (values == end)) for end in ends}
    beyond = min(commonest.below, 1 - commonest.below - commonest.share)
    tied = np.average(response.ties.labels > 0, weights=response.weights)
    if commonest.share > max(beyond, tied / 2):
        found[commonest.value] = commonest
    return list(filter(None, found.values()))


def _limits(response: Response) -> list[Mass]:
    """Return the masses of rows that are censored at the least or the greatest recorded value."""
    if response.bounds is None:
        return []
    values, is_open = response.recorded(), ~response.bounds.closed
    found = (_at(response, end, is_open & (values == end)) for end in (values.min(), values.max()))
    return list(filter(None, found))


def _gap(response: Response, mass: Mass) -> float:
    """Return the distance from the mass to the nearest other responses, in their quartile ranges.

    A step of a lattice is no gap, and nor is a bracket.
    """
    distances = np.abs(response.recorded() - mass.value)
    others = distances > 0
    levels = [_NEAREST, 0.25, 0.75]
    nearest, first, third = numeric.quantile(distances[others], response.weights[others], levels)
    unit = max(third - first, response.resolution)
    return max(nearest - response.resolution, 0) / unit if unit else np.inf


def _reach(design: Design, mass: Mass, apart: float) -> tuple[float, float]:
    """Return the least and the greatest level at which the mass misleads the line.

    Where a row's quantile leaves the mass, it jumps across any gap. That level differs between the
    rows, so as far as the mass lies `apart`, its reach grows to the levels of nearly all rows.
    """
    residuals = design.response.recorded() - mass.value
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
