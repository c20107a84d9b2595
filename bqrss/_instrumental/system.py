"""A model's rows in well-scaled coordinates, and its structural line at any level."""

from __future__ import annotations

from dataclasses import dataclass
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
_NO_SOLUTION = 4.0  # in sds; a true line has equations that large about once in 15,000 samples


class Solution(NamedTuple):
    """One level's structural and ordinary lines, and the size of the former's equations."""

    structural: Fitted
    ordinary: Fitted
    size: float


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
    def rows(self) -> LossRows:
        """The rows, with standardised columns."""
        centre, spread = self.scaling
        return LossRows.of((self.x - centre) / spread, self.y, self.weights)

    @cached_property
    def controls(self) -> Array:
        """The standardised columns that are their own instruments."""
        return self.rows.x[:, ~self.instruments.endogenous]

    @cached_property
    def excluded(self) -> Array:
        """Orthonormal columns for what the other instruments add to those."""
        z = self.instruments.z
        z = z - z.mean(axis=0) * (self.intercept is not None)
        both = orthonormal(np.hstack([self.controls, z / np.abs(z).max(axis=0)]), self.weights)
        return both[:, self.controls.shape[1] :]

    @cached_property
    def combinations(self) -> tuple[Array, Array]:
        """The instruments' combinations that the first stage uses, and the surplus ones."""
        endogenous = self.rows.x[:, self.instruments.endogenous]
        both = orthonormal(np.hstack([self.controls, endogenous]), self.weights)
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
    def _solutions(self) -> dict[float, Solution]:
        return {}

    def _two_stage(self, tau: float) -> Array:
        """Return two-stage least squares, moved to have the share tau under it."""
        rows, weighted = self.rows, self.z.T * self.weights
        winsorised = self.y.clip(*quantile(self.y, self.weights, [0.02, 0.98]))
        coef = np.linalg.solve(weighted @ rows.x, weighted @ winsorised)
        constant = np.linalg.solve(rows.moments, self.weights @ rows.x)
        return coef + constant * quantile(self.y - rows.x @ coef, self.weights, tau)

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
                coef, size = min((coef, size), solve(plain, tau), key=lambda each: each[1])
            if size > _NO_SOLUTION * np.sqrt(self._design_effect(coef)):
                raise InputError(
                    f"The equations have no solution at tau = {tau:g}: no line has that share of "
                    "the responses under it at every value of the instruments. An instrument may "
                    "act on the response directly, or many responses may be equal there. Check the "
                    "instruments, or leave that level out."
                )
            lines = (equations.at(rows, each, widths, tau) for each in (coef, plain))
            self._solutions[tau] = Solution(next(lines), next(lines), size)
        return self._solutions[tau]

    def _design_effect(self, coef: Array) -> float:
        """Return by how much clusters or dates raise the variance of the instruments' equations."""
        survey, under = self.dependence.survey, self.y < self.rows.x @ coef
        if survey is None:
            return 1.0
        scores = self.combinations[0].T * (under - under.mean())
        return max(1.0, *(survey.effect(each, self.weights) for each in scores))
