"""The rules that settle the errors and the link, and the way back from a model that fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from .._design.design import Design
from .._posterior.plan import Plan
from .._sampler.mode import Pilot
from .._shared.constants import (
    EXPLODED_SCALE,
    KNEE,
    LEAST_SCALE,
    LINK_MARGIN,
    NORMALITY_LEVEL,
    SHORT_GROUP,
    SPIKING,
)
from .options import LLLS, SIMPLER

ADVICE = {  # why the decision analysis of LL-LS leaves the paper's choices
    "loss": "rows with a large scale would otherwise rule the line",
    "anchor": "the model's doubt about a few far-out rows would otherwise excuse any subset",
}
_PAPER = {"link": "log", "errors": "normal"}
_OTHER = {"link": "linear", "errors": "flexible"}


def least_scale(model: LLLS, plan: Plan, safeguards: bool) -> float:
    """Return the floor of the scale. A high one is safe where a later step can undo its bias."""
    undone = plan.discrepancy or (plan.wide and model.errors != "normal")
    return KNEE if safeguards and undone else LEAST_SCALE


def fallback(
    asked: LLLS, settled: LLLS, plan: Plan, design: Design, safeguards: bool
) -> str | None:
    """Return the option of SIMPLER to give up if these chains fail, or None if there is none.

    Only what was left to "auto" is given up, and only where the discrepancy can stand in for it.
    It cannot with short groups, whose drawn effects give the residuals the model's own shape.
    """
    if any(design.nobs < SHORT_GROUP * factor.size for factor in design.groups):
        return None
    default_run = asked.draws is None and asked.moves is None
    if not (safeguards and default_run and plan.discrepancy and plan.check_loss_weight == 1):
        return None
    if asked.errors == "auto" and settled.errors != SIMPLER["errors"]:
        return "errors"
    return "scale" if asked.scale is None else None


def tested(model: LLLS, plan: Plan, pilot: Pilot) -> dict[str, str]:
    """Return why the data reject the paper's errors or link, of those that are "auto"."""
    if plan.crowded:
        return {}
    both = pilot.problem.scale.size > 1 and plan.scale_shrinkage_factor == 1
    links = (model.link,) if model.link != "auto" else ("log", "linear") if both else ("log",)
    reasons = {}
    if model.errors == "auto" and (why := _reject_normal(pilot, links)):
        reasons["errors"] = why
    errors = "flexible" if reasons or model.errors == "flexible" else "normal"
    if len(links) > 1:
        log, linear = (pilot.mode(link, errors) for link in links)
        largest = pilot.largest_scale(log)
        reasons |= against_log_link(linear.value - log.value, largest, pilot.problem.design)
    return reasons


def for_wide_data(model: LLLS) -> dict[str, str]:
    """Return why wide data get flexible errors without a test."""
    why = "with few rows for each column, a few outlying rows would each bring one in"
    return {"errors": why} if model.errors == "auto" else {}


def for_linear_quantiles(model: LLLS) -> dict[str, str]:
    """Return why those get the linear link without a test."""
    why = "with few rows for each column, the quantiles are taken for linear"
    return {"link": why} if model.link == "auto" else {}


def has_tails(settled: LLLS, design: Design) -> bool:
    """Say whether the wide sampler works with Student's errors, and not with normal ones."""
    return settled.errors == "flexible" and design.response.commonest.share <= SPIKING


def settle(model: LLLS, rejected: dict[str, str]) -> LLLS:
    """Return the model with its errors and link, given those of the paper's that are rejected."""
    chosen = {
        name: _OTHER[name] if name in rejected else paper
        for name, paper in _PAPER.items()
        if getattr(model, name) == "auto"
    }
    return replace(model, **chosen)  # type: ignore[arg-type]


def _reject_normal(pilot: Pilot, links: tuple[str, ...]) -> str:
    best = max(links, key=lambda each: pilot.mode(each, "normal").value)
    gain, knots = pilot.departure_from_normal(best)
    if 2 * gain <= chdtri(max(knots - 2, 1), NORMALITY_LEVEL):
        return ""
    return f"the errors are not normal (log likelihood higher by {gain:,.0f})"


def against_log_link(gain: float, largest_scale: float, design: Design) -> dict[str, str]:
    """Return the reason for the linear link, given its gain in log likelihood over the log link.

    A far-out row costs the log link's likelihood little, however large it makes that row's scale.
    """
    ranges = largest_scale / np.ptp(design.response.values)
    if ranges > EXPLODED_SCALE:
        return {"link": f"a log scale explodes, to {ranges:.2g} times the range of the response"}
    why = f"a linear scale cannot explode, and fits as well (log likelihood {gain:+,.1f})"
    return {"link": why} if gain >= -LINK_MARGIN else {}
