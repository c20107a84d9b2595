"""Rubin's rules for any quantity, read from its draws over imputed copies.

The joined draws have the variance W + (1 + 1 / m) B, and each copy's stand together. So they show
the share of that variance which is between the copies, and the degrees of freedom follow from it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._shared.numeric import Array

_LEAST = 1e-9  # of the variance is taken to be between the copies, and as much within them


def within_copies(draws: Array, copies: int) -> Array:
    """Return each draw less the mean of its own copy's."""
    return np.concatenate([each - each.mean(axis=0) for each in np.array_split(draws, copies)])


def missing_information(draws: Array, copies: int) -> Array:
    """Return the share of each column's variance that is between the copies."""
    between = np.var([each.mean(axis=0) for each in np.array_split(draws, copies)], axis=0)
    total = draws.var(axis=0)
    return between / np.where(total == 0, 1, total)


class Pooling(NamedTuple):
    """The number of copies, and the degrees of freedom that complete data would have.

    A copy's draws have Student's tails of those `complete` degrees of freedom.
    """

    copies: int
    complete: float

    def shares(self, draws: Array) -> Array:
        """Return the missing information of each column of joined draws."""
        return missing_information(draws, self.copies)

    def degrees(self, share: Any, count: float = 1) -> Array:
        """Return the degrees of freedom of a test of `count` quantities.

        For one they are Rubin's (1987), and for several those of Li, Raghunathan and Rubin (1991).
        Barnard and Rubin's (1999) rule joins them to the observed data's.
        """
        share, t = np.clip(share, _LEAST, 1 - _LEAST), count * (self.copies - 1)
        if t <= 4 or np.isclose(count, 1):
            of_copies = t * (1 + 1 / count) / 2 / share**2
        else:
            of_copies = 4 + (t - 4) * (1 + (1 - 2 / t) * (1 - share) / share) ** 2
        observed = (self.complete + 1) / (self.complete + 3) * self.complete * (1 - share)
        return 1 / (1 / of_copies + 1 / observed)

    def student(self, share: Any) -> tuple[Array, Array]:
        """Return the scale of a quantity's t distribution, in sds, and its degrees of freedom.

        The scale is under 1 by what the tails of the copies' own draws add to their variance.
        """
        variance = 1 - (1 - share) * 2 / self.complete
        return np.sqrt(variance), self.degrees(share / variance)

    def reach(self, share: Any, alpha: Any) -> Array:
        """Return half the width of an interval, in sds."""
        from scipy.special import stdtrit

        scale, degrees = self.student(share)
        return -scale * stdtrit(degrees, alpha / 2)

    def below(self, share: Any, t: Array) -> Array:
        """Return the probability that a quantity is under its mean plus `t` sds."""
        from scipy.special import stdtr

        scale, degrees = self.student(share)
        return stdtr(degrees, t / scale)

    def as_complete(self, draws: Array) -> Array:
        """Return draws as of complete data, in which 0 is as far out as by Rubin's rules.

        A test that counts draws then has each column's own degrees of freedom.
        """
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        t = np.abs(mean) / np.where(sd > 0, sd, np.inf)
        pvalues = 2 * self.below(self.shares(draws), -t)
        within = within_copies(draws, self.copies)
        distance = np.fmin(self.reach(0.0, pvalues.clip(1e-300)), t)
        return within + np.sign(mean) * distance * within.std(axis=0, ddof=1)
