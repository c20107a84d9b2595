"""Which variables want a curve, or more of one: a score test of finer splines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._design.formula.splines import FEWEST_VALUES, Curve
from .._shared.numeric import Array, without_rounding
from .checks import design_effect

_LEVEL = 1e-3  # over all variables and levels, since nobody asked for the test
_MOST_ROWS = 20_000  # more would only find what is too small to matter
_NEW = 0.3  # the least length of what the model lacks of a finer function, whose own is 1


class Misfit(NamedTuple):
    """The p-value of a variable's finer curve, at the worst level, and its degrees of freedom."""

    chance: float
    df: int


def misfits(
    design: Design, fitted: Mapping[float, Array], copies: float, terms: Iterable[str]
) -> dict[str, Misfit]:
    """Return those of some lines along which the fitted quantiles miss the data, the worst first.

    If a quantile is right, the scores tau - [r < 0] have mean 0 and variance tau (1 - tau) at
    every x. So their sums along the functions that a finer spline would add are chi-squared.
    """
    from scipy.special import chdtrc

    rows, response, scores = design.response.even_rows(_MOST_ROWS), design.response, []
    weights = design.weights[rows]
    for tau, line in fitted.items():
        if not response.on_line(line).any():  # a mass of ties has no such scores
            residual = response.residuals(line)
            variance = tau * (1 - tau) * max(design_effect(design, residual, copies), 1)
            if min(tau, 1 - tau) * weights.sum() >= 10:
                scores.append((tau - (residual[rows] < 0)) * np.sqrt(weights / variance))
    found = {}
    for term in terms if scores else ():
        if finer := _finer(design, term, rows):
            added, df = finer
            statistic = ((np.array(scores) @ added) ** 2).sum(axis=1).max()
            found[term] = Misfit(float(chdtrc(added.shape[1], statistic)), df)
    least = _LEVEL / max(len(found) * len(scores), 1)
    return {
        k: each for k, each in sorted(found.items(), key=lambda kv: kv[1]) if each.chance < least
    }


def _finer(design: Design, line: str, rows: Array) -> tuple[Array, int] | None:
    """Return orthonormal directions that about twice a variable's df would add, and that df."""
    matrix, weights = design.matrix, design.weights[rows]
    terms = np.array(matrix.terms)
    curves = [curve for curve, own in matrix.curves.items() if own == line]
    if (terms == line).sum() != 1:
        return None
    x, curved = matrix.x[rows, matrix.terms.index(line)], matrix.x[:, np.isin(terms, curves)][rows]
    x = without_rounding(x)
    distinct, has = len(np.unique(x)), 1 + curved.shape[1]
    df = min(max(2 * has, 4), distinct - 1)
    if distinct < FEWEST_VALUES or df <= has:
        return None
    root = np.sqrt(weights / weights.sum())[:, None]
    spanned = np.linalg.qr(root * np.column_stack([np.ones(len(x)), x - x.mean(), curved]))[0]
    try:
        finer = root * Curve.of(x, weights, df)(x)
    except np.linalg.LinAlgError:  # x spans too many orders of magnitude for a spline
        return None
    directions, lengths, _ = np.linalg.svd(
        finer - spanned @ (spanned.T @ finer), full_matrices=False
    )
    return directions[:, lengths > _NEW], df
