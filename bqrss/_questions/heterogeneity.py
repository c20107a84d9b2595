"""Whether a term's effect differs across the levels.

The two tests of `score_tests` are joined by Simes' rule. The posterior's own test stays, for the
levels and the fits where those do not apply.
"""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from .._analysis import score_tests
from .._analysis.fit import Fit
from .._analysis.intervals import largest_departure
from .._analysis.unbounded import is_known
from .._shared.numeric import Array

JOINT = "(all terms)"
MOST_TAUS = 200
_POSTERIORS_SHARE = 0.2  # of alpha; the other two tests have the rest


def paired_difference(res: Fit, low: float, high: float, weights: Array) -> Array:
    """Return draws of a difference between two levels, under one subset for both."""
    draws = res.full_draws if res.columns is None else res.draws
    change = (draws[high] - draws[low]) @ weights
    size = np.abs(draws[high]).mean(axis=0) @ np.abs(weights)
    equal_but_for_rounding = np.abs(change).max(axis=0) <= 1e-9 * size
    return np.where(equal_but_for_rounding, 0.0, change)


def table(res: Fit, alpha: float) -> pd.DataFrame:
    """Return the tests of each term, and last of all terms."""
    from scipy.special import ndtri

    matrix = res.matrix
    columns = np.ones(len(matrix.names), bool) if res.columns is None else res.columns
    slopes = np.flatnonzero(columns & (np.arange(len(columns)) != matrix.intercept))
    owners = np.array(matrix.terms, object)[slopes]
    terms = {term: slopes[owners == term] for term in owners}
    found = _of_posterior(res, terms)
    if terms and score_tests.apply_to(res):
        own = _of_steps(res.shrunk, list(terms.values()))
        if own is not None:
            adjusted = 1 - (1 - own) ** len(terms)
            both = np.vstack([np.column_stack([own, adjusted]), [adjusted.min()] * 2])
            names = ["prob", "prob_adjusted"]
            of_steps = np.minimum(both / (1 - _POSTERIORS_SHARE), 1)
            found[names] = np.minimum(of_steps, found[names] / _POSTERIORS_SHARE)
    least = 1 / len(res.posterior)  # no draw so far out says no more than this
    z = np.abs(ndtri(found["prob"].where(found["prob"] > 0, least) / 2))
    z = np.where(found["prob"] > 0, z, np.maximum(z, found["max_t"]))
    return found.assign(differs=found["prob_adjusted"] < alpha, z=z)


def _of_posterior(res: Fit, terms: dict[str, Array]) -> pd.DataFrame:
    """Return the largest |t| over the pairs of levels, and the chances of a larger one."""
    spread = {term: np.zeros(len(res.posterior)) for term in [*terms, JOINT]}
    observed, unit = dict.fromkeys(spread, 0.0), np.eye(len(res.matrix.names))
    for low, high in itertools.combinations(res.taus, 2):
        change = paired_difference(res, low, high, unit)
        change = res.pooling.as_complete(change) if res.pooling else change
        change = np.where(is_known(change), change, 0.0)  # the others are no evidence
        for term, places in terms.items():
            far, zero = largest_departure(change[:, places])
            for name in (term, JOINT):
                spread[name], observed[name] = (
                    np.maximum(spread[name], far),
                    max(observed[name], zero),
                )
    found = pd.DataFrame({"max_t": pd.Series(observed)})
    found["prob"] = [np.mean(spread[term] >= observed[term]) for term in spread]
    found["prob_adjusted"] = [np.mean(spread[JOINT] >= observed[term]) for term in spread]
    return found


def _of_steps(res: Fit, terms: list[Array]) -> Array | None:
    """Return each term's p-value from the two score tests, or from the one that applies."""
    tests = score_tests.ScoreTests(res)
    chances = [] if (of_scale := tests.of_scale(terms)) is None else [of_scale]
    if (count := len(tests.taus)) > 1:
        chances.append(tests.of_levels(terms, np.diff(np.eye(count))))
    return score_tests.simes(chances) if chances else None
