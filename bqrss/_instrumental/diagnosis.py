"""The instruments' strength, and the score tests of exogeneity and of surplus instruments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._design.dummies import products
from .._design.sampling import meat
from .._shared.numeric import Array, gram
from .equations import Fitted
from .system import System
from .trial import sums

FEWEST_BEYOND = 10  # rows past a level, for its scores to be near normal
_NOTHING = 1e-8  # the share of an instrument's variance that is rounding


class Strength(NamedTuple):
    """The test that the instruments have no slope in one endogenous column's first stage."""

    f: float
    df: int
    pvalue: float
    partial_r2: float


def first_stage(system: System) -> list[Strength]:
    """Return each column's strength, given the other columns (Sanderson and Windmeijer, 2016)."""
    w, excluded = system.weights, system.excluded
    columns = system.beyond_controls
    slopes, found = excluded.T * w @ columns, []
    count = excluded.shape[1] - columns.shape[1] + 1
    left = 1 - (system.controls.shape[1] + excluded.shape[1]) / system.dependence.weights.sum()
    for own in np.eye(columns.shape[1], dtype=bool):
        by_others = np.linalg.lstsq(slopes[:, ~own], slopes[:, own], rcond=None)[0]
        apart = (columns[:, own] - columns[:, ~own] @ by_others)[:, 0]
        explained = excluded.T * w @ apart
        share = float(explained @ explained / (w @ apart**2))
        if share > 1 - _NOTHING:
            found.append(Strength(np.inf, count, 0.0, 1.0))
            continue
        totals, degrees = meat.of_sums(
            system.dependence, (), excluded * (apart - excluded @ explained)[:, None]
        )
        total = explained * system.dependence.design_effect
        statistic = (
            max(left, 0.5) * total @ np.linalg.pinv(totals.T @ totals, hermitian=True) @ total
        )
        found.append(
            Strength(
                statistic / count, count, float(meat.hotelling(statistic, count, degrees)), share
            )
        )
    return found


def score_test(
    system: System, tested: Array, used: Array, x: Array, line: Fitted, tau: float
) -> float:
    """Return the p-value that further instruments' equations hold, at a line that others fitted.

    The line of `x` has solved the equations of `used`, so the `tested` lose what those explain.
    """
    weights = system.weights * line.density
    of_used, of_tested = products(x, weights, used), products(x, weights, tested)
    left = tested - used @ np.linalg.lstsq(of_used, of_tested, rcond=None)[0]
    variances, axes = np.linalg.eigh(gram(left, system.weights))
    left = left @ axes[:, variances > _NOTHING] / np.sqrt(variances[variances > _NOTHING])
    if not left.size:
        return np.nan
    values, covariance, degrees = sums(system, left, line, tau)
    statistic = values @ np.linalg.pinv(covariance, hermitian=True) @ values
    return float(meat.hotelling(statistic, left.shape[1], degrees))


def validity(system: System, tau: float) -> tuple[float, float]:
    """Return the p-values that the columns are exogenous, and that surplus instruments agree."""
    if system.weights.sum() * min(tau, 1 - tau) < FEWEST_BEYOND:
        return np.nan, np.nan
    (structural, ordinary, *_), x = system.solution(tau), system.rows.x
    used, surplus = system.combinations
    exogenous = score_test(system, used, x, x, ordinary, tau)
    agree = score_test(system, surplus, system.z, x, structural, tau) if surplus.size else np.nan
    return exogenous, agree
