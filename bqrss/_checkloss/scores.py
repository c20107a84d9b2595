"""How much each row, and each random effect, moves the line of one level."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._design.sampling import groups
from .._design.sampling.dependence import Dependence
from .._design.sampling.meat import GroupScores
from .._posterior.effects import Effects
from .._shared.numeric import Array
from .clusters import Scores
from .comparison import Comparison
from .smoothing import Line


@dataclass
class Influence:
    """The scores of a model's line, of which the line moves by H^-1 times the sum.

    Without group effects a row's score is x (tau - [r < 0]). With them r is less the effects, and
    so less most of what a cluster shares. A random effect u therefore has a score of its own.

    The line is then the mixed model's location, plus what the check loss finds beyond least squares
    in the residuals e. With the rows' precisions P, and X~ = X less what the effects take of it, a
    row moves it by a further ((X'PX~)^-1 x~ - (X'PX)^-1 x) P e, and an effect by (X'PX~)^-1 X~'P u.
    """

    lines: Comparison
    dependence: Dependence

    @cached_property
    def _random(self) -> list[Effects]:
        return [each for each in self.lines.effects if not (each.on_scale or each.factor.fixed)]

    @cached_property
    def _group_weights(self) -> list[Array]:
        return [self.dependence.of_groups(each.factor) for each in self._random]

    @cached_property
    def _levers(self) -> tuple[Array, Array]:
        """By how much a unit more of each row's response moves GLS, and least squares."""
        x, factors = self.lines.basis, [each.factor for each in self._random]
        precision = self.lines.weights / self.lines.error_sds**2
        penalties = [each.penalty(self.dependence) for each in self._random]
        taken = groups.spread_over_rows(factors, groups.fit(factors, x, precision, penalties))
        mixed = (x - taken) * precision[:, None]
        plain = x * precision[:, None]
        return mixed @ np.linalg.inv(x.T @ mixed), plain @ np.linalg.inv(x.T @ plain)

    @cached_property
    def _group_levers(self) -> list[Array]:
        """By how much a unit more of each random effect moves GLS."""
        return [each.factor.z.sums(self._levers[0]) for each in self._random]

    def scores(self, line: Line, tau: float) -> Iterator[Scores]:
        """Yield the scores under each of the draws of the effects that the check loss sees."""
        lines, x = self.lines, self.lines.basis
        responses = lines.rows_at(tau).y
        under = responses < x @ line.coef if lines.effects else line.under.astype(float)[None]
        of_rows: Iterable[Array] = (x * (tau - each)[:, None] for each in under)
        if lines.bounds:
            of_rows = lines.censored(tau).influence(tau)
        if not self._random:
            yield from map(Scores, of_rows)
            return
        mixed, plain = self._levers
        curvature = np.linalg.inv(line.bread)
        by_error = (mixed - plain) @ curvature.T / lines.weights[:, None]
        by_effect = [levers @ curvature.T for levers in self._group_levers]
        codes = [each.factor.codes for each in self._random]
        for draw, y, own in zip(lines.imputed, responses, of_rows, strict=True):
            errors = y - x @ (y @ plain)
            totals = [
                each.factor.by_group(lever * each.draws[draw, :, None])
                for lever, each in zip(by_effect, self._random, strict=True)
            ]
            of_groups = tuple(map(GroupScores, totals, self._group_weights, codes))
            yield Scores(own + by_error * errors[:, None], of_groups)
