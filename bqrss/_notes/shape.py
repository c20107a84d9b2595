"""What a fit must say of the assumptions that the shape of its data left it with."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.checks import missed_signal
from .._analysis.fit import Fit
from .._analysis.intervals import sds
from .._shared.constants import ADEQUATE, AMPLE, FEW
from .._shared.errors import BqrssWarning, listing
from .note import Note

_FEW_BEYOND, NONE_BEYOND = 5, 2  # rows beyond a level, under which it gets a note or a warning


def shrinkage(res: Fit) -> Iterator[Note]:
    """Say under every table if the horseshoe has a share in its estimates."""
    origin = res.posterior.origin
    if origin.plan is None:
        return
    if not origin.plan.unshrunk < 1:
        if origin.plan.unshrunk == 1 and origin.plan.stepped and res.design.groups:
            yield Note(
                f"With group effects and under {ADEQUATE} rows for each column, effects on the "
                "spread are somewhat shrunk, so slopes may differ too little between quantiles.",
                footnote=True,
            )
        return
    cause = f"Under prior={origin.model.prior!r}"
    if origin.model.prior == "separate":
        cause = f"With under {AMPLE} rows for each column,"
    but = ", but for the focus's," if origin.model.focus else ""
    yield Note(
        f"{cause} the estimates{but} are shrunk towards 0, and an interval may hide a modest "
        "effect. For the size of an effect, name its term in LLLS(focus=).",
        footnote=True,
    )


def sparsity(res: Fit) -> Iterator[Note]:
    """Say what the intervals assume where no draw is free of the horseshoe."""
    origin = res.posterior.origin
    if origin.plan is None:
        return
    if "location" in origin.plan.sparse:
        cause = "Under the horseshoe alone"
        if origin.model.prior != "horseshoe":
            cause = f"With under {FEW} rows for each column,"
        yield Note(
            f"{cause} all intervals, those of res.full too, assume sparsity: that most "
            "coefficients are near 0. If many weak terms are correlated with another, its interval "
            "is biased and too narrow. Nor does an interval at or near 0 show that an effect is "
            "that small: one that the rows barely show may be taken for 0. With "
            f"{FEW} rows for each column, the default prior does not assume sparsity."
        )
        yield from _missed_signal(res)
    elif origin.plan.sparse:
        yield Note(
            "There are too few rows to estimate every column's effect on the spread, so the "
            "intervals assume sparsity there: that few columns act on it. An effect on the spread "
            "that the rows barely show may be taken for 0. This matters more the further tau is "
            "from 0.5."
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
            "Those that are left out have intervals near 0 that are too narrow. Use fewer columns, "
            "or more rows.",
            BqrssWarning,
        )


def _missed_signal(res: Fit) -> Iterator[Note]:
    """Warn if the data contradict sparsity, at the level nearest to the median."""
    tau = min(res.taus, key=lambda each: abs(each - 0.5))
    line = res.full_lines[tau]
    nonzero = np.abs(line) > sds(res.full_draws[tau])
    nonzero |= np.arange(len(line)) == res.matrix.intercept
    if missed_signal(
        res.design, res.fitted_for_checks(tau, line) - res.matrix.x @ (line * ~nonzero), nonzero
    ):
        yield Note(
            "The data are not sparse: the columns whose estimates are near 0 still predict "
            "the response together. Many of their intervals are then too narrow. "
            "Use fewer columns or more rows, or LLLS(focus=) for the effects that matter.",
            BqrssWarning,
        )


def reach(res: Fit) -> Iterator[Note]:
    """Say at which levels the rows cannot correct a built-in model."""
    plan = res.posterior.origin.plan
    if plan is None or res.limits:  # with instruments such levels are withheld
        return
    beyond = {tau: res.design.dependence.observations * min(tau, 1 - tau) for tau in res.taus}
    if unseen := [tau for tau in res.taus if beyond[tau] < NONE_BEYOND]:
        yield Note(
            f"tau = {listing(unseen)} lies beyond what the rows can show: fewer than "
            f"{NONE_BEYOND} are expected past it. Its intervals rest on the model's shape alone. "
            "Use quantiles nearer to 0.5, or more rows.",
            BqrssWarning,
        )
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
    faded = [tau for tau in res.taus if NONE_BEYOND <= beyond[tau] < enough]
    if plan.discrepancy and faded:
        yield Note(
            f"At tau = {listing(faded)} too few rows lie beyond the line to show a change of "
            "shape in each column, so those intervals rest largely on the model's shape."
        )
    mass = res.posterior.location_scale().mass
    if mass and (inside := [tau for tau in res.taus if mass.holds(tau)]):
        yield Note(
            f"At tau = {listing(inside)} the constant {mass.value:g}, which many responses equal, "
            "has less check loss than the model's line, and stands in its place. The slopes there "
            "are 0, and have no intervals of any width.",
            footnote=True,
        )
    if plan.check_loss_weight < 1 or res.design.groups or res.design.response.bounds:
        yield from _mass(res)


def _mass(res: Fit) -> Iterator[Note]:
    """Warn of a mass of ties, which only the check-loss lines of the response itself can follow."""
    design, mass = res.design, res.design.response.mass
    tied = np.average(design.response.ties.labels > 0, weights=design.weights)
    if mass and mass.share > tied / 2:  # and not one step among many of a lattice
        cause = (
            "Group effects shift it too" if design.groups else "The rows are too few to mend that"
        )
        if design.response.bounds:
            cause = (
                "The censored fit does not follow it (if it is a limit too, say so in censored())"
            )
        yield Note(
            f"A share of {mass.share:.2f} of the responses equal {mass.value:g}, and the model "
            f"gives all rows one shape, which such a mass breaks. {cause}, so the lines may be "
            "off and their intervals too narrow, most of all at quantiles in the mass.",
            BqrssWarning,
        )
