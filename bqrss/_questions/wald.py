"""Wald tests of the coefficients, from the mean and the covariance of their draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._decision import rubin
from .._design.sampling import meat
from .._shared.constants import FEWEST_DEGREES
from .._shared.errors import InputError, UnavailableError, listing, warn
from .._shared.numeric import Array

ALL_LEVELS = "all"
_REDUNDANT = 1e-9  # of a correlation matrix's eigenvalues: such a restriction follows from others


class Wald(NamedTuple):
    """The statistic in its chi-square form, the number of restrictions, and the p-value."""

    statistic: float
    df: float
    pvalue: float


def refuse_if_searched(res: Fit, name: str) -> None:
    """Refuse a test in a subset that the data chose."""
    if res.searched:
        raise UnavailableError(
            f"{name} would be wrong here, since the same data selected these terms. Use "
            f"res.full.{name}, or res.project(terms).{name} for terms named in advance."
        )


def degrees_of(res: Fit) -> float:
    """Return the design's degrees of freedom, or those of imputed copies if they are fewer."""
    if not res.design.copies:
        return of_design(res)
    of_copies = rubin.degrees(res.most_missing_information, len(res.design.copies))
    return min(of_design(res), max(of_copies, FEWEST_DEGREES))


def of_design(res: Fit) -> float:
    """Return the design's degrees of freedom, or else as many as the draws give a covariance."""
    analysis, of_draws = res.analysis, len(res.posterior) - 1.0
    if res.posterior.origin.model is None or res.design.survey is None:
        return of_draws
    if "degrees" not in analysis.remembered:
        basis = analysis.basis
        hat_root = basis.rows(analysis.parts.within, slice(None)) * np.sqrt(basis.weights)[:, None]
        analysis.remembered["degrees"] = meat.Meat(res.design.survey, hat_root).degrees
    return min(max(analysis.remembered["degrees"], FEWEST_DEGREES), of_draws)


def _pvalues(statistics: Array, count: float, degrees: float) -> Array:
    """Return the p-values of Hotelling's test; NaN if the covariance rests on too few clusters.

    The draws have Student's tails, so their covariance is degrees / (degrees - 2) of the sandwich.
    """
    return meat.hotelling(statistics * degrees / (degrees - 2), count, degrees)


def tvalues(res: Fit, tau: float, sds: Array) -> Array:
    """Return each estimate over its sd; NaN outside the subset."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(res.subsets[0], res.lines[tau] / sds, np.nan)


def pvalues(t: Array, degrees: float) -> Array:
    """Return the two-sided p-values of those."""
    return _pvalues(t**2, 1, degrees)


def _whitened(departures: Array) -> Array:
    """Return draws of the independent restrictions, with the identity for their covariance."""
    sds = departures.std(axis=0, ddof=1)
    if not sds.any():
        return departures[:, :0]
    varying = departures[:, sds > 0] / sds[sds > 0]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(varying.T)))
    kept = variances > _REDUNDANT
    return varying @ axes[:, kept] / np.sqrt(variances[kept])


def _test(by_level: Sequence[Array], degrees: float) -> Wald:
    """Test that draws of R b - q, as (draw, restriction), are about 0 at all these levels.

    The levels' statistics are summed. With C the covariance of their whitened draws, the sum has
    the mean tr C and the variance 2 tr C**2, which a scaled chi-square matches (Satterthwaite,
    1946). Neighbouring levels say nearly the same, so a test of them stacked would waste its power.
    """
    if any(each[0, np.ptp(each, axis=0) == 0].any() for each in by_level):
        return Wald(np.inf, by_level[0].shape[1], 0.0)
    whitened = np.hstack([_whitened(each) for each in by_level])
    if not whitened.size:
        return Wald(np.nan, 0, np.nan)
    scale = (np.cov(whitened.T) ** 2).sum() / whitened.shape[1] if len(by_level) > 1 else 1
    statistic, count = (whitened.mean(axis=0) ** 2).sum() / scale, whitened.shape[1] / scale
    return Wald(float(statistic), count, float(_pvalues(statistic, count, degrees)))


def _tests(res: Fit, departures: Sequence[Array], jointly: bool) -> list[Wald]:
    """Test each level's departures, or those of all levels at once."""
    if jointly and len(res.taus) > 1 and not res.posterior.origin.paired:
        raise InputError(
            "These draws come from a separate posterior for each tau, so they say nothing of how "
            "the levels vary together. Leave jointly= out, or use LLLS()."
        )
    count = departures[0].shape[1] * (len(departures) if jointly else 1)
    if count >= len(res.posterior):
        raise InputError(
            f"{count:,} restrictions are too many for {len(res.posterior):,} draws. Test fewer "
            "columns or levels at once."
        )
    tested = [departures] if jointly else [[each] for each in departures]
    return [_test(each, degrees_of(res)) for each in tested]


def _frame(res: Fit, tests: list[Wald], index: pd.Index) -> pd.DataFrame:
    found = pd.DataFrame(tests, index)
    if (short := found["pvalue"].isna() & (found["df"] > 0)).any():
        warn(
            f"The fit has {degrees_of(res):.0f} degrees of freedom, too few to test "
            f"{found['df'][short].min():.3g} restrictions at once, so that p-value is NaN. Test "
            "fewer columns or levels."
        )
    return found


def of_restrictions(res: Fit, weights: Array, jointly: bool) -> pd.DataFrame:
    """Test restrictions, whose weights are (column or constant, restriction)."""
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
    return _frame(res, [test for level in zip(*tests, strict=True) for test in level], index)
