"""The populations that a question compares, each with weights that make the fit's rows like it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.fit import Fit
from .._shared.constants import ENOUGH_DONORS
from .._shared.numeric import Array
from .distribution import Distribution
from .mixture import Members, Population
from .reweighting import Tilt, covariates
from .sample_quantiles import Responses

_SHIFT = 0.1  # in sds of the columns, to each side; a smaller one would magnify rounding


class Scenario(NamedTuple):
    """A population, and the rows of the fit that stand for it.

    A member whose covariates are as observed stands for itself, and donors stand for the others.
    Places count the fit's rows, and then those of any other sample.

    Attributes
    ----------
    members, places, weights : Members, array of int, array
        The population's rows.
    moved : array of bool
        Which of those were not observed.
    donors : array of int
        The places of the rows that `tilt` weights.
    reweighted : array
        The new weight of each row of the fit.
    """

    members: Members
    places: Array
    weights: Array
    moved: Array
    donors: Array
    tilt: Tilt | None
    reweighted: Array

    @property
    def overlaps(self) -> bool:
        """Whether the fit has enough rows like those that were not observed."""
        return self.tilt.overlaps if self.tilt else not self.moved.any()

    def of_members(self, values: Array) -> Array:
        """Return values of the members in their places, with 0 for the other rows."""
        found = np.zeros((max(len(self.reweighted), self.places[-1] + 1), values.shape[1]))
        found[self.places] = values
        return found

    def influence(self, values: Array) -> Array:
        """Return each row's influence, given that of a unit more of a row's new weight."""
        own = np.zeros((len(self.places), values.shape[1]))
        own[~self.moved] = values[self.places[~self.moved]]
        if self.tilt is None:
            return self.of_members(own)
        of_donors, own[self.moved] = self.tilt.influence(values[self.donors])
        found = self.of_members(own)
        found[self.donors] += of_donors
        return found


def _differ(first: Array, second: Array) -> Array:
    """Mark the cells that differ by more than rounding."""
    return np.abs(first - second) > 1e-12 * np.abs(second).max(axis=0)


class Study:
    """A fit's rows, as their fitted distributions and their responses describe them."""

    def __init__(self, res: Fit, question: str) -> None:
        whole = Distribution.of(res, question)
        self.res, self.members = res, Members.of(whole, whole.own_rows)
        self.taus, self.responses = np.array(res.taus), Responses(self.members)
        self.apart = np.empty(0)  # the roots of what the rows of another sample count for
        self._latest: tuple[Array, Population] | None = None

    def population(self, places: Array) -> Population:
        """Return these rows of the fit. The latest are kept, since every shift asks for them."""
        if self._latest is None or not np.array_equal(self._latest[0], places):
            self._latest = places, Population(self.members.part(places))
        return self._latest[1]

    def _scenario(
        self,
        members: Members,
        places: Array,
        weights: Array,
        moved: Array,
        donors: Array,
        z: Array | None,
    ) -> Scenario:
        design, tilt, reweighted = self.res.design, None, np.zeros(self.res.design.nobs)
        reweighted[places[~moved]] = weights[~moved]
        if z is not None:
            tilt = Tilt.of(design, donors, z, weights[moved])
            reweighted[donors] += tilt.weights * tilt.factors
        return Scenario(members, places, weights, moved, donors, tilt, reweighted)

    def _covariates(
        self, donors: Array, others: Members, weights: Array, changed: Array, squares: bool
    ) -> Array | None:
        if not (len(donors) and len(weights)):
            return None
        both = np.append(self.res.design.weights[donors], weights)
        return covariates(self.members.part(donors), others, both, changed, squares=squares)

    def _like(self, x: Array) -> Array:
        """Mark the rows that have the values which all of x share, if there are enough."""
        shared = ~_differ(x, x[:1]).any(axis=0)
        marks = ~_differ(self.members.rows.x[:, shared], x[:1, shared]).any(axis=1)
        return marks | (marks.sum() < ENOUGH_DONORS)

    def observed(self, among: Array) -> Scenario:
        """Return the marked rows as they are."""
        places = np.flatnonzero(among)
        members, weights = self.members.part(places), self.res.design.weights[places]
        return self._scenario(members, places, weights, ~among[places], places[:0], None)

    def changed(self, among: Array, members: Members, fitting: Array | None = None) -> Scenario:
        """Return the marked rows after a change. `fitting` marks the rows that may be donors.

        Those among the marked rows serve, unless they are few and most are outside.
        """
        places = np.flatnonzero(among)
        before, weights = self.members.rows.part(places), self.res.design.weights[places]
        cells = _differ(members.rows.x, before.x)
        moved = cells.any(axis=1) | (members.rows.codes != before.codes).any(axis=0)
        if not moved.any():
            return self.observed(among)
        others, is_level = members.part(np.flatnonzero(moved)), fitting is not None
        fitting = self._like(others.rows.x) if fitting is None else fitting
        within = fitting & among
        donors = np.flatnonzero(within if within.sum() >= ENOUGH_DONORS else fitting)
        z = self._covariates(donors, others, weights[moved], np.any(cells, axis=0), not is_level)
        return self._scenario(members, places, weights, moved, donors, z)

    def at_level(self, among: Array, x: Array) -> Scenario:
        """Return the marked rows at one level of a variable, given all rows' columns at it."""
        members = self.members.part(np.flatnonzero(among)).at(x[among])
        return self.changed(among, members, ~np.any(_differ(x, self.members.rows.x), axis=1))

    def shifted(self, among: Array, slopes: Array) -> tuple[Scenario, Scenario, float]:
        """Return the marked rows a little way down and up these slopes, and the distance.

        The step is small beside what the other columns leave of those that move, too.
        """
        places, moves = np.flatnonzero(among), np.any(slopes, axis=0)
        members, weights = self.members.part(places), self.res.design.weights[places]
        sizes = np.sqrt((slopes[:, moves] ** 2).mean(axis=0))
        step = _SHIFT / (sizes / self.members.rows.x[:, moves].std(axis=0)).max()
        x, slopes = members.rows.x, slopes[places]
        z = covariates(members, members.at(x + step * slopes), np.tile(weights, 2), moves)
        start, end = np.split(z, 2)
        distance = float(np.linalg.norm(np.average(end - start, axis=0, weights=weights)))
        share = _SHIFT * 2 / max(distance, _SHIFT * 2)
        down, up = (
            self._scenario(
                members.at(x + way * step * slopes),
                places,
                weights,
                among[places],
                places,
                np.vstack([start, start + way * (end - start)]),
            )
            for way in (-share, share)
        )
        return down, up, 2 * share * step

    def another_sample(self, members: Members, weights: Array) -> Scenario:
        """Return rows that were drawn independently of the fit's."""
        design, donors = self.res.design, np.flatnonzero(self._like(members.rows.x))
        self.apart = weights if design.sampled else np.sqrt(weights)
        z = self._covariates(donors, members, weights, np.ones(members.rows.x.shape[1], bool), True)
        places = design.nobs + np.arange(len(weights))
        return self._scenario(members, places, weights, places > 0, donors, z)
