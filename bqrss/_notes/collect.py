"""What a fit must tell its user: the notes under its summary, some of them also warnings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis import mass
from .._analysis.checks import far_out
from .._analysis.fit import Fit
from .._design.design import Design
from .._design.formula.derived import has_lag
from .._imputation.obstacles import MANY_DROPPED
from .._models.options import SIMPLER
from .._posterior.diagnostics import DRAWS, ESS_LIMIT, RHAT_LIMIT, slowest
from .._shared.errors import BqrssWarning, CalibrationWarning, ConvergenceWarning, listing
from . import censoring, curves, instruments, misfit, missing, series, shape
from .groups import dummies, effects, slow_errors
from .note import Note
from .survey import clusters, weights

_CURVED = 0.05  # the share of the model's variation that a line may miss without a note
_CAUSES = {  # of slow chains, by the first word of the slowest parameter's name
    "errors": "Ties or an exact fit give the errors a spike: try LLLS(errors='normal'). ",
    "scale": "The scale may collapse around a few rows: give it fewer terms, as LLLS(scale='x'). ",
}


def notes(res: Fit) -> list[Note]:
    """Return the notes of a fit, which are worked out once."""
    topics = (
        _data,
        _withheld,
        instruments.of_fit,
        missing.too_few_copies,
        censoring.reach,
        weights,
        clusters,
        series.persistence,
        effects,
        _model,
        shape.shrinkage,
        shape.sparsity,
        _focus,
        shape.reach,
        _fewer_draws,
        _chains,
        _selection,
        curves.too_stiff,
        _curvature,
        _ties,
        _calibration,
    )
    if "notes" not in res.remembered:
        res.remembered["notes"] = [note for topic in topics for note in topic(res)]
    return res.remembered["notes"]


def of_input(design: Design) -> list[Note]:
    """Return the warnings that a fit gives before it samples."""
    cautions = [Note(text, BqrssWarning) for text in design.cautions]
    return cautions + _dropped(design) + series.dates(design) + series.lagged_response(design)


def _dropped(design: Design) -> list[Note]:
    """Warn if many rows are incomplete."""
    rows = len(design.used) - design.zero_weight
    if design.nobs >= (1 - MANY_DROPPED) * rows or not design.gaps:
        return []
    worst = sorted(design.gaps.items(), key=lambda item: -item[1])
    text = (
        f"{rows - design.nobs:,} of the {rows:,} rows ({1 - design.nobs / rows:.0%}) were dropped "
        f"as incomplete. Values are missing in {listing((f'{n} ({c:,})' for n, c in worst), 8)}. "
    )
    lags = {code for side in design.sides for code in side.derived.values() if has_lag(code)}
    if design.gaps.keys() <= lags:
        text += "A lag has no value in each unit's first rows, nor after a gap."
    else:
        text += "That biases the fit if the response bears on which rows are incomplete."
        text = f"{text} {design.remedy}".strip()
    return [Note(text, BqrssWarning)]


def _data(res: Fit) -> Iterator[Note]:
    yield from of_input(res.design)
    if aliased := [name for name in res.matrix.aliased if name not in res.matrix.absorbed]:
        yield Note(
            f"Set aside as aliased (constant, or a combination of earlier columns): "
            f"{listing(aliased, 30)}.",
            BqrssWarning,
        )
    if not (res.analysis.basis.full_rank or res.analysis.debiased):
        yield Note(
            "The columns outnumber the rows, so the line of all terms is not unique. res.full "
            "gives the most probable of the lines that fit alike."
        )


def _withheld(res: Fit) -> Iterator[Note]:
    """Say why levels are withheld, or are unreliable in a fit that lacks that safeguard."""
    reasons = res.withheld or mass.reasons(res.design, res.posterior, res.taus)
    fate = "withheld" if res.withheld else "unreliable"
    for reason in dict.fromkeys(reasons.values()):
        taus = [tau for tau, own in reasons.items() if own == reason]
        text = f"The estimates at tau = {listing(taus)} are {fate}, since {reason}."
        yield Note(text, BqrssWarning)


def _model(res: Fit) -> Iterator[Note]:
    origin = res.posterior.origin
    sampled = set(origin.columns or ())
    if sampled and (unseen := [name for name in res.matrix.names if name not in sampled]):
        yield Note(
            f"The posterior was sampled without {listing(unseen)}, so their coefficients describe "
            "that model and not the data. Sample anew to estimate them.",
            BqrssWarning,
        )
    if origin.plan is None or not res.posterior.has_scale:
        return
    yield from dummies(res.design)
    for option in origin.concessions.simplified:
        yield Note(
            f"The model has {option}={SIMPLER[option]!r}, since {origin.departures[option]}. Rows "
            "that fit almost exactly, ties and far-out values cause this. The lines and their "
            "intervals then rest more on the check loss, and less on the model."
        )
    if origin.plan.untested:
        yield Note(
            "There are too few rows for each column to test the paper's normal errors and log "
            "scale, which were kept."
        )
    if origin.plan.crowded and (outlier := far_out(res.design, covariates=False)):
        remedy = ", or try LLLS(errors='flexible')" if origin.model.errors == "normal" else ""
        yield Note(
            f"{outlier} With so few rows it may rule the fit: check it{remedy}.", BqrssWarning
        )


def _focus(res: Fit) -> Iterator[Note]:
    if res.design.instruments:
        return
    if focus := [res.matrix.names[j] for j in np.flatnonzero(res.analysis.basis.in_focus)]:
        text = (
            f"The focus is on {listing(focus)}: not shrunk, adjusted for its own fit on the "
            "controls, and in every subset with the coefficient and interval of all terms."
        )
        if (plan := res.posterior.origin.plan) and plan.location_shrinkage_factor < 1:
            text += " It assumes that few controls predict the term, and few the response."
        yield Note(text)
        terms = {res.matrix.terms[j] for j in np.flatnonzero(res.analysis.basis.in_focus)}
        own, factors = [set(res.matrix.factors[term]) for term in terms], res.matrix.factors
        above = [name for name in factors if any(each < set(factors[name]) for each in own)]
        if others := [name for name in above if name not in terms]:
            yield Note(
                f"A focus term also enters {listing(others)}, which the focus lacks. Its own "
                "coefficient is then its effect where the other variables are 0. Centre those, and "
                "add the interactions to focus= if the effect may vary.",
                BqrssWarning,
            )


def _ties(res: Fit) -> Iterator[Note]:
    if (tied := res.calibration["tied"]).any():
        shares = (f"{share:.3f} at tau = {tau:g}" for tau, share in tied[tied > 0].items())
        yield Note(
            f"The line runs through tied responses, whose share is {listing(shares)}. "
            "They count as under it."
        )


def _fewer_draws(res: Fit) -> Iterator[Note]:
    origin, found = res.posterior.origin, res.diagnostics
    by_default = origin.plan and origin.plan.wide and origin.model.draws is None
    if by_default and not res.design.copies and found.draws < (usual := found.chains * DRAWS):
        yield Note(
            f"With so many columns, {found.draws:,} draws are kept in place of the usual "
            f"{usual:,}, to save memory. LLLS(draws={DRAWS}) keeps those."
        )


def _chains(res: Fit) -> Iterator[Note]:
    found, model = res.diagnostics, res.posterior.origin.model
    if found.converged or np.isnan(found.rhat_max) or res.design.instruments:
        return
    state = (
        f"R-hat is {found.rhat_max:.3f} and bulk ESS {found.ess_min:.0f}, where at most "
        f"{RHAT_LIMIT} and at least {ESS_LIMIT} are wanted."
    )
    if not found.independent:
        yield Note(
            f"{state} With emcee's own moves the walkers interact, so even good values do not "
            "prove convergence. Run far longer (draws=, warmup=), or leave moves= out.",
            ConvergenceWarning,
        )
    elif model is None:
        serious = found.chains > 1 and found.rhat_max > 1.05
        yield Note(
            f"{state} Consider more draws from their sampler.",
            ConvergenceWarning if serious else None,
        )
    else:
        name = slowest(found)
        part = name.split()[0]
        cause = (part == "errors" and slow_errors(res.design)) or _CAUSES.get(part, "")
        stop = (
            ""
            if model.draws
            else " The run stopped at its limit, or since it would not do by then."
        )
        yield Note(
            f"The chains have not converged: {state} The slowest parameter is {name!r}.{stop} "
            f"{cause}Use fewer columns, or give the model more draws= and warmup=.",
            ConvergenceWarning,
        )


def _selection(res: Fit) -> Iterator[Note]:
    if inexact := [tau for tau, decision in res.decisions.items() if not decision.exact]:
        yield Note(
            f"The search is not exact at tau = {listing(inexact)}. Past its limits, it "
            "adds one term at a time, to some sizes past the smallest acceptable subset. Better "
            "subsets may exist, and VI speaks of those that were found."
        )
    alone = {} if res.analysis.roles else res.decisions
    if close := [tau for tau, decision in alone.items() if decision.borderline]:
        yield Note(
            f"The selection is a close call at tau = {listing(close)}: other draws may select "
            "another subset. See res.candidates(tau), or use more draws."
        )
    if struck := [tau for tau, decision in res.decisions.items() if decision.refuted is not None]:
        yield Note(
            f"At tau = {listing(struck)} the posterior is wide enough to accept subsets whose "
            "check loss is far above the full line's, as when a few rows are far out or the rows "
            "are a series. Those subsets are left out of the family."
        )
    shown = (tau for tau in res.taus if tau not in res.withheld)
    if empty := [tau for tau in shown if res.decisions[tau].smallest is None]:
        yield Note(
            f"The acceptable family is empty at tau = {listing(empty)}: no subset is selected "
            "there, and its coefficients are NaN. See res.full for all terms, or refit with "
            "anchor='linear' or a margin eta.",
            BqrssWarning,
        )


def _curvature(res: Fit) -> Iterator[Note]:
    curved = {}
    for tau, decision in res.decisions.items():
        moments, basis = decision.moments, res.analysis.basis
        if decision.linear_prob < decision.eps:
            centred = moments.fitted - np.average(moments.fitted, weights=basis.weights)
            curved[tau] = moments.rss / max(basis.weights @ centred**2, moments.rss)
    if inadequate := [tau for tau, share in curved.items() if share > _CURVED]:
        yield Note(
            f"Linear actions are inadequate at tau = {listing(inadequate)}: the best line "
            f"misses up to {max(curved.values()):.0%} of the variation in the model's quantiles. "
            f"{curves.to_try(res)}res.additive(tau) and res.tree(tau) follow curves."
        )


def _calibration(res: Fit) -> Iterator[Note]:
    table = res.calibration
    if not res.local_misfits and table["calibrated"].all():
        return
    response = res.design.response
    may_log = "log" not in response.name.lower() and response.recorded().min() >= 0
    richer = f"{'a log response, or ' * bool(may_log)}imported draws of a richer model"
    advice = f"Try curves such as s(x), or {richer}."
    if named := curves.to_try(res):
        advice = f"{named}Or try {richer}."
    if res.posterior.origin.model is None:
        advice = named + misfit.cause(res)
    elif not res.analysis.options.safeguards:
        advice = f"safeguards=True may mend this. {advice}"
    if res.design.instruments:
        advice = "Many responses may be equal there."
    if res.matrix.intercept is None and res.posterior.origin.model is not None:
        advice = f"The design has no intercept, which most lines need to follow tau. {advice}"
    if outlier := far_out(res.design, covariates=True):
        advice = f"{outlier} Check that value. {advice}"
    failed = table.index[~table["calibrated"]]
    with_all = res.full
    of_subset = advice
    if len(failed) and with_all.calibration["calibrated"][failed].all():
        of_subset = (
            "The line of all terms is calibrated, so the cause is the terms that the selection "
            "left out. Use res.full, keep= those terms, or raise eps."
        )
    if missed := [
        f"{row.share:.3f} at tau = {row.Index:g}"
        for row in table[~table["calibrated"]].itertuples()
    ]:
        yield Note(
            f"Calibration fails: the share of responses under the line is {listing(missed)}. "
            f"{of_subset}",
            CalibrationWarning,
        )
    if res.local_misfits:
        tau, worst = max(res.local_misfits.items(), key=lambda item: item[1].most - item[1].least)
        yield Note(
            f"Linear actions are inadequate at tau = {listing(res.local_misfits)}, where "
            f"calibration fails in parts of the data: at {tau:g}, the share of responses under the "
            f"full line runs from {worst.least:.2f} to {worst.most:.2f} over the fifths of "
            f"{worst.column}. {advice}",
            CalibrationWarning,
        )
