"""The rules that settle each "auto" of LL-LS, and the way back from a model that fails."""

from __future__ import annotations

import math
from dataclasses import replace

from scipy.special import chdtri

from .._design.design import Design, Matrix
from .._design.limits import ROWS_PER_COLUMN
from .._posterior.fields import KNEE
from .._shared.errors import InputError
from .._shared.numeric import tied_share
from .options import LLLS, MOST_DENSE, SIMPLER
from .sampler.mode import Pilot
from .sampler.problem import LEAST_SCALE, Problem

SIGNIFICANCE = 0.01  # of the test of normal errors
LINK_MARGIN = 2.0  # by how much the log link's log likelihood must lead
DENSITY = "rows with a large scale would otherwise rule the line"
# Data are wide with over this many columns, and under this many rows for each.
WIDE = (30, ROWS_PER_COLUMN), (60, 10), (MOST_DENSE, math.inf)
_MOST_TIES = 0.2  # the share of equal responses beyond which wide data keep normal errors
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


def is_wide(model: LLLS, design: Design, columns: int, safeguards: bool) -> bool:
    """Say whether the sampler for wide data takes this model, whose larger part has `columns`."""
    rows = min(design.dependence.likelihood.sum(), len(design.y))
    horseshoe = model.prior in ("horseshoe", "pooled") or (model.prior == "auto" and safeguards)
    suits = horseshoe and model.link != "linear" and model.moves is None
    many = any(columns > least and rows < each * columns for least, each in WIDE)
    if columns > MOST_DENSE and not suits:
        raise InputError(
            f"With {columns:,} columns, over {MOST_DENSE:,}, LL-LS needs the horseshoe, the log "
            "link and its own move. Leave prior=, link=, moves= and safeguards= out."
        )
    return suits and many


def tested(model: LLLS, pilot: Pilot) -> dict[str, str]:
    """Return why the data reject the paper's errors or link, of those that are "auto"."""
    reasons, links = {}, _links(pilot, model.link)
    if pilot.problem.crowded:
        return {}
    if model.errors == "auto" and (why := _reject_normal(pilot, links)):
        reasons["errors"] = why
    errors = "flexible" if reasons or model.errors == "flexible" else "normal"
    if len(links) > 1 and (why := _reject_log_link(pilot, errors)):
        reasons["link"] = why
    return reasons


def for_wide_data(model: LLLS, design: Design) -> dict[str, str]:
    """Return why wide data get Student's errors untested. A mass of ties would make a spike."""
    if model.errors != "auto" or tied_share(design.y, design.weights) > _MOST_TIES:
        return {}
    return {"errors": "with so many columns, a few outlying rows would each bring one in"}


def settle(
    model: LLLS, problem: Problem, safeguards: bool, rejected: dict[str, str]
) -> tuple[LLLS, dict[str, str]]:
    """Return the model without an "auto", and the reason for each departure from the paper.

    `rejected` has the reasons that concern the errors and the link.
    """
    rows, columns = problem.design.matrix.x.shape
    corrected = has_discrepancy(model, problem.design, safeguards)
    if model.discrepancy == "linear" and not corrected:
        raise InputError(
            f"discrepancy='linear' needs {ROWS_PER_COLUMN} rows for each of the {columns} columns; "
            f"got {rows}. Use discrepancy='none'."
        )
    poolable = model.chains > 1 and "location" not in problem.undetermined
    if model.prior == "pooled" and not poolable:
        worth = min(rows, problem.data.total)
        raise InputError(
            f"prior='pooled' needs 2 chains, and {ROWS_PER_COLUMN} rows for each column; got "
            f"{model.chains} and {worth:.0f} effective rows. Use prior='horseshoe'."
        )
    reasons = dict(rejected)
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


def sparse_parts(model: LLLS, problem: Problem, wide: bool) -> tuple[str, ...]:
    """Return those of "location" and "scale" whose slopes have the horseshoe in every chain."""
    if model.prior == "horseshoe":
        return ("location", "scale")
    if wide:
        return ("scale",) if problem.scale.size > 1 else ()
    return problem.undetermined if model.prior == "pooled" else ()


def default_scale(matrix: Matrix, safeguards: bool) -> tuple[Matrix, list[str]]:
    """Return the scale's columns, and the terms left out: short groups cannot show their spread."""
    left_out = matrix.groupings if safeguards else []
    return matrix.without(left_out) if left_out else matrix, left_out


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
