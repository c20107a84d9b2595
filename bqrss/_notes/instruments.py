"""What a fit must say of its instruments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._instrumental import diagnosis
from .._shared.errors import BqrssWarning, listing
from .note import Note

_UNSOLVED = 0.25  # in their sds; equations that are nearer to 0 move no estimate by more
_DISAGREE = 0.01  # the level, over all the quantiles, at which surplus instruments bring a warning


def of_fit(res: Fit) -> Iterator[Note]:
    """Say what the model assumes, and warn where its intervals may not hold."""
    if not (system := res.posterior.source.equations):
        return
    names = np.array(res.matrix.names)[system.instruments.endogenous]
    yield Note(
        "The draws are a normal approximation, and no posterior. The model assumes that the "
        f"instruments act only through {listing(names)}, and are independent of a person's rank "
        "among those with the same controls; and that a person's rank would be the same, but for "
        "chance, whatever the treatment. The endogenous terms keep their coefficients in every "
        "subset."
    )
    strengths = zip(names, diagnosis.first_stage(system), strict=True)
    if weak := [
        f"{name} (F = {each.f:.1f})" for name, each in strengths if each.f < diagnosis.WEAK
    ]:
        remedy = "Use" if len(names) == 1 else "With one endogenous column, you could use"
        yield Note(
            f"The instruments are weak for {listing(weak)}, so the estimates may be biased and "
            f"their intervals too narrow. {remedy} res.conf_int(robust=True), which holds however "
            "weak they are.",
            BqrssWarning,
        )
    if unsolved := [tau for tau in res.taus if system.solution(tau).size > _UNSOLVED]:
        yield Note(
            f"At tau = {listing(unsolved)} no line solves the equations exactly, and the nearest "
            "is shown. The instruments say little there: see res.conf_int(robust=True).",
            BqrssWarning,
        )
    share = res.design.response.commonest.share
    if res.design.response.mass or res.calibration["tied"].any():
        yield Note(
            f"A share of {share:.2f} of the responses are equal. The model needs a continuous "
            "response, so wherever a line comes near that value, its estimates and intervals may "
            "be off.",
            BqrssWarning,
        )
    level = _DISAGREE / len(res.taus)
    if apart := [tau for tau in res.taus if diagnosis.validity(system, tau)[1] < level]:
        yield Note(
            f"The surplus instruments disagree at tau = {listing(apart)}. One may act on the "
            "response directly, or they move people whose effects differ. Fit each by itself.",
            BqrssWarning,
        )
