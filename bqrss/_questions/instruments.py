"""What users ask of a fit with instruments, and what they cannot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design.design import Design
from .._instrumental import diagnosis, reach, robust
from .._instrumental.system import System
from .._shared.errors import InputError, UnavailableError, listing, warn
from .._shared.numeric import Array
from .._shared.runtime import Runtime


def refuse_if_structural(design: Design, question: str) -> None:
    """Refuse a question about the distribution of the responses given their covariates."""
    if design.instruments:
        raise InputError(
            f"{question} has no meaning with instruments. The lines say what the quantiles would "
            "be if the endogenous terms were set, and not what they are among those who chose "
            "them. To predict, fit without instruments; for effects, use marginal_effects."
        )


def _system(res: Fit, name: str) -> System:
    if res.design.instruments is None:
        raise UnavailableError(f"{name} needs instruments, as in 'y ~ x + [d ~ z]'.")
    return res.posterior.source.equations


def first_stage(res: Fit) -> pd.DataFrame:
    """Return the instruments' strength for each endogenous column."""
    system = _system(res, "first_stage")
    names = np.array(res.matrix.names)[system.instruments.endogenous].tolist()
    return pd.DataFrame(diagnosis.first_stage(system), names).rename(columns={"f": "F"})


def validity(res: Fit) -> pd.DataFrame:
    """Return each level's p-values of exogeneity and of the surplus instruments."""
    system = _system(res, "instrument_tests")
    with Runtime():
        found = [
            (np.nan, np.nan) if tau in res.withheld else diagnosis.validity(system, tau)
            for tau in res.taus
        ]
    return pd.DataFrame(found, res.index, ["exogeneity", "overidentification"])


def robust_intervals(res: Fit, alpha: float) -> tuple[list[Array], list[str]]:
    """Return each level's ends of the accepted effects as (column, end), and those columns."""
    system = _system(res, "conf_int(robust=True)")
    own = system.instruments.endogenous

    def interval(tau: float) -> Array:
        if reach.obstacle(system, tau):
            return np.full((own.sum(), 2), np.nan)
        lower, upper, _ = robust.extent(system, tau, alpha)
        return np.column_stack([lower, upper])[own]

    with Runtime() as runtime:
        found = list(runtime.map(interval, res.taus))
    ends = zip(res.taus, found, strict=True)
    if empty := [tau for tau, each in ends if np.isnan(each).any() and tau not in res.withheld]:
        warn(f"At tau = {listing(empty)} the data reject every effect, so the interval is NaN.")
    return found, np.array(res.matrix.names)[own].tolist()


def refuse_if_limited(res: Fit, tau: float, question: str) -> None:
    """Refuse a question that needs all of a level's line."""
    if reason := res.withheld.get(tau):
        raise InputError(f"{question} needs the line at tau = {tau:g}, withheld since {reason}.")
    if (limits := res.limits.get(tau)) and not limits.whole:
        raise InputError(
            f"{question} needs a line that the data bound, and at tau = {tau:g} they do not. Use "
            "a quantile nearer to 0.5."
        )
