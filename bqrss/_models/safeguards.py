"""The rules that settle each "auto" of LL-LS, and the way back from a model that fails."""

from __future__ import annotations

from dataclasses import replace

from scipy.special import chdtri

from .._design.design import Design, Matrix
from .._errors import InputError
from .._posterior.fields import KNEE
from .options import LLLS, ROWS_PER_COLUMN, SIMPLER
from .sampler.mode import Pilot
from .sampler.problem import LEAST_SCALE, Problem

SIGNIFICANCE = 0.01  # of the test of normal errors
LINK_MARGIN = 2.0  # by how much the log link's log likelihood must lead
DENSITY = "rows with a large scale would otherwise rule the line"
_PAPER = {"link": "log", "errors": "normal", "prior": "cauchy", "discrepancy": "none"}
_OTHER = {"link": "linear", "errors": "flexible", "prior": "pooled", "discrepancy": "linear"}


def has_discrepancy(model: LLLS, design: Design, safeguards: bool) -> bool:
    """Say whether the check-loss lines will correct the model."""
    rows, columns = design.matrix.x.shape
    wanted = model.discrepancy == "linear" or (model.discrepancy == "auto" and safeguards)
    return wanted and rows >= ROWS_PER_COLUMN * columns


def least_scale(model: LLLS, design: Design, safeguards: bool) -> float:
    """Return the floor of the scale. A high one is safe where the discrepancy can undo its bias."""
    corrected = safeguards and has_discrepancy(model, design, safeguards)
    return KNEE if corrected else LEAST_SCALE


def reserve(asked: LLLS, settled: LLLS, safeguards: bool) -> str | None:
    """Return the option of SIMPLER to give up if these chains fail, or None if there is none.

    Only what was left to "auto" is given up, and only where the discrepancy can stand in for it.
    """
    default_run = asked.draws is None and asked.moves is None
    if not (safeguards and default_run and settled.discrepancy == "linear"):
        return None
    if asked.errors == "auto" and settled.errors != SIMPLER["errors"]:
        return "errors"
    return "scale" if asked.scale is None else None


def settle(model: LLLS, pilot: Pilot, safeguards: bool) -> tuple[LLLS, dict[str, str]]:
    """Return the model without an "auto", and the reason for each departure from the paper."""
    rows, columns = pilot.problem.design.matrix.x.shape
    corrected = has_discrepancy(model, pilot.problem.design, safeguards)
    if model.discrepancy == "linear" and not corrected:
        raise InputError(
            f"discrepancy='linear' needs {ROWS_PER_COLUMN} rows for each of the {columns} columns; "
            f"got {rows}. Use discrepancy='none'."
        )
    poolable = model.chains > 1 and "location" not in pilot.problem.undetermined
    if model.prior == "pooled" and not poolable:
        raise InputError(
            f"prior='pooled' needs 2 chains, and {ROWS_PER_COLUMN} rows for each column; got "
            f"{model.chains} and {rows} rows. Use prior='horseshoe'."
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
    if corrected and model.discrepancy == "auto":
        reasons["discrepancy"] = "the shape of the distribution may change with the covariates"
    chosen = {
        name: _OTHER[name] if name in reasons else paper
        for name, paper in _PAPER.items()
        if getattr(model, name) == "auto"
    }
    if chosen.get("prior") == "pooled" and not poolable:
        chosen["prior"] = "horseshoe"
    return replace(model, **chosen), reasons  # type: ignore[arg-type]


def sparse_parts(model: LLLS, problem: Problem) -> tuple[str, ...]:
    """Return those of "location" and "scale" whose slopes have the horseshoe in every chain."""
    if model.prior == "horseshoe":
        return ("location", "scale")
    return problem.undetermined if model.prior == "pooled" else ()


def left_out_of_scale(model: LLLS, matrix: Matrix, safeguards: bool) -> list[str]:
    """Return the terms that the default scale does without: short groups cannot show theirs."""
    return matrix.groupings if safeguards and model.scale is None else []


def _links(pilot: Pilot, link: str) -> tuple[str, ...]:
    """Return the links to choose from. For a constant scale the two are the same."""
    if link != "auto":
        return (link,)
    problem = pilot.problem
    free = problem.scale.size > 1 and "scale" not in problem.undetermined
    return ("log", "linear") if free else ("log",)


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
