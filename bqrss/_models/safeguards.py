"""The rules that settle each "auto" of LL-LS, before any sampling."""

from __future__ import annotations

from dataclasses import replace

from scipy.special import chdtri

from .._design.design import Matrix
from .._errors import InputError
from .options import LLLS, ROWS_PER_COLUMN
from .sampler.mode import Pilot

SIGNIFICANCE = 0.01  # of the test of normal errors
LINK_MARGIN = 2.0  # by how much the log link's log likelihood must lead
LINEAR_ROWS = 10  # for each scale column; with fewer, a linear scale collapses around a few rows
DENSITY = "rows with a large scale would otherwise rule the line"
_PAPER = {"link": "log", "errors": "normal", "prior": "cauchy", "discrepancy": "none"}
_OTHER = {"link": "linear", "errors": "flexible", "prior": "horseshoe", "discrepancy": "linear"}


def settle(model: LLLS, pilot: Pilot, safeguards: bool) -> tuple[LLLS, dict[str, str]]:
    """Return the model without an "auto", and the reason for each departure from the paper."""
    rows, columns = pilot.problem.design.matrix.x.shape
    enough = rows >= ROWS_PER_COLUMN * columns
    if model.discrepancy == "linear" and not enough:
        raise InputError(
            f"discrepancy='linear' needs {ROWS_PER_COLUMN} rows for each of the {columns} columns; "
            f"got {rows}. Use discrepancy='none'."
        )
    reasons, testable = {}, safeguards and not pilot.problem.crowded
    links = _links(pilot, model.link)
    if testable and model.errors == "auto" and (why := _reject_normal(pilot, links)):
        reasons["errors"] = why
    errors = "flexible" if reasons or model.errors == "flexible" else "normal"
    if testable and len(links) > 1 and (why := _reject_log_link(pilot, errors)):
        reasons["link"] = why
    if safeguards and model.prior == "auto":
        reasons["prior"] = "the paper's prior hardly shrinks useless columns"
    if safeguards and model.discrepancy == "auto" and enough:
        reasons["discrepancy"] = "the shape of the distribution may change with the covariates"
    chosen = {
        name: _OTHER[name] if name in reasons else paper
        for name, paper in _PAPER.items()
        if getattr(model, name) == "auto"
    }
    return replace(model, **chosen), reasons  # type: ignore[arg-type]


def left_out_of_scale(model: LLLS, matrix: Matrix, safeguards: bool) -> list[str]:
    """Return the terms that the default scale does without: short groups cannot show theirs."""
    return matrix.groupings if safeguards and model.scale is None else []


def _links(pilot: Pilot, link: str) -> tuple[str, ...]:
    """Return the links to choose from. For a constant scale the two are the same."""
    if link != "auto":
        return (link,)
    problem = pilot.problem
    rows = min(problem.data.total, len(problem.design.y))
    return ("log", "linear") if 1 < problem.scale.size <= rows / LINEAR_ROWS else ("log",)


def _reject_normal(pilot: Pilot, links: tuple[str, ...]) -> str:
    best = max(links, key=lambda each: pilot.mode(each, "normal").value)
    gain, knots = pilot.departure_from_normal(best)
    if 2 * gain <= chdtri(max(knots - 2, 1), SIGNIFICANCE):
        return ""
    return f"the errors are not normal (log likelihood higher by {gain:,.0f})"


def _reject_log_link(pilot: Pilot, errors: str) -> str:
    gain = pilot.mode("linear", errors).value - pilot.mode("log", errors).value
    if gain < -LINK_MARGIN:
        return ""
    return f"a linear scale cannot explode, and fits as well (log likelihood {gain:+,.1f})"
