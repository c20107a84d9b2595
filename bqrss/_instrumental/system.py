"""A model's rows in well-scaled coordinates, and its structural line at any level."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._checkloss.smoothing import LossRows
from .._design.design import Design
from .._design.dummies import Dummies, dense, products
from .._design.matrix.instruments import Instruments
from .._design.sampling.dependence import Dependence
from .._shared.errors import InputError
from .._shared.numeric import Array, quantile, standardiser
from . import equations
from .equations import Fitted

_UNRELATED = 1e-7  # a canonical correlation of the instruments and the columns that is rounding


class Solution(NamedTuple):
    """One level's structural and ordinary lines, each row's h, and a typical residual."""

    structural: Fitted
    ordinary: Fitted
    widths: Array
    typical: float


def orthonormal(x: Array, weights: Array) -> Array:
    """Return columns of the same span with X'WX = I."""
    root = np.sqrt(weights)[:, None]
    return np.linalg.qr(x * root)[0] / root


@dataclass(frozen=True, eq=False)
class System:
    """The response, the columns and the instruments, and how the rows depend on each other.

    With the dummies of many groups, `rows.x`, `controls` and, without dates, `z` are sparse.
    """

    y: Array
    x: Array
    intercept: int | None
    instruments: Instruments
    dependence: Dependence
    _solutions: dict[float, Solution] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, design: Design) -> System:
        """Return that of a design with instruments."""
        assert design.instruments is not None
        matrix = design.matrix
        return cls(
            design.response.values,
            matrix.x,
            matrix.intercept,
            design.instruments,
            design.dependence,
        )

    @cached_property
    def weights(self) -> Array:
        """As many independent rows as each row is worth."""
        return self.dependence.likelihood

    @cached_property
    def _dummies(self) -> Dummies | None:
        """The controls that are dummies of many groups, if there are such."""
        found = Dummies.of(self.x)
        return None if found and self.instruments.endogenous[found.places].any() else found

    @cached_property
    def _plain(self) -> Array:
        """The marks of the other columns."""
        marks = np.ones(self.x.shape[1], bool)
        if self._dummies:
            marks[self._dummies.places] = False
        return marks

    @cached_property
    def scaling(self) -> tuple[Array, Array]:
        """The centre and the spread of each column."""
        return standardiser(self.x, self.weights, self.intercept)

    def _to_own_units(self, centred: Array | bool) -> Array:
        centre, spread = self.scaling
        found = np.diag(1 / spread)
        if self.intercept is not None:
            found[self.intercept] -= centred * centre / spread / spread[self.intercept]
        return found

    @cached_property
    def to_own_units(self) -> Array:
        """The matrix that turns the standardised columns' coefficients into the design's."""
        return self._to_own_units(self._plain)

    @cached_property
    def from_centred(self) -> Array:
        """That matrix if the dummies were centred too, so that the intercept is the mean row's."""
        return self._to_own_units(True)

    @cached_property
    def rows(self) -> LossRows:
        """The rows, with standardised columns. Many dummies are not centred, to stay sparse."""
        (centre, spread), plain = self.scaling, self._plain
        x = (self.x.compress(plain, axis=1) - centre[plain]) / spread[plain]
        if self._dummies:
            x = self._dummies.among(x, 1 / spread[~plain], self._dummies.places.start)
        return LossRows.of(x, self.y, self.weights)

    @cached_property
    def controls(self) -> Array:
        """The standardised columns that are their own instruments."""
        return self.rows.x[:, ~self.instruments.endogenous]

    @cached_property
    def endogenous(self) -> Array:
        """The other standardised columns."""
        return dense(self.rows.x[:, self.instruments.endogenous])

    def _after_controls(self, columns: Array) -> tuple[Array, Array]:
        """Return orthonormal columns for the plain controls, and for what these columns add.

        Both are orthogonal to any dummies, since they are taken about their groups' means.
        """
        controls = dense(self.rows.x[:, self._plain & ~self.instruments.endogenous])
        both = np.hstack([controls, columns])
        if self._dummies:
            means = self._dummies.means(both, self.weights)[0]
            means[0] = 0.0  # of the rows that have no dummy
            both -= means[self._dummies.codes]
        of_controls, added = np.split(orthonormal(both, self.weights), [controls.shape[1]], axis=1)
        return of_controls, added

    @cached_property
    def excluded(self) -> Array:
        """Orthonormal columns for what the other instruments add to the controls."""
        z = self.instruments.z
        z = z - z.mean(axis=0) * (self.intercept is not None)
        return self._after_controls(z / np.abs(z).max(axis=0))[1]

    @cached_property
    def combinations(self) -> tuple[Array, Array]:
        """The instruments' combinations that the first stage uses, and the surplus ones."""
        added = self._after_controls(self.endogenous)[1]
        axes, correlations, _ = np.linalg.svd(self.excluded.T * self.weights @ added)
        if correlations.min() < _UNRELATED:
            raise InputError(
                "The equations have no solution, since given the controls the instruments are "
                "exactly unrelated to an endogenous column. Use other instruments."
            )
        used, surplus = np.split(self.excluded @ axes, [len(correlations)], axis=1)
        return used, surplus

    @cached_property
    def z(self) -> Array:
        """Orthonormal instruments, one for each column: the controls and the first stage's fits."""
        used, survey = self.combinations[0], self.dependence.survey
        # The allowance for lasting shocks goes column by column, and needs centred dummies.
        if not self._dummies or (survey and survey.serial):
            return np.hstack([orthonormal(dense(self.controls), self.weights), used])
        z = np.hstack([self._after_controls(used)[0], used])
        return self._dummies.among(z, self._dummies.means(z, self.weights)[1][1:] ** -0.5, 0)

    @cached_property
    def beyond_controls(self) -> Array:
        """The endogenous columns' least-squares residuals on the controls."""
        controls = self.z[:, : self.controls.shape[1]]
        return self.endogenous - controls @ products(controls, self.weights, self.endogenous)

    @cached_property
    def first_stage(self) -> tuple[Array, Array]:
        """The endogenous columns' least-squares slopes in `excluded`, and their residuals."""
        slopes = products(self.excluded, self.weights, self.endogenous)
        return slopes, self.beyond_controls - self.excluded @ slopes

    def _two_stage(self, tau: float) -> Array:
        """Return two-stage least squares, moved to have the share tau under it."""
        rows, z = self.rows, self.z
        winsorised = self.y.clip(*quantile(self.y, self.weights, [0.02, 0.98]))
        coef = np.linalg.solve(products(z, self.weights, rows.x), self.weights * winsorised @ z)
        constant = np.linalg.solve(rows.moments, self.weights @ rows.x)
        return coef + constant * quantile(self.y - rows.x @ coef, self.weights, tau)

    def drift(self, tau: float) -> Array:
        """Return the order of each coefficient's bias, in the design's own units."""
        line, _, widths, _ = self.solution(tau)
        own, used = self.instruments.endogenous, self.combinations[0]
        return self.to_own_units @ equations.drift(self.rows, own, used, widths, line.coef, tau)

    def solution(self, tau: float) -> Solution:
        """Return a level's lines. The search starts from 2SLS, or else from the ordinary line."""
        if tau not in self._solutions:
            rows = self.rows
            plain, widths = equations.ordinary(rows, tau)
            solve = partial(
                equations.solve, rows, self.instruments.endogenous, self.combinations[0], widths
            )
            coef, size = solve(self._two_stage(tau), tau)
            if size > 0.1:
                coef, _ = min((coef, size), solve(plain, tau), key=lambda each: each[1])
            lines = (equations.at(rows, each, widths, tau) for each in (coef, plain))
            typical = quantile(np.abs(self.y - rows.x @ coef) + widths, self.weights, 0.5)
            self._solutions[tau] = Solution(next(lines), next(lines), widths, float(typical))
        return self._solutions[tau]
