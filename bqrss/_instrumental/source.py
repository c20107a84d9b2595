"""Draws of the structural lines: the estimate, plus its equations' noise, widened by the test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._checkloss.bridge import Bridge
from .._checkloss.clusters import Clusters, Scores
from .._checkloss.smoothing import Line
from .._design.design import Design
from .._design.dummies import dense, products
from .._posterior.fields import Field
from .._posterior.limits import Limits
from .._posterior.sources import Source
from .._shared.errors import InputError
from .._shared.expansion import Expansion
from .._shared.numeric import Array, matrix_power
from .._shared.runtime import Runtime
from . import envelope, reach, robust
from .system import System

DRAWS = 2000
_KNOTS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # at which the bridge is drawn outright


@dataclass(frozen=True, eq=False)
class Structural(Source):
    """The structural quantiles x'b(tau), whose draws are normal and paired across the levels."""

    system: System
    seed: int
    _levels: dict[float, tuple[Array, Limits]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return DRAWS

    @property
    def equations(self) -> System:
        """The system."""
        return self.system

    @cached_property
    def _bridge(self) -> Bridge:
        return Bridge([self.seed, 8], _KNOTS, (DRAWS, self.system.x.shape[1]))

    @cached_property
    def _clusters(self) -> Clusters | None:
        survey = self.system.dependence.survey
        return Clusters(self.system.z, self.system.weights, survey) if survey else None

    def noise(self, tau: float) -> Array:
        """Return draws of the equations of independent rows: a Brownian bridge over tau."""
        noise = self._bridge.at(tau)
        noise = noise - noise.mean(axis=0)
        return noise @ matrix_power(noise.T @ noise / (DRAWS - 1) / (tau * (1 - tau)), -0.5)

    def normal(self, tau: float) -> tuple[Array, Array]:
        """Return the normal approximation's deviations as (draw, column), in the design's units.

        The line moves by D^-1 times the equations, where D = sum w f z x' and Z'WZ = I. The first
        deviations are those of independent rows, and the second those of the sampling design.
        """
        system = self.system
        coef, under, density = system.solution(tau).structural
        slopes = products(system.z, system.weights * density, system.rows.x)
        bread = np.linalg.solve(system.from_centred, system.to_own_units @ np.linalg.inv(slopes))
        free = deviations = self.noise(tau) @ bread.T
        if self._clusters:
            line = Line(coef, bread, tau * (1 - tau) * np.eye(len(coef)), under, tied=False)
            scores = Scores(system.z * (tau - under)[:, None])
            deviations = self._clusters.widen(free, line, [scores], self.seed)
        return free @ system.from_centred.T, deviations @ system.from_centred.T

    @cached_property
    def _carrying_rows(self) -> Array:
        return reach.carrying_rows(self.system)

    def _widened(self, tau: float) -> tuple[Array, Limits]:
        """Return the draws and the limits. A withheld level's draws are noise that no one sees."""
        system, nothing = self.system, np.zeros(self.system.x.shape[1], bool)
        if reason := reach.obstacle(system, tau):
            return self.noise(tau), Limits(nothing, reason)
        free, deviations = self.normal(tau)
        # Clusters give the effect of a group that lies in one of them no variance, so none narrow.
        by_design = np.maximum(deviations.std(axis=0) / free.std(axis=0), 1)
        factors = by_design * envelope.student_factors(system, tau)
        extent = robust.extent(system, tau, envelope.ALPHA, factors)
        if not extent.edges.size:
            return self.noise(tau), Limits(nothing, reach.NO_SOLUTION)
        deviations, unbounded = envelope.widened(system, tau, deviations, extent)
        standardised = np.linalg.solve(system.to_own_units, deviations.T).T
        draws = system.solution(tau).structural.coef + standardised
        return draws, Limits(unbounded | reach.thin(self._carrying_rows, tau))

    def _level(self, tau: float) -> tuple[Array, Limits]:
        if tau not in self._levels:
            self._levels[tau] = self._widened(tau)
        return self._levels[tau]

    def limits(self, tau: float) -> Limits:
        """Return what the data cannot say at a level."""
        return self._level(tau)[1]

    def coefficients(self, tau: float) -> Array:
        """Return draws of the standardised columns' coefficients."""
        return self._level(tau)[0]

    def line(self, x: Array, tau: float) -> Array | None:
        """Return draws of the coefficients of the design's own columns."""
        if not np.array_equal(x, self.system.x):
            return None
        return self.coefficients(tau) @ self.system.to_own_units.T

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Solve and test the levels' equations on the threads."""
        _ = self.system.z  # what the levels share, which also checks the instruments
        list(runtime.map(self._level, taus))

    def bind(self, design: Design, taus: Sequence[float]) -> Structural:
        """Check that a design has the very same columns and instruments."""
        ours, theirs = self.system.instruments, design.instruments
        same = theirs is not None and np.array_equal(ours.z, theirs.z)
        if not (same and np.array_equal(self.system.x, design.matrix.x)):
            raise InputError(
                "These draws belong to a model with other terms or instruments. Fit this one anew."
            )
        return self

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return no fields, since the lines are made when they are asked for."""
        return {}

    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield each level by itself."""

        def read(rows: Any) -> tuple[list[Array], Array]:
            return [], dense(self.system.rows.x[rows])

        for tau in taus:
            yield Expansion(read, np.empty((1, 0, DRAWS)), self.coefficients(tau)[None])
