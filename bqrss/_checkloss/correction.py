"""From a model's quantiles to those that are reported: its shape, and then the design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._design.sampling.dependence import Dependence
from .._shared import memo
from .._shared.constants import ADEQUATE, AMPLE, GRID
from .._shared.expansion import Expansion
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import contraction, doubt
from .averaging import Averaging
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
    unshrunk : bool
        Whether the slopes of those draws have a flat prior.
    """

    lines: Comparison
    corrects_shape: bool
    dependence: Dependence
    check_loss_weight: float = 1.0
    adequacy: float = 1.0
    other: ModelLine | None = None
    unshrunk: bool = False

    @property
    def model(self) -> ModelLine:
        """The line to correct."""
        return self.other or self.lines.own

    @property
    def _plenty(self) -> float:
        """How far a gap to the check-loss line speaks of the shape, from 0 to 1.

        It rises from AMPLE to ADEQUATE rows a column. With fewer the line is shrunk, and the gap is
        mostly that shrinkage and the other's noise.
        """
        return max((self.adequacy * ADEQUATE - AMPLE) / (ADEQUATE - AMPLE), 0.0)

    @property
    def _averages(self) -> bool:
        """Whether the line is averaged with the check-loss line where it lies far from that.

        A shrunk line is meant to lie far from it. Beyond the follow-up a censored one is noise.
        """
        return self.unshrunk and not (self.other or self.lines.bounds) and self._plenty > 0

    def action(self, tau: float) -> tuple[Array, float]:
        """Return draws of the corrected full action, and the share of the model that it keeps."""
        action, kept = self.model.at(tau), 1.0
        if self.corrects_shape:
            action = action + self.check_loss_weight * self.discrepancy.draws(tau)
            if self._averages:
                action = self._averaging.applied(action, tau, self._plenty)
            action, kept = contraction.applied(
                self.lines, action, tau, self.check_loss_weight, self.adequacy
            )
        estimate = action.mean(axis=0)
        action = action - self.model.effects
        if self.dependence.survey:
            action = self._for_design(action, tau)
        self._estimates[tau] = estimate, action.std(axis=0)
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
        model = model if (kept == 1).all() else model.times(kept)
        return model.plus(self.lines.basis, actions - kept[:, None, None] * own)

    def doubts(self, taus: Sequence[float]) -> tuple[Array, list[Array]] | None:
        """Return columns, and for each level the directions in them that the rows cannot check."""
        if not (self.corrects_shape and self._plenty):
            return None
        taken = doubt.share_taken(self.lines, self.dependence)
        sides, survey = doubt.thinner_sides(self.lines), self.dependence.survey
        if survey and survey.serial:  # dependence fades in the tails, so there each row counts
            sides *= survey.design_effect
        by_level = [self._plenty * self._doubt(tau, taken, sides) for tau in taus]
        return self.lines.basis, [each[each.any(axis=1)] for each in by_level]

    def rests_on_ties(self, tau: float) -> bool:
        """Say whether the rows show this level's check-loss line, and it runs along ties."""
        return contraction.reaches(tau, self.lines.weights.sum()) and self.lines.line(tau).tied

    def _doubt(self, tau: float, taken: float, sides: Array) -> Array:
        lines, gap = self.lines, np.zeros(len(sides))
        if self.rests_on_ties(tau):  # the mass shows where the quantile is
            return np.empty((0, len(sides)))
        if tau not in self._estimates:
            self.action(tau)
        estimate, sds = self._estimates[tau]
        # Beyond the follow-up a censored line is noise, and such a level has its own mark.
        if contraction.reaches(tau, lines.weights.sum()) and not lines.bounds:
            gap = doubt.weight_of_gap(lines, tau) * (lines.line(tau).coef - estimate)
        hidden = [doubt.hidden_by_groups(self.discrepancy, taken, tau, sds)] if taken else []
        return np.vstack([*hidden, gap, doubt.of_unseen_tails(self.discrepancy, sides, tau, gap)])

    @cached_property
    def _estimates(self) -> dict[float, tuple[Array, Array]]:
        """Each level's corrected mean, for the response that the check loss sees, and its sds."""
        return {}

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
    def _averaging(self) -> Averaging:
        return Averaging(self.discrepancy)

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
