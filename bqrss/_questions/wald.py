"""Wald tests of the coefficients, from the mean and the covariance of their draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.pooling import within_copies
from .._analysis.unbounded import is_known, is_unbounded
from .._shared.errors import InputError, UnavailableError, listing, warn
from .._shared.numeric import Array
from . import combination, frames

ALL_LEVELS = "all"
_REDUNDANT = 1e-9  # of a correlation matrix's eigenvalues: such a restriction follows from others


class Wald(NamedTuple):
    """The statistic in its chi-square form, the number of restrictions, and the p-value.

    `df_denom` has the degrees of freedom of the data, or of imputed copies those of this test.
    """

    statistic: float
    df: float
    pvalue: float
    df_denom: float


def refuse_if_left_shrunk(res: Fit, name: str) -> None:
    """Refuse a test in a named subset that could not be debiased."""
    if res.is_left_shrunk:
        raise UnavailableError(
            f"{name} would be wrong here. With so few rows for each column this subset's estimates "
            "come from the shrunk line, and may be biased either way. Use "
            f"res.full.{name}, or fit a model of these terms alone."
        )


def refuse_if_invalid(res: Fit, name: str) -> None:
    """Refuse a test in that subset, or in one that the data chose."""
    refuse_if_left_shrunk(res, name)
    if res.searched:
        raise UnavailableError(
            f"{name} would be wrong here, since the same data selected these terms. Use "
            f"res.full.{name}, or res.project(terms).{name} for terms named in advance."
        )


def _covariance_degrees(res: Fit) -> float:
    """Return the degrees of freedom of the sandwich, or of the draws if those are fewer."""
    return min(res.analysis.sandwich_degrees, len(res.posterior) - 1.0)


def _of_complete(res: Fit, count: float) -> tuple[float, float]:
    """Return the factor on a statistic of complete data, and the second degrees of its F.

    The draws have Student's tails, so their covariance is degrees / (degrees - 2) of the square of
    their scale. It is itself an estimate, so the test is Hotelling's; NaN with too few clusters.
    """
    known = _covariance_degrees(res)
    tails, left = min(res.analysis.degrees, known), known - count + 1
    if left < 1:
        return np.nan, np.nan
    return tails / (tails - 2) * left / known, min(left, tails)


def tvalues(res: Fit, tau: float, sds: Array) -> Array:
    """Return each estimate over its sd; NaN outside the subset."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(res.subsets[0], res.lines[tau] / sds, np.nan)


def pvalues(res: Fit, t: Array, shares: Array | float) -> Array:
    """Return the two-sided p-values of those, given their shares of missing information."""
    from scipy.special import fdtrc

    if res.pooling:
        return 2 * res.pooling.below(shares, -np.abs(t))
    factor, degrees = _of_complete(res, 1)
    return fdtrc(1, degrees, factor * t**2)


def of_columns(res: Fit) -> pd.DataFrame:
    """Return the p-value of each coefficient, by column and level."""
    by_level = zip(
        res.taus, frames.bse(res).to_numpy().T, res.missing_information.values(), strict=True
    )
    return res.frame(
        [pvalues(res, tvalues(res, tau, sds), shares) for tau, sds, shares in by_level]
    )


def _whitened(departures: Array, copies: int) -> Array:
    """Return draws of the independent restrictions, whose covariance within copies is I."""
    within = within_copies(departures, copies)
    sds = within.std(axis=0, ddof=1)
    if not (varies := np.ptp(departures, axis=0) > 0).any():
        return departures[:, :0]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((within[:, varies] / sds[varies]).T)))
    kept = variances > _REDUNDANT
    return departures[:, varies] / sds[varies] @ axes[:, kept] / np.sqrt(variances[kept])


def _test(res: Fit, by_level: Sequence[Array]) -> Wald:
    """Test that draws of R b - q, as (draw, restriction), are about 0 at all these levels.

    The levels' statistics are summed. With C the covariance of their whitened draws, the sum has
    the mean tr C and the variance 2 tr C**2, which a scaled chi-square matches (Satterthwaite,
    1946). Neighbouring levels say nearly the same, so a test of them stacked would waste its power.

    Over imputed copies the covariance is 1 + r times that within them, where r is the mean relative
    increase in variance (Li, Raghunathan and Rubin, 1991). Few copies cannot estimate all of B.
    """
    from scipy.special import fdtrc

    pooling, complete = res.pooling, res.analysis.degrees
    unbounded = sum(is_unbounded(each).sum() for each in by_level)
    by_level = [each[:, known] for each in by_level if (known := is_known(each)).any()]
    if not by_level:  # the data say nothing against the restrictions, or the level is withheld
        return (
            Wald(0.0, unbounded, 1.0, complete) if unbounded else Wald(np.nan, 0, np.nan, complete)
        )
    if any(each[0, np.ptp(each, axis=0) == 0].any() for each in by_level):
        return Wald(np.inf, by_level[0].shape[1], 0.0, complete)
    copies = pooling.copies if pooling else 1
    whitened = np.hstack([_whitened(each, copies) for each in by_level])
    if not whitened.size:
        return Wald(np.nan, 0, np.nan, complete)
    within, width = within_copies(whitened, copies), whitened.shape[1]
    scale = (np.cov(within.T) ** 2).sum() / width if len(by_level) > 1 else 1
    statistic, count = (whitened.mean(axis=0) ** 2).sum() / scale, width / scale
    factor, degrees = _of_complete(res, count)
    if not pooling:
        return Wald(statistic, count, fdtrc(count, degrees, factor * statistic / count), complete)
    increase = whitened.var(axis=0, ddof=1).mean() - 1
    total = 1 / factor + increase
    degrees = float(pooling._replace(complete=degrees).degrees(increase / total, count))
    pvalue = fdtrc(count, degrees, statistic / total / count)
    return Wald(statistic / (1 + increase), count, pvalue, degrees)


def _tests(res: Fit, departures: Sequence[Array], jointly: bool) -> list[Wald]:
    """Test each level's departures, or those of all levels at once."""
    if jointly and len(res.taus) > 1 and not res.posterior.origin.paired:
        raise InputError(
            "These draws come from a separate posterior for each tau, so they say nothing of how "
            "the levels vary together. Leave jointly= out, or use LLLS()."
        )
    width = departures[0].shape[1]
    if width >= res.design.nobs and not res.analysis.basis.full_rank:
        raise InputError(
            f"{width:,} restrictions are too many for {res.design.nobs:,} rows. The estimates then "
            "vary in fewer directions than the test counts, so it would miss even a plain effect. "
            "Test fewer columns, or adjust the columns' own p-values for their number."
        )
    count = width * (len(departures) if jointly else 1)
    if count >= len(res.posterior):
        raise InputError(
            f"{count:,} restrictions are too many for {len(res.posterior):,} draws. Test fewer "
            "columns or levels at once."
        )
    tested = [departures] if jointly else [[each] for each in departures]
    return [_test(res, each) for each in tested]


def _frame(res: Fit, tests: list[Wald], index: pd.Index) -> pd.DataFrame:
    found = pd.DataFrame(tests, index)
    if (short := found["pvalue"].isna() & (found["df"] > 0)).any():
        warn(
            f"The fit has {_covariance_degrees(res):.0f} degrees of freedom, too few to test "
            f"{found['df'][short].min():.3g} restrictions at once, so that p-value is NaN. Test "
            "fewer columns or levels."
        )
    return found


def of_restrictions(res: Fit, restrictions: Any, jointly: bool) -> pd.DataFrame:
    """Test restrictions as the user gave them."""
    refuse_if_invalid(res, "wald_test")
    weights = combination.restrictions(restrictions, res.matrix)
    if (outside := weights[:-1].any(axis=1) & ~res.subsets[0]).any():
        raise InputError(
            f"This subset leaves out {listing(np.array(res.matrix.names)[outside])}. Add that to "
            "project(), or use res.full."
        )
    if np.linalg.matrix_rank(weights) > np.linalg.matrix_rank(weights[:-1]):
        raise InputError("These restrictions contradict each other. Leave one out.")
    departures = [draws @ weights[:-1] + weights[-1] for draws in res.draws.values()]
    index = pd.Index([ALL_LEVELS], name="tau") if jointly else res.index
    return _frame(res, _tests(res, departures, jointly), index)


def of_terms(res: Fit, jointly: bool) -> pd.DataFrame:
    """Test that each term's columns in the subset are all 0."""
    places = pd.Series(np.arange(len(res.matrix.names)), res.matrix.terms)[res.subsets[0]]
    terms = {term: own.to_numpy() for term, own in places.groupby(level=0, sort=False)}
    draws = list(res.draws.values())
    tests = [_tests(res, [each[:, own] for each in draws], jointly) for own in terms.values()]
    index = pd.Index(list(terms), name="term")
    if not jointly:
        index = pd.MultiIndex.from_product([res.index, index])
    found = _frame(res, [test for level in zip(*tests, strict=True) for test in level], index)
    return found.drop(columns="df_denom")
