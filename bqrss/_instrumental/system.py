"""A model's rows in well-scaled coordinates, and its structural line at any level."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._checkloss.smoothing import LossRows
from .._design.design import Design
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
    """The response, the columns and the instruments, and how the rows depend on each other."""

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
    def scaling(self) -> tuple[Array, Array]:
        """The centre and the spread of each column."""
        return standardiser(self.x, self.weights, self.intercept)

    @cached_property
    def to_own_units(self) -> Array:
        """The matrix that turns the standardised columns' coefficients into the design's."""
        centre, spread = self.scaling
        found = np.diag(1 / spread)
        if self.intercept is not None:
            found[self.intercept] -= centre / spread / spread[self.intercept]
        return found

    @cached_property
    def rows(self) -> LossRows:
        """The rows, with standardised columns."""
        centre, spread = self.scaling
        return LossRows.of((self.x - centre) / spread, self.y, self.weights)

    @cached_property
    def controls(self) -> Array:
        """The standardised columns that are their own instruments."""
        return self.rows.x[:, ~self.instruments.endogenous]

    @cached_property
    def endogenous(self) -> Array:
        """The other standardised columns."""
        return self.rows.x[:, self.instruments.endogenous]

    @cached_property
    def excluded(self) -> Array:
        """Orthonormal columns for what the other instruments add to the controls."""
        z = self.instruments.z
        z = z - z.mean(axis=0) * (self.intercept is not None)
        both = orthonormal(np.hstack([self.controls, z / np.abs(z).max(axis=0)]), self.weights)
        return both[:, self.controls.shape[1] :]

    @cached_property
    def combinations(self) -> tuple[Array, Array]:
        """The instruments' combinations that the first stage uses, and the surplus ones."""
        both = orthonormal(np.hstack([self.controls, self.endogenous]), self.weights)
        axes, correlations, _ = np.linalg.svd(
            self.excluded.T * self.weights @ both[:, self.controls.shape[1] :]
        )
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
        return np.hstack([orthonormal(self.controls, self.weights), self.combinations[0]])

    @cached_property
    def first_stage(self) -> tuple[Array, Array]:
        """The endogenous columns' least-squares slopes in `excluded`, and their residuals."""
        weighted = self.weights[:, None] * self.endogenous
        controls, slopes = self.z[:, : self.controls.shape[1]], self.excluded.T @ weighted
        return slopes, self.endogenous - controls @ (controls.T @ weighted) - self.excluded @ slopes

    def _two_stage(self, tau: float) -> Array:
        """Return two-stage least squares, moved to have the share tau under it."""
        rows, weighted = self.rows, self.z.T * self.weights
        winsorised = self.y.clip(*quantile(self.y, self.weights, [0.02, 0.98]))
        coef = np.linalg.solve(weighted @ rows.x, weighted @ winsorised)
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
