"""From a model's quantiles to those that are reported: its shape, and then the design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._design.sampling.dependence import Dependence
from .._shared import memo
from .._shared.constants import GRID
from .._shared.expansion import Expansion
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import contraction
from .clusters import Clusters
from .comparison import Comparison, ModelLine
from .discrepancy import Discrepancy
from .scores import Influence

_ROWS_AT_ONCE = 10_000_000  # summed over the threads' lines, each with 100 bytes a row in hand


@dataclass
class Correction:
    """A linear term for each level and draw, which is added to a location-scale model.

    Attributes
    ----------
    corrects_shape : bool
        Whether the check-loss lines correct the model's shape.
    check_loss_weight, adequacy : float
        As in `Plan`. With few rows for each column the lines fade out.
    other : ModelLine, optional
        The line to correct, if it is not that of the draws which the check-loss lines rest on.
    """

    lines: Comparison
    corrects_shape: bool
    dependence: Dependence
    check_loss_weight: float = 1.0
    adequacy: float = 1.0
    other: ModelLine | None = None

    @property
    def model(self) -> ModelLine:
        """The line to correct."""
        return self.other or self.lines.own

    def action(self, tau: float) -> tuple[Array, float]:
        """Return draws of the corrected full action, and the share of the model that it keeps."""
        action, kept = self.model.at(tau), 1.0
        if self.corrects_shape:
            action = action + self.check_loss_weight * self.discrepancy.draws(tau)
            action, kept = contraction.applied(
                self.lines, action, tau, self.check_loss_weight, self.adequacy
            )
        action = action - self.model.effects
        if self.dependence.survey:
            action = self._for_design(action, tau)
        return action, kept

    def apply(self, model: Expansion, taus: Sequence[float]) -> Expansion:
        """Return action + kept * (the model's quantiles less their own line), at these levels.

        A model that is not believed thus loses its curvature too, unless they are meant to be
        there.
        """
        actions, kept = map(np.array, zip(*map(self.action, taus), strict=True))
        if self.lines.curved:
            kept = np.ones(len(taus))
        own = np.array([self.model.at(tau) - self.model.effects for tau in taus])
        return model.times(kept).plus(self.lines.basis, actions - kept[:, None, None] * own)

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Fit the check-loss lines that these levels need, on the threads."""
        self.lines.share()
        if not self.corrects_shape:
            return
        levels = {tau for tau in GRID if self.discrepancy.reaches(tau)}
        levels |= {tau for tau in taus if contraction.reaches(tau, self.lines.weights.sum())}
        at_once = max(_ROWS_AT_ONCE // len(self.lines.y), 1)
        for first in range(0, len(levels), at_once):
            list(runtime.map(self.lines.line, sorted(levels)[first : first + at_once]))

    def forget(self) -> None:
        """Free all but the check-loss lines themselves, which are small and slow to fit."""
        memo.forget(self, self.lines, self.lines.noise)

    @cached_property
    def discrepancy(self) -> Discrepancy:
        """The posterior of the change of shape."""
        return Discrepancy(self.lines, self.model)

    @cached_property
    def _clusters(self) -> Clusters:
        lines, survey = self.lines, self.dependence.survey
        assert survey is not None
        return Clusters(lines.basis, lines.weights, survey)

    @cached_property
    def _influence(self) -> Influence:
        return Influence(self.lines, self.dependence)

    def _for_design(self, action: Array, tau: float) -> Array:
        lines, mean = self.lines, action.mean(axis=0)
        # Scores need some rows on both sides, so a level further out borrows a nearer one's.
        edge = min(2 * lines.x.shape[1] / lines.weights.sum(), 0.5)
        level = min(max(tau, edge), 1 - edge)
        line = lines.line(level)
        line = line._replace(bread=line.bread * lines.unit(tau) / lines.unit(level))
        scores = self._influence.scores(line, level)
        widened = mean + self._clusters.widen(action - mean, line, scores, lines.seed)
        return widened + (1 - np.sqrt(self.check_loss_weight)) * (action - widened)
