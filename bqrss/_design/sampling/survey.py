"""How the rows were sampled: their clusters, strata or dates, and any sampling weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._shared.constants import FEWEST_DEGREES, MOST_PERSISTENCE
from ..._shared.numeric import Array, quantile, standardiser, thin_svd
from ..._shared.regression import stepwise
from ..dummies import group_sums

_NO_VARIANCE = 1e-7  # an sd under this share of the largest is rounding


@dataclass(frozen=True, eq=False)
class Survey:
    """The sampling design of the rows in a fit.

    Attributes
    ----------
    clusters : array of int
        Each row's cluster, from 0. With `time=` that is the rank of its date, and without either
        argument each row is one.
    strata : array of int
        Each cluster's stratum, from 0. A cluster whose rows were all left out of the fit stays in
        the design, since how many fall outside a subpopulation is itself a matter of chance.
    names : dict
        What to call each of "cluster", "strata", "time" and "sampling_weights" that was given.
    design_effect : float
        About how many rows tell as much of the distribution's shape as one independent row.
    crossed : array of int, optional
        Each row's cluster of a second kind, from 0, whose name is under "crossed". Beside dates
        those are the units of a panel.
    chosen : tuple of str
        Those of the roles in `names` that the fit chose, and the user did not.
    persistence : float
        The correlation of successive dates' mean residuals from a rough line.
    """

    clusters: Array
    strata: Array
    names: dict[str, str]
    design_effect: float = 1.0
    crossed: Array | None = None
    chosen: tuple[str, ...] = ()
    persistence: float = 0.0

    @classmethod
    def of_clusters(cls, clusters: Array) -> Survey:
        """Return the design that has these clusters, and nothing else."""
        return cls(clusters, np.zeros(clusters.max() + 1, np.int64), {})

    @cached_property
    def ways(self) -> tuple[Survey, ...]:
        """One-way designs: this one, or those of each kind of cluster and of their cells."""
        if self.crossed is None:
            return (self,)
        pairs = self.clusters * (self.crossed.max() + 1) + self.crossed
        others = map(Survey.of_clusters, (self.crossed, np.unique(pairs, return_inverse=True)[1]))
        names = {"time": ""} if self.serial else {}
        return Survey(self.clusters, self.strata, names, persistence=self.persistence), *others

    @property
    def coarsest(self) -> Survey:
        """The one-way design with the fewest clusters."""
        return min(self.ways, key=lambda way: way.degrees)

    @property
    def clustered(self) -> bool:
        """Whether clusters or dates were given, and not only weights or strata."""
        return "cluster" in self.names or self.serial

    @property
    def asked(self) -> set[str]:
        """The roles that the user gave."""
        return set(self.names) - set(self.chosen)

    @property
    def beyond_groups(self) -> bool:
        """Whether there are dates, or clusters that the formula's groups did not bring."""
        return self.serial or "cluster" in self.asked

    def are_own_terms(self, lone: int) -> bool:
        """Say whether so many columns of one cluster each give most clusters their own terms."""
        return lone > max(self.occupied / 2, 2)

    def of_rows(self, rows: Array) -> Survey:
        """Return the design of these rows, which may repeat."""
        crossed = None if self.crossed is None else self.crossed[rows]
        return replace(self, clusters=self.clusters[rows], crossed=crossed)

    @property
    def count(self) -> int:
        """The number of clusters."""
        return len(self.strata)

    @property
    def occupied(self) -> int:
        """The number of clusters that have a row in the fit. They come first."""
        return int(self.clusters.max()) + 1

    @property
    def weighted(self) -> bool:
        """Whether the weights are sampling weights."""
        return "sampling_weights" in self.names

    @property
    def serial(self) -> bool:
        """Whether the clusters are dates, so that neighbours depend on each other."""
        return "time" in self.names

    @cached_property
    def sizes(self) -> Array:
        """The number of clusters in each stratum."""
        return np.bincount(self.strata)

    @property
    def degrees(self) -> int:
        """The number of clusters, less one for each stratum that has a mean of its own.

        T dates have 0.4 T^(2/3), which balances the intervals' coverage and their length (Lazarus,
        Lewis, Stock and Watson, 2018). They have no more than the T (1 - rho) / (1 + rho)
        independent dates that their residuals are worth. Of two kinds of cluster, the fewer count.
        """
        if self.crossed is not None:
            return min(way.degrees for way in self.ways)
        if self.serial:
            worth = self.count * (1 - self.persistence) / (1 + self.persistence)
            cosines = int(min(0.4 * self.count ** (2 / 3), worth) + 1e-9)
            return min(max(cosines, FEWEST_DEGREES), self.count - 1)
        return self.count - int((self.sizes > 1).sum())

    @cached_property
    def units(self) -> Array:
        """Each cluster's about independent unit: itself, or for a date a stretch of time."""
        places = np.arange(self.count)
        return places * (self.ways[0].degrees + 1) // self.count if self.serial else places

    def same_as(self, other: Survey | None) -> bool:
        """Say whether another design puts the rows together in the same way."""
        return (
            other is not None
            and self.serial == other.serial
            and len(self.ways) == len(other.ways)
            and all(
                np.array_equal(a.clusters, b.clusters)
                for a, b in zip(self.ways, other.ways, strict=True)
            )
            and np.array_equal(self.strata, other.strata)
        )

    def totals(self, values: Array) -> Array:
        """Return the sums of values, shaped (row, column), within each cluster."""
        return group_sums(self.clusters, values, self.count)

    def centred(self, totals: Array, lasting: Array | float = 0.0) -> Array:
        """Return T such that T'T estimates the covariance of the sum of the clusters' totals.

        Each total is taken about its stratum's mean. One that is alone in its stratum is taken
        about 0, the mean of all scores, which errs on the wide side.

        The totals S_t of T dates are not independent, but their sums under the B slowest cosines
        nearly are, and those have the variance of the whole sum:
        T_j = sqrt(2 / B) sum_t cos(pi j (t - 1/2) / T) S_t, for j = 1, ..., B.
        Under lasting dependence the quicker of those vary less, which is undone as for an AR(1).
        Its correlation is that of the totals, and at least `lasting`.
        """
        if self.serial:
            from scipy.fft import dct

            slowest = dct(totals, axis=0)[1 : self.degrees + 1] / np.sqrt(2 * self.degrees)
            return slowest * _to_frequency_zero(totals, self.degrees, lasting)
        sizes = self.sizes[self.strata, None]
        means = group_sums(self.strata, totals, len(self.sizes))[self.strata] / sizes
        factor = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        return np.where(sizes > 1, (totals - means) * factor, totals)

    def lasting(self, columns: Array) -> Array:
        """Return the correlation of successive dates' scores that each column's own implies.

        It is that times the residuals'. The scores themselves show less, since a sign is rougher
        than its residual. An estimate falls short by (1 + 3 rho) / T for its mean (Kendall, 1954),
        and the residuals' by about as much for each lasting column. So none can be told from 1
        within 4 / T.
        """
        sums = self.totals(columns)
        squares = np.sqrt((sums[1:] ** 2).sum(axis=0) * (sums[:-1] ** 2).sum(axis=0))
        own = (sums[1:] * sums[:-1]).sum(axis=0) / squares.clip(1e-300)
        of_x = (own + (1 + 3 * own) / self.count).clip(0, 1)
        of_errors = min(self.persistence + (1 + 3 * self.persistence) * of_x.sum() / self.count, 1)
        return (of_x * of_errors).clip(0, max(1 - 4 / self.count, 0))

    def effect(self, values: Array, weights: Array) -> float:
        """Return the variance of a weighted mean, over that if the weights counted free rows."""
        deviations = values - np.average(values, weights=weights)
        scores = (weights * deviations)[:, None]
        variance = (joined([way.centred(way.totals(scores)) for way in self.ways]) ** 2).sum()
        free = weights @ deviations**2
        return float(variance / free) if free > 0 and variance > 0 else 1.0


def _to_frequency_zero(totals: Array, cosines: int, lasting: Array | float) -> Array:
    """Return the root of f(0) / f(omega_j), as (cosine, column), for each column's AR(1) spectrum.

    That ratio is 1 + 2 rho (1 - cos omega) / (1 - rho)**2.
    """
    dates, centred = len(totals), totals - totals.mean(axis=0)
    rho = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0).clip(1e-300)
    rho = np.maximum(rho.clip(0, MOST_PERSISTENCE), lasting)
    omega = np.pi * np.arange(1, cosines + 1)[:, None] / dates
    return np.sqrt(1 + 2 * rho * (1 - np.cos(omega)) / (1 - rho) ** 2)


def joined(totals: Sequence[Array]) -> Array:
    """Return a design's T, given the centred totals of each of its `ways`.

    Two-way clusters have V1 + V2 - V12, since both kinds count what a cell shares (Cameron, Gelbach
    and Miller, 2011). That can be negative. So on the axes where V1 + V2 and V12 are both diagonal,
    at most half is taken off, which leaves at least the mean of the two one-way covariances.
    """
    if len(totals) == 1:
        return totals[0]
    both, cells = np.vstack(totals[:2]), totals[2]
    sizes = np.linalg.norm(both, axis=0).clip(1e-300)
    u, roots, vt = thin_svd(both / sizes)
    kept = roots > _NO_VARIANCE * roots[0]
    u, roots, vt = u[:, kept], roots[kept], vt[kept]
    whitened = cells / sizes @ vt.T / roots
    shared, axes = np.linalg.eigh(whitened.T @ whitened)
    shrinkage = axes * np.sqrt(1 - shared.clip(0, 0.5)) @ axes.T
    return u @ shrinkage * roots @ vt * sizes


def design_effect(
    survey: Survey, x: Array, y: Array, weights: Array, intercept: int | None
) -> float:
    """Return the least design effect, over the columns, of whether a row's residual is large.

    Rows that merely share a level have an effect near 1, and five copies of each row one of 5. The
    models divide their weights by it, so that priors and tests meet as much evidence as there is.
    The residuals are those of a sparse fit, which leaves some however many the columns are.
    """
    centre, spread = standardiser(x, weights, intercept)
    x = (x - centre) / spread

    def residual(values: Array) -> Array:
        if intercept is not None:
            values = values - np.average(values, weights=weights)
        return values - x @ stepwise(x, values, weights)

    size = np.abs(residual(y))
    large = residual((size > quantile(size, weights, 0.5)) - 0.5)
    effects = [survey.effect(large * column, weights) for column in x.T]
    # Where clusters are few the least of these is mostly noise, and too small an effect is safe.
    return max(min(effects), 1.0)
