"""The changes of shape that the rows cannot show, and for which an interval must still allow.

Where the discrepancy cannot see, the estimate keeps to the model, since that predicts best. Its
error then has three further parts. Each function gives one as directions in the coordinates of the
check-loss lines, shaped (direction, coordinate), along which the error is standard normal.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from .._design.sampling.dependence import Dependence
from .._shared.numeric import Array, gram, quantile, row_blocks
from . import sizes
from .comparison import Comparison
from .discrepancy import INNER, Discrepancy, strength

_NORMAL = NormalDist()
MOST_TAKEN = 1 / 3  # of a row's error; shorter groups show too little shape to scale up
_SOME_BEYOND = 1.5  # of a column's rows past a level; with one fewer, they show nothing of the tail
_MANY_BEYOND = 10  # of them; with fewer, a tail that seems short by chance seems precise too
_CLEAR = 1.5  # in its sds: a discrepancy that chance seldom gives; with one more it counts in full
_FULL_STRENGTH = 0.95  # past which the discrepancy leaves nothing of a gap that matters


def share_taken(lines: Comparison, dependence: Dependence) -> float:
    """Return the share h of a row's error that its groups' effects take up: 1 / m in a fixed m."""
    taken, precision = 0.0, lines.weights / lines.error_sds**2
    for each in (each for each in lines.effects if not each.on_scale):
        taken += np.trace(each.penalty(dependence).hat(each.factor.z.grams(precision)))
    return float(taken / lines.weights.sum())


def hidden_by_groups(discrepancy: Discrepancy, taken: float, tau: float, sds: Array) -> Array:
    """Return what short groups hide of the discrepancy, given the action's own `sds`.

    The check loss sees 1 - h of a row's error, and normal noise in place of the rest. That leaves
    the share (1 - h)**4 of a fourth cumulant, and more of a third. The hidden part need not peak
    where the seen one does, so the largest of the inner levels' discrepancies bounds each level's
    bias. A 95% interval then needs a half-width of that bound plus 1.645 sds.
    """

    def size(level: float) -> Array:
        return discrepancy.lines.unit(level) * sizes.growth(np.array(_NORMAL.inv_cdf(level)))

    seen = np.abs([discrepancy.mean(level) / size(level) for level in INNER]).max(axis=0)
    bound = seen * size(tau) * ((1 - min(taken, MOST_TAKEN)) ** -4 - 1)
    needed = (bound + _NORMAL.inv_cdf(0.95) * sds) / _NORMAL.inv_cdf(0.975)
    return np.diag(np.sqrt((needed**2 - sds**2).clip(0)))


def weight_of_gap(lines: Comparison, tau: float) -> float:
    """Return how many times the estimate's gap to the check-loss line counts as its error.

    It nears 2 as the discrepancy fades, since a line with few rows beyond it lies too far inwards.
    """
    return 2 * max(1 - strength(tau, lines.weights.sum(), lines.x.shape[1]) / _FULL_STRENGTH, 0.0)


def thinner_sides(lines: Comparison) -> Array:
    """Return how many rows carry each coordinate on its thinner side, as (sum x)**2 / sum x**2.

    That is a level's own rows if it has under half of them, and a third of all for a normal column.
    """
    sums = np.zeros((2, 2, lines.x.shape[1]))
    for rows in row_blocks(*lines.x.shape):
        for side, sign in zip(sums, (1, -1), strict=True):
            part = (sign * lines.basis[rows]).clip(0)
            side += lines.weights[rows] @ part, lines.weights[rows] @ part**2
    present = sums[:, 1] > 1e-9 * sums[:, 1].sum(axis=0)
    return np.where(present, sums[:, 0] ** 2 / sums[:, 1].clip(1e-300), np.inf).min(axis=0)


def _weights_of_tails(discrepancy: Discrepancy, beyond: Array) -> Array:
    """Return how far each coordinate's tail is unseen, given how many of its rows lie in it.

    The model stands in for a few rows, unless that coordinate changes the shape at an inner level.
    """
    none = (_SOME_BEYOND - beyond).clip(0, 1)
    few = ((_MANY_BEYOND - beyond) / (_MANY_BEYOND - 1)).clip(0, 1)
    if not few.any():
        return none
    return np.maximum(none, few * (discrepancy.clearest - _CLEAR).clip(0, 1))


def of_unseen_tails(discrepancy: Discrepancy, sides: Array, tau: float, gap: Array) -> Array:
    """Return the doubt about each coordinate of whose rows too few lie beyond the line.

    Such rows may have a longer tail than they show. So the coordinate gets the variance of a sample
    quantile under logistic tails, 3 s**2 / (pi**2 tau (1 - tau) n), less what the gap has given it.
    A few rows may seem narrow by chance, so each row's sd s is at least the median one.
    """
    lines, weights = discrepancy.lines, _weights_of_tails(discrepancy, sides * min(tau, 1 - tau))
    if not weights.any():
        return np.empty((0, len(sides)))
    sds = lines.error_sds.clip(quantile(lines.error_sds, lines.weights, 0.5))
    sds = sds * lines.shortness(tau)
    inverse = np.linalg.inv(gram(lines.basis, lines.weights))
    of_mean = np.diag(inverse @ gram(lines.basis, lines.weights * sds**2) @ inverse)
    variances = (weights**2 * 3 / np.pi**2 / (tau * (1 - tau)) * of_mean - gap**2).clip(0)
    return np.sign(tau - 0.5 or 1) * np.diag(np.sqrt(variances))
