"""What each row's groups add to its fitted quantiles."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._decision import rubin
from .._design.new_rows import newdata, replay
from .._design.sampling.groups import MISSING, NEW
from .._posterior.effects import Effects
from .._shared.errors import InputError, listing
from .._shared.numeric import Array, group_sums, row_blocks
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

    @cached_property
    def effects(self) -> tuple[Effects, ...]:
        """Each factor's effects. Over imputed copies they have Rubin's variance, as lines do."""
        effects, pooling = self._analysis.draws.effects, self._analysis.pooling
        if not pooling:
            return effects
        return tuple(
            replace(each, draws=rubin.stretched(np.array_split(each.draws, pooling.copies)))
            for each in effects
        )

    @cached_property
    def _between(self) -> dict[str, Array]:
        """What each fixed factor explains of each column, as (group, column)."""
        parts = self._analysis.parts
        return {factor.name: part for factor, part in zip(parts.fixed, parts.by_group, strict=True)}

    @cached_property
    def _row_scale(self) -> Array:
        with Runtime() as runtime:
            return self._analysis.draws.mean_scale(self._design.nobs, runtime)

    def _errors(self, tau: float) -> Array:
        posterior = self._analysis.draws
        return np.broadcast_to(posterior.location_scale().noise.ppf(tau), len(posterior))

    def _stretch(self, each: Effects, codes: Array, draws: Array, errors: Array) -> Array:
        own = each.factor.codes
        scales = np.append(
            np.bincount(own, self._row_scale) / np.bincount(own), self._row_scale.mean()
        )
        return np.expm1(draws) * scales[codes.clip(NEW)] * errors[:, None]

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

    def new_groups(self, new: Any, rows: Array) -> Array:
        """Number each factor's groups among the marked new rows, known or not, as (factor, row)."""
        found = np.zeros((len(self.effects), rows.sum()), np.int64)
        if new is not None and self.effects:
            frame = newdata.as_rows(self._design, new)[rows].reset_index(drop=True)
            for own, each in zip(found, self.effects, strict=True):
                own[:] = frame.groupby(list(each.factor.levels), observed=True, sort=False).ngroup()
        return found

    def even_shocks(self, count: int) -> Array:
        """Return normal scores in a random order for each factor, as (factor, draw, 1)."""
        from scipy.special import ndtri

        scores, rng = ndtri((np.arange(count) + 0.5) / count), np.random.default_rng(0)
        return np.array([rng.permutation(scores) for _ in self.effects])[:, :, None]

    def _of_factor(
        self, each: Effects, codes: Array, tau: float, coef: Array, draws: Array, shocks: Array
    ) -> Array:
        known = each.draws[np.ix_(draws, codes.clip(0))]
        found = np.where(codes >= 0, known, each.sd[draws, None] * shocks)
        if each.on_scale:
            found = self._stretch(each, codes, found, self._errors(tau)[draws])
        if each.factor.fixed:
            slopes = self._analysis.taken_by_effects(tau, coef, draws)
            found = found + slopes @ self._between[each.name][codes.clip(0)].T
        return found

    def draws(self, codes: Array, tau: float, coef: Array, draws: Array, shocks: Array) -> Array:
        """Return the offsets in some draws as (draw, row), given those draws of a subset's action.

        A new group's effect is its factor's sd times the `shocks`, which are (factor, draw, row).
        """
        parts = zip(self.effects, codes, shocks, strict=True)
        total = sum(self._of_factor(each, own, tau, coef, draws, z) for each, own, z in parts)
        return np.where((codes == MISSING).any(axis=0), np.nan, total)

    def sums(
        self,
        codes: Array,
        weights: Array,
        taus: Sequence[float],
        actions: Iterable[Array],
        draws: Array,
    ) -> Array:
        """Return those offsets' sums over the levels and the rows, as (draw, sum).

        `weights` is (sum, tau, row), and `actions` has each level's draws. New groups add nothing,
        since the sums are of a population of them.
        """
        total, between = np.zeros((len(draws), len(weights))), []
        for each, own in zip(self.effects, codes, strict=True):
            known = (weights * (own >= 0)).transpose(1, 2, 0)
            by_group = np.array([group_sums(own.clip(0), w, len(each.factor)) for w in known])
            total += self._sums_of_factor(each, by_group, taus, draws)
            if each.factor.fixed:
                between.append(self._between[each.name].T @ by_group)
        if between:
            for tau, coef, columns in zip(taus, actions, np.sum(between, axis=0), strict=True):
                total += self._analysis.taken_by_effects(tau, coef, draws) @ columns
        return total

    def _sums_of_factor(
        self, each: Effects, weights: Array, taus: Sequence[float], draws: Array
    ) -> Array:
        """Return the sums of one factor's effects, under weights shaped (tau, group, sum)."""
        total = np.zeros((len(draws), weights.shape[2]))
        for part in row_blocks(len(each.factor), len(draws), 1 << 21):
            drawn = each.draws[draws, part]
            if each.on_scale:
                stretch = self._stretch(each, np.arange(part.start, part.stop), drawn, np.ones(1))
                for tau, own in zip(taus, weights[:, part], strict=True):
                    total += self._errors(tau)[draws, None] * (stretch @ own)
            else:  # an effect on the location is the same at every level
                total += drawn @ weights[:, part].sum(axis=0)
        return total

    def by_row(self, codes: Array, tau: float, coef: Array, *, last: bool = False) -> Array:
        """Return each row's mean offset, or with `last` that under one draw of the effects."""
        total = np.zeros(codes.shape[1])
        for each, own in zip(self.effects, codes, strict=True):
            draws = each.draws[-1:] if last else each.draws
            if each.on_scale:
                values = self._stretch(
                    each, np.arange(len(each.factor)), draws, self._errors(tau)
                ).mean(axis=0)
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
                found = describe(each.draws[:, part].astype(float), 0.05, self._analysis.pooling)
                yield found.assign(factor=each.name, level=pd.Series(labels[part], dtype=object))
