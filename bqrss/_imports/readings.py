"""Checking imported coefficients against the data, where their names allow another reading."""

from __future__ import annotations

import re

import numpy as np

from .._design.design import Design
from .._design.new_rows.covariates import Covariates
from .._posterior.fields import Linear
from .._shared.errors import warn
from .._shared.numeric import Array

_PLAINLY = 10.0  # by how much the other reading's log likelihood must lead


def _mean(field: Linear) -> Array:
    return field.x @ field.slopes.mean(axis=0)


def warn_of_sum_coding(name: str, location: Linear, design: Design) -> None:
    """Warn if the coefficients fit better as R's contr.sum, which also names its columns f1, f2.

    Those are the names of our dummies where a factor's levels are 0, 1, 2 and so on.
    """
    if design.formula is None:
        return
    variables, coef = Covariates(design), location.slopes.mean(axis=0)
    for factor, column in variables.columns.items():
        levels = variables.levels(column) or [None]
        numbers = [re.sub(r"\.0$", "", str(level)) for level in levels[1:]]
        if not numbers or numbers != [str(k) for k in range(1, len(levels))]:
            continue
        base, *others = (variables.matrix_at({column: level}) @ coef for level in levels)
        last = base - sum(each - base for each in others)
        own = [(variables.frame[column] == level).to_numpy() for level in levels]
        as_sums = np.select(own, [*others, last])
        ours, theirs = (
            design.response.residuals(each).var() for each in (_mean(location), as_sums)
        )
        if theirs < ours * np.exp(-2 * _PLAINLY / design.nobs):
            warn(
                f"{name} fits the data better if {factor} has R's contr.sum coding, whose names "
                "are those of this design's dummies. If it has, these results are wrong: fit it "
                "with contr.treatment, or import each row's location."
            )


def warn_of_other_link(name: str, location: Array, scale: Linear, design: Design) -> None:
    """Warn if coefficients that were taken for the log scale's fit better under another link.

    brms names them b_sigma_ whatever `link_sigma` is. `location` is each row's posterior mean.
    """
    eta, size = _mean(scale), np.abs(design.response.residuals(location))

    def log_likelihood(sd: Array) -> float:  # Laplace's, which long tails do not sway
        return float(-(np.log(sd) + size / (0.8 * sd)).sum()) if sd.min() > 0 else -np.inf

    others = {"identity": eta, "softplus": np.logaddexp(0, eta)}
    best = max(others, key=lambda link: log_likelihood(others[link]))
    if log_likelihood(others[best]) > log_likelihood(np.exp(eta.clip(-300, 300))) + _PLAINLY:
        warn(
            f"{name} was read as the log of the scale, and the residuals fit the {best} link "
            "better. If the model has such a link, these results are wrong: import each row's "
            "scale, as brms's posterior_epred(fit, dpar = 'sigma') gives it."
        )
