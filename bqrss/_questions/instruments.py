"""What users ask of a fit with instruments, and what they cannot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design.design import Design
from .._instrumental import diagnosis, robust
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
        found = [diagnosis.validity(system, tau) for tau in res.taus]
    return pd.DataFrame(found, res.index, ["exogeneity", "overidentification"])


def robust_intervals(res: Fit, alpha: float) -> tuple[list[Array], list[str]]:
    """Return each level's interval as (1, end), and the endogenous column's name."""
    system = _system(res, "conf_int(robust=True)")
    (j, *more), names = np.flatnonzero(system.instruments.endogenous), res.matrix.names
    if more or not system.controls.size:
        raise InputError(
            "robust=True needs an intercept or a control, and one endogenous column; this model "
            f"has {listing(names[k] for k in (j, *more))}."
        )
    estimates = [(tau, res.full_lines[tau][j], res.full_draws[tau][:, j].std()) for tau in res.taus]

    def interval(each: tuple[float, float, float]) -> Array:
        tau, estimate, sd = each
        return np.array([robust.interval(system, estimate, sd, tau, alpha)])

    with Runtime() as runtime:
        found = list(runtime.map(interval, estimates))
    if empty := [tau for tau, ends in zip(res.taus, found, strict=True) if np.isnan(ends).any()]:
        warn(
            f"At tau = {listing(empty)} the data reject every effect, so the interval is NaN. The "
            "instruments disagree, or one acts on the response directly."
        )
    return found, [names[j]]
