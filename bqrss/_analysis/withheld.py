"""The levels at which LL-LS is known to be wrong, and which a fit with safeguards withholds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._design.design import Design
from .._posterior.limits import Limits
from .._posterior.posterior import Posterior
from .._shared.constants import GRID
from . import dynamics, mass


def reasons(design: Design, draws: Posterior, taus: Sequence[float]) -> dict[float, str]:
    """Return why each such level is wrong, as a clause that can follow "since"."""
    if draws.origin.plan is None or not draws.has_scale:
        return {}
    return dynamics.reasons(design, taus) or mass.reasons(design, draws, taus)


def of_every_level(design: Design, draws: Posterior) -> str:
    """Return the reason if all levels are wrong, and else nothing."""
    found = reasons(design, draws, GRID)
    return found[GRID[0]] if len(found) == len(GRID) else ""


def limits(design: Design, draws: Posterior, taus: Sequence[float]) -> tuple[Limits, ...]:
    """Return each level's limits, or none if no level is wrong."""
    found, unbounded = reasons(design, draws, taus), np.zeros(len(design.matrix.names), bool)
    return tuple(Limits(unbounded, found.get(tau, "")) for tau in taus) if found else ()
