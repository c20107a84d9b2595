"""What a fit must say of its instruments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._instrumental import diagnosis
from .._shared.errors import BqrssWarning, listing
from .note import Note

_WEAK = 10.0  # the first stage's F under which an instrument is weak (Staiger and Stock, 1997)
_DISAGREE = 0.01  # the level, over all the quantiles, at which surplus instruments bring a warning


def of_fit(res: Fit) -> Iterator[Note]:
    """Say what the model assumes, and what the data cannot bound or show."""
    if not (instruments := res.design.instruments):
        return
    system = res.posterior.source.equations
    names = np.array(res.matrix.names)[instruments.endogenous]
    yield Note(
        "The draws are a normal approximation, and no posterior. The model assumes that the "
        f"instruments act only through {listing(names)}, and are independent of a person's rank "
        "among those with the same controls; and that a person's rank would be the same, but for "
        "chance, whatever the treatment. The endogenous terms keep their coefficients in every "
        "subset."
    )
    if not res.limits:
        weak = any(each.f < _WEAK for each in diagnosis.first_stage(system))
        yield Note(
            "These results were saved by an earlier version, whose intervals are too narrow where "
            "the instruments are weak. res.decide(res.taus) gives intervals that hold.",
            BqrssWarning if weak else None,
        )
    yield from _unbounded(res)
    yield from _crossing_ties(res)
    level, shown = _DISAGREE / len(res.taus), [tau for tau in res.taus if tau not in res.withheld]
    if apart := [tau for tau in shown if diagnosis.validity(system, tau)[1] < level]:
        yield Note(
            f"The surplus instruments disagree at tau = {listing(apart)}. One may act on the "
            "response directly, or they move people whose effects differ. Fit each by itself.",
            BqrssWarning,
        )


def _unbounded(res: Fit) -> Iterator[Note]:
    assert res.design.instruments is not None
    listed = ~np.isin(res.matrix.terms, res.design.instruments.fixed)
    levels: dict[str, list[float]] = {}
    for tau, limits in res.limits.items():
        if (marks := limits.unbounded & listed).any():
            levels.setdefault(listing(np.array(res.matrix.names)[marks]), []).append(tau)
    if levels:
        parts = "; ".join(f"{names} at tau = {listing(taus)}" for names, taus in levels.items())
        yield Note(
            f"The data do not bound {parts}. The instruments are too weak at those quantiles, or "
            "too few of a column's rows lie beyond the line, so such an estimate says nothing. "
            "res.conf_int(robust=True) shows whether an effect is bounded on one side.",
            BqrssWarning,
        )


def _crossing_ties(res: Fit) -> Iterator[Note]:
    """Say where a line passes a mass of ties, at which the true quantiles bend."""
    response = res.design.response
    if not response.mass:
        return
    value, share = response.commonest.value, response.commonest.share
    fitted = {tau: res.matrix.x @ line for tau, line in res.full_lines.items()}
    if crossing := [tau for tau, each in fitted.items() if each.min() < value < each.max()]:
        yield Note(
            f"At tau = {listing(crossing)} the line crosses {value:g}, which a share of "
            f"{share:.2f} of the responses equal. The true quantiles are flat there, so the line "
            "only approximates them. The model needs a continuous response.",
            BqrssWarning,
        )
