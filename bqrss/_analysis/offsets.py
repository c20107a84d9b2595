"""What each row's groups add to its fitted quantiles."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._decision import rubin
from .._design.new_rows import newdata, replay
from .._design.sampling.group_matrix import GroupMatrix
from .._design.sampling.groups import MISSING, NEW
from .._posterior.effects import Effects
from .._shared.errors import InputError, listing
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .analysis import Analysis


class Offsets:
    """The group effects of an analysis. Rows are given by `z`, which has each factor's Z.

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

    def z(self, codes: Array, x: Array, among: Array | None = None) -> list[GroupMatrix]:
        """Return each factor's Z, given the design's columns or those that `among` marks."""
        pairs = zip(self.effects, codes, strict=True)
        return [each.factor.z_of(own, x, among) for each, own in pairs]

    @cached_property
    def own_z(self) -> list[GroupMatrix]:
        """That of the fit's own rows."""
        return self.z(self.used, self._design.matrix.x)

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
        """Number each factor's groups among the marked new rows, known or not.

        The result is (column, row), with a line for each column that has effects.
        """
        found = np.zeros((len(self.effects), rows.sum()), np.int64)
        if new is not None and self.effects:
            frame = newdata.as_rows(self._design, new)[rows].reset_index(drop=True)
            for own, each in zip(found, self.effects, strict=True):
                own[:] = frame.groupby(list(each.factor.levels), observed=True, sort=False).ngroup()
        return found.repeat(self._per_group, axis=0)

    @property
    def _per_group(self) -> list[int]:
        return [each.factor.per_group for each in self.effects]

    def even_shocks(self, count: int) -> Array:
        """Return normal scores in a random order for each such column, as (column, draw, 1)."""
        from scipy.special import ndtri

        scores, rng = ndtri((np.arange(count) + 0.5) / count), np.random.default_rng(0)
        return np.array([rng.permutation(scores) for _ in range(sum(self._per_group))])[:, :, None]

    def _of_factor(
        self, each: Effects, z: GroupMatrix, tau: float, coef: Array, draws: Array, shocks: Array
    ) -> Array:
        found = z.of_draws(each.draws, draws)
        if (z.codes == NEW).any():
            loadings = each.sd[draws] @ (z.columns * (z.codes == NEW)[:, None]).T
            found += (loadings.swapaxes(0, 1) * shocks).sum(axis=0)
        if each.on_scale:
            found = self._stretch(each, z.codes, found, self._errors(tau)[draws])
        if each.factor.fixed:
            slopes = self._analysis.taken_by_effects(tau, coef, draws)
            found = found + slopes @ z.times(self._between[each.name]).T
        return found

    def draws(
        self, z: list[GroupMatrix], tau: float, coef: Array, draws: Array, shocks: Array
    ) -> Array:
        """Return the offsets in some draws as (draw, row), given those draws of a subset's action.

        A new group's effects are the root of their covariance times the `shocks`, which are
        (column, draw, row).
        """
        by_factor = np.split(shocks, np.cumsum(self._per_group)[:-1])
        parts = zip(self.effects, z, by_factor, strict=True)
        total = sum(self._of_factor(each, own, tau, coef, draws, e) for each, own, e in parts)
        return np.where(_lack_groups(z), np.nan, total)

    def sums(
        self,
        z: list[GroupMatrix],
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
        for each, own in zip(self.effects, z, strict=True):
            by_effect = np.array([own.sums(w) for w in weights.transpose(1, 2, 0)])
            total += self._sums_of_factor(each, by_effect, taus, draws)
            if each.factor.fixed:
                between.append(self._between[each.name].T @ by_effect)
        if between:
            for tau, coef, columns in zip(taus, actions, np.sum(between, axis=0), strict=True):
                total += self._analysis.taken_by_effects(tau, coef, draws) @ columns
        return total

    def _sums_of_factor(
        self, each: Effects, weights: Array, taus: Sequence[float], draws: Array
    ) -> Array:
        """Return the sums of one factor's effects, under weights shaped (tau, effect, sum)."""
        total = np.zeros((len(draws), weights.shape[2]))
        for part in row_blocks(each.factor.size, len(draws), 1 << 21):
            drawn = each.draws[draws, part]
            if each.on_scale:
                stretch = self._stretch(each, np.arange(part.start, part.stop), drawn, np.ones(1))
                for tau, own in zip(taus, weights[:, part], strict=True):
                    total += self._errors(tau)[draws, None] * (stretch @ own)
            else:  # an effect on the location is the same at every level
                total += drawn @ weights[:, part].sum(axis=0)
        return total

    def by_row(self, z: list[GroupMatrix], tau: float, coef: Array, *, last: bool = False) -> Array:
        """Return each row's mean offset, or with `last` that under one draw of the effects."""
        total = np.zeros(len(z[0].codes))
        for each, own in zip(self.effects, z, strict=True):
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
            total += own.times(values)
        return np.where(_lack_groups(z), np.nan, total)

    def for_checks(self, tau: float, coef: Array) -> Array:
        """Return offsets of the fit's own rows that leave residuals as wide as the errors.

        The mean effects fit short groups too closely. So they get the noise of one draw, less the
        part that this draw's coefficients would have made up for.
        """
        mean, last = (self.by_row(self.own_z, tau, coef, last=each) for each in (False, True))
        return mean + self._beyond_columns(last - mean)

    def redrawn(self, count: int) -> Array:
        """Return what other draws of the location's effects add to those, as (draw, row).

        The last draw is that of `for_checks`, and adds nothing. Without effects it is the only one.
        """
        parts = [
            (e.draws, z) for e, z in zip(self.effects, self.own_z, strict=True) if not e.on_scale
        ]
        if not parts:
            return np.zeros((1, self._design.nobs))
        some = np.linspace(0, len(parts[0][0]) - 1, count).astype(np.int64)
        drawn = np.sum([z.of_draws(draws, some) for draws, z in parts], axis=0)
        return self._beyond_columns((drawn - drawn[-1]).T).T

    def _beyond_columns(self, values: Array) -> Array:
        basis = self._analysis.basis
        x = (self._design.matrix.x - basis.centre) / basis.spread
        return values - x @ np.linalg.lstsq(x, values, rcond=None)[0]


def _lack_groups(z: list[GroupMatrix]) -> Array:
    return np.any([each.codes == MISSING for each in z], axis=0)
