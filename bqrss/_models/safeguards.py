"""The rules behind "auto": each keeps the paper's choice unless the training data reject it."""

from __future__ import annotations

import numpy as np

from .._arguments import DEFAULT_TAUS
from .._checkloss.discrepancy import Discrepancy
from .._errors import listing
from .._numeric import check_loss
from .._runtime import Runtime
from .sampler.mode import Pilot

SIGNIFICANCE = 0.001  # of the tests of normal errors and of a common shape
LINK_MARGIN = {"normal": 2.0, "flexible": 0.5}  # in log likelihood; skew makes the link matter more
EXPLOSION = 3.0  # the ratio of the two links' scales, at the row with the largest
LOSS_MARGIN = 0.002  # as a share of the check loss


def _critical(degrees: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees, SIGNIFICANCE))


def choose_model(
    pilot: Pilot, link: str, errors: str, guarded: bool
) -> tuple[str, str, dict[str, str]]:
    """Settle the link and the errors from mode fits, and give the reason for each departure."""
    reasons, problem = {}, pilot.problem
    links = [link] if link != "auto" else ["log", "linear"] if guarded else ["log"]
    if errors == "auto" and guarded:
        normal, flexible = (
            max((pilot.mode(each, kind) for each in links), key=lambda mode: mode.value)
            for kind in ("normal", "flexible")
        )
        gain = flexible.value - normal.value
        # A flexible density also gains from overfitted residuals, by up to 1/2 a coefficient.
        size = problem.location.size + problem.scale.size
        overfit = size * min(1, 15 * size / problem.data.total)
        if 2 * gain > _critical(max(len(flexible.likelihood.knots) - 2, 1)) + overfit:
            errors = "flexible"
            reasons["errors"] = f"the errors are not normal (log likelihood higher by {gain:,.0f})"
    errors = "normal" if errors == "auto" else errors
    if len(links) > 1 and problem.scale.size > 1 and (why := _reject_log_link(pilot, errors)):
        reasons["link"] = why
    return "linear" if "link" in reasons else links[0], errors, reasons


def _reject_log_link(pilot: Pilot, errors: str) -> str:
    linear, log = pilot.mode("linear", errors), pilot.mode("log", errors)
    # With few rows for each column, a linear scale gains by shrinking around a few of them.
    gain, overfit = (
        linear.value - log.value,
        10 * pilot.problem.scale.size**2 / log.likelihood.total,
    )
    if gain - overfit > LINK_MARGIN[errors]:
        return f"a linear scale fits better (log likelihood higher by {gain:,.1f})"
    grown, steady = (mode.predictions()[1][log.likelihood.w > 0] for mode in (log, linear))
    farthest = (grown / steady)[grown.argmax()]
    if gain - overfit > -LINK_MARGIN["normal"] and farthest > EXPLOSION:
        return (
            f"the log scale explodes at a far-out row, to {farthest:.0f} times a linear scale that "
            "fits as well"
        )
    return ""


def prefer_density(data: Discrepancy) -> str:
    """Say by how much weights of 1 / scale lower the full action's check loss, if they do."""
    if len(data.y) <= 2 * data.x.shape[1]:
        return ""
    uniform, density = (
        np.array(
            [check_loss(data.y - data.line(tau, kind), tau, data.weights) for tau in DEFAULT_TAUS]
        )
        for kind in (False, True)
    )
    fall = 1 - np.exp(np.mean(np.log(density / uniform))) if (uniform * density > 0).all() else 0.0
    if fall <= LOSS_MARGIN:
        return ""
    return f"weighting rows by 1 / scale lowers the check loss by {fall:.1%}"


def reject_shape(data: Discrepancy, runtime: Runtime) -> str:
    """Say at which of the default levels a linear correction lowers the check loss beyond chance.

    The model's own quantiles must fail too, since those of a true model may be curved.
    """
    limit, found = _critical(data.basis.shape[1]), runtime.map(data.at, DEFAULT_TAUS)
    missed = {
        tau: c.statistic for tau, c in zip(DEFAULT_TAUS, found, strict=True) if c.statistic > limit
    }
    worst_first = sorted(missed, key=lambda tau: -missed[tau])
    if any(data.estimate(data.fitted(tau), tau).statistic > limit for tau in worst_first):
        return f"one shape of errors for all rows misses the quantiles at tau = {listing(missed)}"
    return ""
