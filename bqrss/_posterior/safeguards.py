"""The rules behind "auto": each keeps the paper's choice unless the training data reject it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arguments import DEFAULT_TAUS
from .._errors import listing
from .._numeric import Array, check_loss, gram
from .._runtime import Runtime
from .discrepancy import Discrepancy

if TYPE_CHECKING:
    from .sampler.mode import Pilot

SIGNIFICANCE = 0.001  # of the tests of normal errors and of a common shape
LINK_MARGIN = 2.0  # in log likelihood
LOSS_MARGIN = 0.002  # as a share of the check loss


def _critical(degrees: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(degrees, SIGNIFICANCE))


def choose_model(
    pilot: Pilot, link: str, errors: str, guarded: bool
) -> tuple[str, str, dict[str, str]]:
    """Settle the link and the errors from mode fits, and give the reason for each departure."""
    reasons = {}
    links = [link] if link != "auto" else ["log", "linear"] if guarded else ["log"]
    if errors == "auto" and guarded:
        normal, flexible = (
            max((pilot.mode(each, kind) for each in links), key=lambda mode: mode.value)
            for kind in ("normal", "flexible")
        )
        gain = flexible.value - normal.value
        if 2 * gain > _critical(max(len(flexible.likelihood.knots) - 2, 1)):
            errors = "flexible"
            reasons["errors"] = f"the errors are not normal (log likelihood higher by {gain:,.0f})"
    errors = "normal" if errors == "auto" else errors
    if len(links) > 1 and pilot.problem.scale.size > 1:
        gain = pilot.mode("linear", errors).value - pilot.mode("log", errors).value
        if gain > LINK_MARGIN:
            reasons["link"] = f"a linear scale fits better (log likelihood higher by {gain:,.1f})"
    return "linear" if "link" in reasons else links[0], errors, reasons


def reject_shape(data: Discrepancy, runtime: Runtime) -> str:
    """Say at which of the default levels a linear correction lowers the check loss beyond chance."""
    limit = _critical(data.basis.shape[1])
    found = runtime.map(data.at, DEFAULT_TAUS)
    rejected = [
        tau for tau, each in zip(DEFAULT_TAUS, found, strict=True) if each.statistic > limit
    ]
    return f"one error shape for all rows misses the quantiles at tau = {listing(rejected)}" * bool(
        rejected
    )


def prefer_density(data: Discrepancy, corrected: bool, runtime: Runtime) -> str:
    """Say by how much weights of 1 / scale lower the full action's check loss, if they do."""
    if len(data.y) <= 2 * data.x.shape[1]:
        return ""
    x, w = data.basis, data.weights
    fitted = np.column_stack([data.fitted(tau) for tau in DEFAULT_TAUS])
    if corrected:
        fitted += x @ np.column_stack(
            [c.share * c.coef for c in runtime.map(data.at, DEFAULT_TAUS)]
        )

    def losses(weights: Array) -> Array:
        lines = (
            x @ np.linalg.lstsq(gram(x, weights), x.T @ (fitted * weights[:, None]), rcond=None)[0]
        )
        return np.array(
            [check_loss(data.y - lines[:, k], tau, w) for k, tau in enumerate(DEFAULT_TAUS)]
        )

    with np.errstate(invalid="ignore", divide="ignore"):
        fall = 1 - np.exp(np.mean(np.log(losses(w / data.scale) / losses(w))))
    return f"weighting rows by 1 / scale lowers the check loss by {fall:.1%}" * bool(
        fall > LOSS_MARGIN
    )
