"""An interval that holds however weak the instruments are (Chernozhukov and Hansen, 2008).

With the true effect taken from y, the instruments have no slope in its quantile regression on the
controls. The interval spans the trial effects at which a score test does not reject that.
"""

from __future__ import annotations

import functools

import numpy as np

from .._checkloss.smoothing import LossRows
from . import equations
from .diagnosis import score_test
from .system import System

_ANGLES = np.linspace(-1, 1, 17) * 0.47 * np.pi  # their tangents are the steps from an estimate
_FAR = 1e5  # in sds of y for an sd of the column: as good as infinite
_HALVINGS = 7


def pvalue(system: System, effect: float, tau: float) -> float:
    """Return that of a trial effect of the one endogenous column."""
    left = system.y - effect * system.x[:, system.instruments.endogenous][:, 0]
    rows = LossRows.of(system.controls, left, system.weights)
    line = equations.at(rows, *equations.ordinary(rows, tau), tau)
    return score_test(system, system.excluded, rows.x, rows.x, line, tau)


def interval(
    system: System, estimate: float, sd: float, tau: float, alpha: float
) -> tuple[float, float]:
    """Return the least and the greatest effect that is accepted; NaN if none is.

    The trials lie about the estimate in steps of its sd, and about the ordinary one in y's own.
    """
    own = system.instruments.endogenous
    spread = system.scaling[1][own][0]
    ordinary = system.solution(tau).ordinary.coef[own][0] / spread
    unit = (np.ptp(np.quantile(system.y, [0.15, 0.85])) / 2 or system.y.std()) / spread
    steps = np.tan(_ANGLES)
    trials = np.sort(
        [*(estimate + 2 * sd * steps), *(ordinary + unit * steps), -_FAR * unit, _FAR * unit]
    )

    @functools.cache
    def accepts(effect: float) -> bool:
        return not pvalue(system, effect, tau) < alpha

    def end(inwards: list[float]) -> float:
        first = next((k for k, effect in enumerate(inwards) if accepts(effect)), None)
        if not first:
            return np.nan if first is None else float(np.copysign(np.inf, inwards[0]))
        outside, inside = inwards[first - 1], inwards[first]
        for _ in range(_HALVINGS + 20 * (first == 1)):
            middle = (outside + inside) / 2
            outside, inside = (outside, middle) if accepts(middle) else (middle, inside)
        return outside

    return end(trials.tolist()), end(trials[::-1].tolist())
