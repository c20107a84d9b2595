"""Draws of the structural lines: the estimate, plus the noise of its equations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checkloss.bridge import Bridge
from .._checkloss.clusters import Clusters, Scores
from .._checkloss.smoothing import Line
from .._design.design import Design
from .._posterior.fields import Field
from .._posterior.sources import Source
from .._shared.errors import InputError
from .._shared.expansion import Expansion
from .._shared.numeric import Array, matrix_power
from .._shared.runtime import Runtime
from .system import System

DRAWS = 2000
_KNOTS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # at which the bridge is drawn outright


@dataclass(frozen=True, eq=False)
class Structural(Source):
    """The structural quantiles x'b(tau), whose draws are normal and paired across the levels."""

    system: System
    seed: int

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

    def coefficients(self, tau: float) -> Array:
        """Return draws of the standardised columns' coefficients.

        With Z'WZ = I, independent rows give the equations the covariance of a Brownian bridge over
        the levels. The line moves by D^-1 times them, where D = sum w f z x'.
        """
        system = self.system
        coef, under, density = system.solution(tau).structural
        bread = np.linalg.inv(system.z.T * (system.weights * density) @ system.rows.x)
        noise, variance = self._bridge.at(tau), tau * (1 - tau)
        noise = noise - noise.mean(axis=0)
        noise = noise @ matrix_power(noise.T @ noise / (DRAWS - 1) / variance, -0.5)
        deviations = noise @ bread.T
        if self._clusters:
            line = Line(coef, bread, variance * np.eye(len(coef)), under, tied=False)
            scores = Scores(system.z * (tau - under)[:, None])
            deviations = self._clusters.widen(deviations, line, [scores], self.seed)
        return coef + deviations

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Solve the levels' equations on the threads."""
        self.system.solution(taus[0])  # which also makes what they share
        list(runtime.map(self.system.solution, taus))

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
            return [], self.system.rows.x[rows]

        for tau in taus:
            yield Expansion(read, np.empty((1, 0, DRAWS)), self.coefficients(tau)[None])
