"""What a fit must say of the assumptions that the shape of its data left it with."""

from __future__ import annotations

from collections.abc import Iterator

from .._analysis.fit import Fit
from .._shared.constants import ADEQUATE, AMPLE, FEW
from .._shared.errors import BqrssWarning, listing
from .note import Note

_FEW_BEYOND, NONE_BEYOND = 5, 2  # rows beyond a level, under which it gets a note or a footnote


def shrinkage(res: Fit) -> Iterator[Note]:
    """Say under every table if its estimates are shrunk, and else which line predicts."""
    origin = res.posterior.origin
    if origin.plan is None:
        return
    if res.analysis.debiased:
        whose, line = "the estimates of all terms", "res.full.shrunk_params"
        if res.is_debiased and not res.subsets.all():
            whose, line = "this subset's estimates", "res.project(terms).shrunk_params"
        yield Note(
            f"With under {AMPLE} rows for each column, {whose} are debiased. "
            f"Predictions and measures of fit come from the shrunk line, {line}."
        )
    if not origin.plan.unshrunk < 1 or res.is_debiased:  # it is NaN in early files
        if origin.plan.stepped and res.design.groups:
            yield Note(
                f"With group effects and under {ADEQUATE} rows for each column, effects on the "
                "spread are somewhat shrunk, so slopes may differ too little between quantiles.",
                footnote=True,
            )
        return
    cause, whose, remedy = f"Under prior={origin.model.prior!r}", "the", "leave prior= out"
    if origin.model.prior == "separate":
        cause, remedy = f"With under {AMPLE} rows for each column,", "fit this model anew"
    if res.analysis.debiased:
        whose, remedy = "a subset's", "see res.full, which is not shrunk"
    but = ", but for the focus's," if origin.model.focus else ""
    if res.is_left_shrunk:
        yield Note(
            f"With so few rows for each column, this subset's estimates and intervals{but} only "
            "describe the shrunk line that predicts. A term may lose its own effect, or take up "
            "those of others, and its interval does not allow for that. For an effect or a test, "
            "see res.full, name the term in focus=, or fit a model of these terms alone.",
            footnote=True,
        )
        return
    yield Note(
        f"{cause} {whose} estimates{but} are shrunk towards 0, and an interval may be too narrow "
        f"or hide a modest effect. For the size of an effect, {remedy}.",
        footnote=True,
    )


def sparsity(res: Fit) -> Iterator[Note]:
    """Say what the intervals assume where they cannot allow for every column."""
    origin = res.posterior.origin
    if origin.plan is None:
        return
    if origin.plan.sparse and res.analysis.debiased:
        yield Note(
            "The rows are too few for least squares on all columns. So each interval of all terms "
            "assumes that few columns predict its own column, or that few act on the response."
        )
    elif origin.plan.sparse:
        yield Note(
            "All intervals, those of res.full too, assume sparsity: that few columns act on the "
            f"{' and the '.join(origin.plan.sparse)}. An effect that the rows barely show may be "
            "taken for 0, and a column that is correlated with it may take its place."
        )
    if (power := origin.concessions.power) < 1:
        yield Note(
            "The chains kept to different sets of columns that fit about as well. So the "
            f"likelihood that chooses the columns was raised to the power {power:g}, "
            "which lets them pass between those sets. Fewer terms are then selected."
        )
    for part in origin.concessions.capped:
        yield Note(
            f"The {part} holds as many columns as the rows can support, and the data ask for more. "
            "The predictions and the subsets lack some columns that matter. Use fewer columns, or "
            "more rows.",
            BqrssWarning,
        )


def reach(res: Fit) -> Iterator[Note]:
    """Say at which levels the rows cannot correct a built-in model."""
    plan = res.posterior.origin.plan
    if plan is None or res.design.instruments:  # with instruments such levels are withheld
        return
    worth = res.design.dependence.observations
    beyond = {tau: worth * min(tau, 1 - tau) for tau in res.taus if tau not in res.withheld}
    widened = res.doubts and plan.adequacy == 1 and not res.design.response.bounds
    rest = "estimates rest on the model's shape, and the intervals are widened for another shape"
    rest = rest if widened else "intervals rest on the model's shape"
    if unseen := [tau for tau in beyond if beyond[tau] < NONE_BEYOND]:
        fewer = round(worth) < res.design.nobs
        count = f"they are worth {worth:,.0f} independent ones, of which " * fewer
        text = (
            f"tau = {listing(unseen)} lies beyond what the rows can show: {count}fewer than "
            f"{NONE_BEYOND} are expected past it. The {rest}."
        )
        remedy = "Use quantiles nearer to 0.5, or more rows."
        yield Note(text, footnote=True) if widened else Note(f"{text} {remedy}", BqrssWarning)
    if not res.posterior.has_scale:
        return
    if plan.check_loss_weight == 0:
        yield Note(
            f"With under {FEW} rows for each column check-loss regression cannot correct the "
            "model, so all intervals rest on the model's shape."
        )
    elif plan.check_loss_weight < 1 and plan.discrepancy:
        yield Note(
            f"With under {FEW + 1} rows for each column the correction by check-loss regression "
            f"has a weight of {plan.check_loss_weight:.2f}, so all intervals rest in part on the "
            "model's shape."
        )
    enough = max(len(res.matrix.names), _FEW_BEYOND)
    faded = [tau for tau in beyond if NONE_BEYOND <= beyond[tau] < enough]
    if plan.discrepancy and faded:
        yield Note(
            f"At tau = {listing(faded)} too few rows lie beyond the line to show a change of "
            f"shape in each column, so the {rest}."
        )
    mass = res.posterior.location_scale().mass
    if mass and (inside := [tau for tau in beyond if mass.holds(tau)]):
        yield Note(
            f"At tau = {listing(inside)} the constant {mass.value:g}, which many responses equal, "
            "has less check loss than the model's line, and stands in its place. The slopes there "
            "are 0, and have no intervals of any width.",
            footnote=True,
        )
