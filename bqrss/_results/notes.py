"""What a fit must tell its user: the notes under its summary, some of them also warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._decision.search import PRESCREEN
from .._errors import BqrssWarning, CalibrationWarning, ConvergenceWarning, listing
from .._posterior.diagnostics import ESS_LIMIT, RHAT_LIMIT
from .checks import far_out
from .estimates import Estimates

_CHOSEN = {
    "errors": "flexible",
    "link": "linear",
    "discrepancy": "linear",
    "loss": "density",
    "anchor": "linear",
}


class Note(NamedTuple):
    """A note, and the class of warning to give with it, if any."""

    text: str
    warning: type[BqrssWarning] | None = None


def notes(res: Estimates) -> list[Note]:
    """Return the notes of a fit."""
    reasons = res.departures.items()
    departures = [
        Note(f"Departure from the paper, {name}='{_CHOSEN[name]}': {why}.") for name, why in reasons
    ]
    return [*departures, *_data(res), *_model(res), *_chains(res), *_selection(res), *_fit(res)]


def _data(res: Estimates) -> Iterator[Note]:
    design = res._design
    if res.aliased:
        yield Note(
            f"Set aside as aliased (constant, or a combination of earlier columns): "
            f"{listing(res.aliased, 30)}.",
            BqrssWarning,
        )
    if design.weighted:
        yield Note(
            f"Weights are frequencies: the {res.nobs:,} rows count as {design.weights.sum():,.6g} "
            "observations. The intervals allow for no survey design."
        )
    if not res._analysis.basis.full_rank:
        yield Note(
            "The columns outnumber the rows, so the full action is not unique. res.full gives the "
            "one of least norm on standardised columns."
        )


def _model(res: Estimates) -> Iterator[Note]:
    origin = res.posterior._origin
    if origin.columns and (unseen := [n for n in res._matrix.names if n not in origin.columns]):
        yield Note(
            f"The posterior was sampled without {listing(unseen)}, so their coefficients describe "
            "that model and not the data. Sample anew to estimate them.",
            BqrssWarning,
        )
    if origin.untested:
        outlier = far_out(res._design, covariates=False)
        remedy = (
            f" {outlier} It may rule the fit: check it, or try LLLS(errors='flexible', scale='1')."
        )
        yield Note(
            "There are too few rows for each column to test the paper's normal errors and log "
            "scale, which were kept. LLLS(prior='horseshoe') suits many "
            f"columns.{remedy * bool(outlier)}",
            BqrssWarning if outlier else None,
        )


def _chains(res: Estimates) -> Iterator[Note]:
    found, model = res.diagnostics, res.posterior._origin.model
    if found.converged or np.isnan(found.rhat_max):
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
        yield Note(
            f"The chains have not converged: {state} Ask for more draws= and warmup=, give the "
            "scale fewer terms (LLLS(scale=...)), or use fewer columns.",
            ConvergenceWarning,
        )


def _selection(res: Estimates) -> Iterator[Note]:
    if inexact := [tau for tau, decision in res._decisions.items() if not decision.exact]:
        yield Note(
            f"The search is not exact at tau = {listing(inexact)}: the candidates come from a "
            f"prescreen to at most {PRESCREEN} terms and from a forward path, and better subsets "
            "may exist."
        )
    if close := [tau for tau, decision in res._decisions.items() if decision.borderline]:
        yield Note(
            f"The selection is a close call at tau = {listing(close)}: other draws may select "
            "another subset. See res.candidates(tau), or use more draws."
        )
    if empty := [tau for tau, decision in res._decisions.items() if decision.smallest is None]:
        yield Note(
            f"The acceptable family is empty at tau = {listing(empty)}: no subset is selected "
            "there, and its coefficients are NaN. See res.full for all terms, or refit with "
            "anchor='linear' or a margin eta.",
            BqrssWarning,
        )


def _fit(res: Estimates) -> Iterator[Note]:
    curved = {}
    for tau, decision in res._decisions.items():
        moments, basis = decision.moments, res._analysis.basis
        if decision.linear_prob < decision.eps:
            centred = moments.fitted - np.average(moments.fitted, weights=basis.weights)
            curved[tau] = moments.rss / max(basis.weights @ centred**2, moments.rss)
    if curved:
        worst = max(curved.values())
        verdict = "Linear actions are inadequate" if worst > 0.05 else "The model curves slightly"
        yield Note(
            f"{verdict} at tau = {listing(curved)}: the best line misses up to {100 * worst:.2g}% "
            "of the variation in the model's quantiles. res.additive(tau) and res.tree(tau) "
            "follow curves."
        )
    imported = res.posterior._origin.model is None
    advice = "Try a log response, splines such as bs(x, df=5), or imported draws of a richer model."
    if imported:
        advice = "Check that the draws belong to these rows and columns, or try loss='density'."
    elif not res._analysis.options.safeguards:
        advice = f"safeguards=True may mend this. {advice}"
    table = res._calibration
    failing = res._bends or not table["calibrated"].all()
    if failing and (outlier := far_out(res._design, covariates=True)):
        advice = f"{outlier} Check that value. {advice}"
    if missed := [
        f"{row.share:.3f} at tau = {row.Index:g}"
        for row in table[~table["calibrated"]].itertuples()
    ]:
        yield Note(
            f"Calibration fails: the share of responses under the line is {listing(missed)}. "
            f"{advice}",
            CalibrationWarning,
        )
    if res._bends:
        tau, bend = max(res._bends.items(), key=lambda item: item[1].most - item[1].least)
        yield Note(
            f"Linear actions are inadequate at tau = {listing(res._bends)}, where calibration "
            f"fails in parts of the data: at {tau:g}, the share of responses under the full line "
            f"runs from {bend.least:.2f} to {bend.most:.2f} over the fifths of {bend.column}. "
            f"{advice}",
            CalibrationWarning,
        )
