"""What each row's groups add to its fitted quantiles."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design import newdata, replay
from .._design.groups import MISSING, NEW
from .._posterior.effects import Effects
from .._shared.errors import InputError, listing
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .analysis import Analysis
from .intervals import describe


class Offsets:
    """The group effects of an analysis. Rows are given by `codes`, which is (factor, row).

    A subset's line is x'delta plus the row's effects. Fixed effects also take up whatever that
    line misses between groups, such as the means of the terms that it leaves out. An effect on
    the scale moves the quantile by its share of the group's mean scale.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._design = analysis, analysis.design
        self.effects = analysis.draws.effects

    @cached_property
    def _between(self) -> dict[str, Array]:
        """What each fixed factor explains of each column, as (group, column)."""
        parts = self._analysis.parts
        return {factor.name: part for factor, part in zip(parts.fixed, parts.by_group, strict=True)}

    @cached_property
    def _row_scale(self) -> Array:
        with Runtime() as runtime:
            return self._analysis.draws.mean_scale(self._design.nobs, runtime)

    def _stretch(self, each: Effects, codes: Array, draws: Array, tau: float) -> Array:
        source, own = self._analysis.draws.location_scale(), each.factor.codes
        scales = np.append(
            np.bincount(own, self._row_scale) / np.bincount(own), self._row_scale.mean()
        )
        return np.expm1(draws) * scales[codes.clip(NEW)] * source.noise.ppf(tau)[:, None]

    @property
    def used(self) -> Array:
        """The codes of the fit's own rows."""
        return np.array([each.factor.codes for each in self.effects])

    def codes(self, new: Any) -> Array:
        """Return the codes of new rows, or of all input rows if `new` is None."""
        if new is None:
            return np.nan_to_num(self._design.expand(self.used.T), nan=MISSING).astype(np.int64).T
        frame, found = newdata.as_rows(self._design, new), []
        for factor in (each.factor for each in self.effects):
            replay.require_columns(list(factor.levels.columns), frame)
            found.append(factor.find(frame))
            if factor.fixed and (unseen := found[-1] == NEW).any():
                labels = frame.loc[unseen, list(factor.levels.columns)].drop_duplicates()
                raise InputError(
                    f"{factor.name} has groups that the fit did not see "
                    f"({listing(labels.astype(str).agg(':'.join, axis=1), 5)}), and fixed effects "
                    f"say nothing of a new group. Drop those rows, or refit with (1|{factor.name})."
                )
        self._refuse_unconnected(found)
        return np.array(found)

    def _refuse_unconnected(self, codes: list[Array]) -> None:
        """Refuse rows that join fixed effects of which the data do not determine the sum."""
        fixed = [
            (e.factor, own) for e, own in zip(self.effects, codes, strict=True) if e.factor.fixed
        ]
        for (first, a), (second, b) in itertools.combinations(fixed, 2):
            of_first, of_second = self._design.connected[first.name, second.name]
            known = (a >= 0) & (b >= 0)
            if apart := int((of_first[a[known]] != of_second[b[known]]).sum()):
                raise InputError(
                    f"{apart} new rows pair a group of {first.name} with one of {second.name} to "
                    "which no chain of the fit's rows links it, so the sum of their effects is "
                    "not identified. Drop those rows, or use random effects."
                )

    def doubt(self, codes: Array, *, on_scale: bool) -> Array:
        """Return the sd of each row's effects: the posterior's, or for a new group their law's."""
        variance = np.zeros(codes.shape[1])
        for each, own in zip(self.effects, codes, strict=True):
            if each.on_scale == on_scale:
                by_group = np.append(each.draws.var(axis=0), np.mean(each.sd**2))
                variance += by_group[own.clip(NEW)]
        return np.sqrt(variance)

    def draws(self, codes: Array, tau: float, coef: Array, *, vary: bool = False) -> Array:
        """Return the offsets as (draw, row), given draws of a subset's action.

        A new group has no effect, or with `vary` one drawn from the effects' distribution.
        """
        total = np.zeros((len(coef), codes.shape[1]))
        for k, (each, own) in enumerate(zip(self.effects, codes, strict=True)):
            shocks = np.random.default_rng(k).standard_normal(len(each.sd)) if vary else 0.0
            draws = np.where(own >= 0, each.draws[:, own.clip(0)], (each.sd * shocks)[:, None])
            total += self._stretch(each, own, draws, tau) if each.on_scale else draws
            if each.factor.fixed:
                slopes = self._analysis.taken_by_effects(tau, coef)
                total += slopes @ self._between[each.name][own.clip(0)].T
        return np.where((codes == MISSING).any(axis=0), np.nan, total)

    def by_row(self, codes: Array, tau: float, coef: Array, *, last: bool = False) -> Array:
        """Return each row's mean offset, or with `last` that under one draw of the effects."""
        total = np.zeros(codes.shape[1])
        for each, own in zip(self.effects, codes, strict=True):
            draws = each.draws[-1:] if last else each.draws
            if each.on_scale:
                values = self._stretch(each, np.arange(len(each.factor)), draws, tau).mean(axis=0)
            else:
                values = draws.mean(axis=0, dtype=float)
            if each.factor.fixed:
                slopes = self._analysis.taken_by_effects(tau, coef).mean(axis=0)
                values = values + self._between[each.name] @ slopes
            total += np.where(own >= 0, values[own.clip(0)], 0.0)
        return np.where((codes == MISSING).any(axis=0), np.nan, total)

    def for_checks(self, tau: float, coef: Array) -> Array:
        """Return offsets of the fit's own rows that leave residuals as wide as the errors.

        The mean effects fit short groups too closely. So they get the noise of one draw, less the
        part that this draw's coefficients would have made up for.
        """
        mean, last = (self.by_row(self.used, tau, coef, last=each) for each in (False, True))
        basis = self._analysis.basis
        x = (self._design.matrix.x - basis.centre) / basis.spread
        return last - x @ np.linalg.lstsq(x, last - mean, rcond=None)[0]

    def table(self) -> pd.DataFrame:
        """Return every group's effect, with its sd and 95% interval."""
        names = ["factor", "level", "coef", "sd", "lower", "upper"]
        if not self.effects:
            return pd.DataFrame(columns=names)
        return pd.concat(self._parts(), ignore_index=True)[names]

    def _parts(self) -> Iterator[pd.DataFrame]:
        for each in self.effects:
            labels = each.factor.labels
            for part in row_blocks(len(labels), len(each.draws), 1 << 21):
                found = describe(each.draws[:, part].astype(float), 0.05)
                yield found.assign(factor=each.name, level=pd.Series(labels[part], dtype=object))
