"""The meat of the sandwich: how a sum of the rows' scores varies under the sampling design.

Every interval that allows for clusters, strata, dates or sampling weights takes its totals, their
correction for leverage and their degrees of freedom from here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._shared.constants import FEWEST_DEGREES, MOST_LEVERAGE
from ..._shared.numeric import Array, group_sums
from ..dummies import dense, row_squares
from .dependence import Dependence
from .groups import Factor, holders
from .survey import Survey, joined

_MOST_CORRECTED = 300  # a unit with under 1 / this of the leverage is left as it is, to save time
_BINS = 1024  # more clusters than this share their random numbers, each with a random sign
_END = 0.975  # of the interval that a coefficient's own degrees of freedom make exact
_MANY_GROUPS = 30  # fewer fixed groups, such as years, are taken as given and not as a sample


class GroupScores(NamedTuple):
    """One factor's weighted scores as (group, column), each group's W, and each row's group."""

    totals: Array
    weights: Array
    codes: Array


class Totals(NamedTuple):
    """T such that T'T estimates the covariance of some sums, and its degrees of freedom."""

    values: Array
    degrees: float


def student_factors(degrees: float, draws: int, rng: np.random.Generator) -> Array:
    """Return the factors that give normal draws Student's tails, as (draw, 1)."""
    degrees = max(degrees, FEWEST_DEGREES)
    return np.sqrt(degrees / rng.chisquare(degrees, (draws, 1)))


def hotelling(statistics: Any, count: float, degrees: float) -> Array:
    """Return the p-values of Wald statistics of `count` restrictions; NaN if those are too many."""
    from scipy.special import chdtrc, fdtrc

    if np.isinf(degrees):
        return chdtrc(count, statistics)
    left = degrees - count + 1
    if left < 1:
        return np.full(np.shape(statistics), np.nan)
    return fdtrc(count, left, statistics * left / (degrees * count))


@dataclass
class _OneWay:
    """One kind of cluster. Its unit is a cluster, or under `time=` a stretch of dates.

    A persistent column pulls the fit to such a stretch as a whole.
    """

    survey: Survey
    hat_root: Array

    @cached_property
    def _units(self) -> Array:
        return self.survey.units[self.survey.clusters]

    @cached_property
    def _leverage(self) -> Array:
        """The trace of each unit's block H of the hat matrix."""
        return np.bincount(self._units, row_squares(self.hat_root), self.survey.units[-1] + 1)

    @cached_property
    def _corrections(self) -> dict[int, tuple[Array, Array]]:
        """The axes of each unit's (I - H)^-1/2, and its eigenvalues (Bell and McCaffrey, 2002)."""
        found = {}
        for unit in np.flatnonzero(self._leverage > self._leverage.sum() / _MOST_CORRECTED):
            rows = dense(self.hat_root[self._units == unit])
            touched = rows.any(axis=0)  # few columns, if most are the dummies of other units
            _, roots, turn = np.linalg.svd(rows[:, touched], full_matrices=False)
            axes = np.zeros((len(roots), rows.shape[1]))
            axes[:, touched] = turn
            found[int(unit)] = axes, (1 - (roots**2).clip(0, MOST_LEVERAGE)) ** -0.5
        return found

    @cached_property
    def _lasting(self) -> Array | float:
        return self.survey.lasting(self.hat_root) if self.survey.serial else 0.0

    def lone_axes(self) -> list[tuple[Array, float]]:
        """Return the axes that one unit alone carries, each with the rows that may move as one.

        Those are all of the unit's rows on that axis, unless the dependence fades with time, or the
        axes are so many that they are the clusters' own intercepts or slopes.
        """
        found = []
        for unit, (axes, stretch) in self._corrections.items():
            for axis in axes[stretch >= (1 - MOST_LEVERAGE) ** -0.5 * (1 - 1e-9)]:
                along = self.hat_root[self._units == unit] @ axis
                found.append((axis, float(np.abs(along).sum() ** 2 / (along @ along))))
        if self.survey.serial or self.survey.are_own_terms(len(found)):
            return [(axis, 1.0) for axis, _ in found]
        return found

    @property
    def degrees(self) -> float:
        """The design's degrees of freedom, with the units counted by their leverage."""
        effective_units = self._leverage.sum() ** 2 / (self._leverage**2).sum()
        return float(self.survey.degrees * effective_units / len(self._leverage))

    def carrying(self, levers: Array, weights: Array) -> tuple[Array, Array]:
        """Return each coefficient's degrees of freedom, and the rows that may move as one.

        A unit has the share s of a coefficient's variance under independence, so 1 / sum s**2 units
        carry it. One less is close to the degrees of freedom of Bell and McCaffrey (2002).
        """
        count, pulls = len(self._leverage), np.abs(levers) * weights[:, None]
        variances = group_sums(self._units, pulls * np.abs(levers), count)
        whole = variances.sum(axis=0)
        units = whole**2 / (variances**2).sum(axis=0)
        degrees = (units - 1) * self.survey.degrees / max(count - 1, 1)
        rows = (group_sums(self._units, pulls, count) ** 2).sum(axis=0) / whole
        return degrees.clip(FEWEST_DEGREES if self.survey.serial else 1), rows

    def totals(self, scores: Array, groups: Sequence[GroupScores]) -> Array:
        """An effect's score joins that of the cluster which holds its group, or stands alone."""
        totals = self.survey.totals(scores.reshape(scores.shape[0], -1))
        totals, apart = totals.reshape(len(totals), *scores.shape[1:]), []
        for own, _, codes in groups:
            clusters = holders(self.survey.clusters, codes)
            nested = clusters >= 0
            totals += group_sums(clusters[nested], own[nested], len(totals))
            apart.append(own[~nested])
        for unit, (axes, stretch) in self._corrections.items():
            members = slice(*np.searchsorted(self.survey.units, [unit, unit + 1]))
            totals[members] += totals[members] @ axes.T * (stretch - 1) @ axes
        lasting = np.broadcast_to(self._lasting, totals.shape[1:]).ravel()
        totals = self.survey.centred(totals.reshape(len(totals), -1), lasting)
        totals *= np.sqrt(1 - 1 / len(self._leverage))  # leverage and centring allow for one mean
        return np.vstack([totals, *apart])


class Meat:
    """The sampling design of a fit whose hat matrix is A A', with A = `hat_root`.

    Totals are in the coordinates of A's columns.
    """

    def __init__(self, survey: Survey, hat_root: Array) -> None:
        self._ways = [_OneWay(way, hat_root) for way in survey.ways]
        self._random: dict[tuple[int, int, int], tuple[Array, Array]] = {}

    @property
    def degrees(self) -> float:
        """The degrees of freedom; of two kinds of cluster, the fewer."""
        return min(way.degrees for way in self._ways)

    def totals(self, scores: Array, groups: Sequence[GroupScores] = ()) -> Array:
        """Return T, given the rows' weighted scores as (row, ..., coordinate)."""
        return joined([way.totals(scores, groups) for way in self._ways])

    @cached_property
    def _lone(self) -> list[tuple[Array, float]]:
        return [each for way in self._ways[:2] for each in way.lone_axes()]

    def with_lone_axes(self, totals: Array, scores: Array) -> Array:
        """Return T with a bound on the axes that one cluster alone carries.

        The fit sets that cluster's total there to 0, whatever it was. The total of m rows has at
        most m times the variance that it would have if they were independent.
        """
        if not self._lone:
            return totals
        axes, rows = map(np.array, zip(*self._lone, strict=True))
        bounds = np.sqrt(rows * ((scores @ axes.T) ** 2).sum(axis=0))
        return np.vstack(
            [totals - totals @ np.linalg.pinv(axes, 1e-2) @ axes, bounds[:, None] * axes]
        )

    def stretches(self, levers: Array, weights: Array) -> tuple[Array, Array]:
        """Return by how much each coefficient's own Student's quantile exceeds the design's.

        `levers` is (row, coefficient). The second array has the most by which the clusters could
        multiply each variance. Clusters that have their own terms are not a sample for those.
        """
        from scipy.special import stdtrit

        ways = self._ways[:2]
        if any(way.survey.are_own_terms(len(self._lone)) for way in ways):
            return np.ones(levers.shape[1]), np.ones(levers.shape[1])
        degrees, rows = zip(*(way.carrying(levers, weights) for way in ways), strict=True)
        shared = stdtrit(max(self.degrees, FEWEST_DEGREES), _END)
        return (stdtrit(np.min(degrees, axis=0), _END) / shared).clip(1), np.max(rows, axis=0)

    def tails(self, draws: int, seed: int) -> Array:
        """Return each draw's factor for Student's tails."""
        return student_factors(self.degrees, draws, np.random.default_rng([seed, 4]))

    def noise(self, totals: Array, variances: Array, draws: int, seed: int) -> Array:
        """Return normal draws of these variances, one for each column of the totals.

        They are the totals under random multipliers, so one seed pairs them across the levels.
        """
        count = len(totals)
        if (count, draws, seed) not in self._random:
            rng = np.random.default_rng([seed, 5])
            signs = rng.choice([-1.0, 1.0], count)
            self._random[count, draws, seed] = (
                signs,
                rng.standard_normal((draws, min(count, _BINS))),
            )
        signs, multipliers = self._random[count, draws, seed]
        binned = group_sums(np.arange(count) % _BINS, signs[:, None] * totals, multipliers.shape[1])
        standard = multipliers @ binned / np.linalg.norm(binned, axis=0).clip(1e-300)
        return standard * np.sqrt(variances.clip(0))


def _sampled(survey: Survey | None, factors: Sequence[Factor]) -> list[Survey]:
    """Return the design's clusters, or else its dates and any groups that are a sample."""
    sampled = [each for each in factors if not each.fixed or len(each) >= _MANY_GROUPS]
    if not sampled or (survey and survey.names.keys() & {"cluster", "crossed", "strata"}):
        return [survey] if survey else []
    widest = min(sampled, key=len)
    groups = Survey.of_clusters(widest.codes)
    return [survey, groups] if survey and survey.serial else [groups]


class Sums:
    """Sums of the form sum_i w_i values_i, under the rows' design and any sample of groups."""

    def __init__(self, dependence: Dependence, factors: Sequence[Factor]) -> None:
        self._weights = weights = dependence.weights[:, None]
        self._roots, of_mean = np.sqrt(weights), np.sqrt(weights / weights.sum())
        self._meats = [Meat(each, of_mean) for each in _sampled(dependence.survey, factors)]
        self._degrees = min((each.degrees for each in self._meats), default=weights.sum() - 1)

    def totals(self, values: Array) -> Totals:
        """Return their totals, for values of mean 0 shaped (row, sum).

        Those of dates and of groups both hold the rows' own noise, which errs on the wide side.
        """
        if not self._meats:
            return Totals(values * self._roots, self._degrees)
        totals = [each.totals((values * self._weights)[:, :, None]) for each in self._meats]
        return Totals(np.vstack(totals), self._degrees)


def of_sums(dependence: Dependence, factors: Sequence[Factor], values: Array) -> Totals:
    """Return the totals of one set of such sums."""
    return Sums(dependence, factors).totals(values)
