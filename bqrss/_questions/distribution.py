"""Each row's whole distribution, for every question that needs one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis import mass
from .._analysis.fit import Fit
from .._analysis.knots import KnotLines
from .._design.new_rows import newdata
from .._design.sampling.group_matrix import GroupMatrix
from .._design.sampling.groups import MISSING
from .._posterior.noise import Normal
from .._shared.errors import InputError, UnavailableError, listing
from .._shared.numeric import Array, row_blocks, triangle
from .instruments import refuse_if_structural
from .quantile_functions import ErrorDistribution

_ALL = slice(None)
_GROUPED_DRAWS = 200  # for the sd of a row's quantiles, where group effects rule out a closed form


class Rows(NamedTuple):
    """The subset's columns in some complete rows, and their groups as (factor, row)."""

    x: Array
    codes: Array

    def part(self, rows: slice | Array) -> Rows:
        """Return some of the rows."""
        return Rows(self.x[rows], self.codes[:, rows])


class Distribution:
    """The posterior of any row's quantile function, under all terms or those of `project`."""

    def __init__(self, res: Fit) -> None:
        refuse_if_structural(res.design, "A row's whole distribution")
        if res.withheld and (reason := mass.of_every_level(res.design, res.posterior)):
            raise UnavailableError(f"A row's whole distribution is withheld, since {reason}.")
        columns = np.ones(len(res.matrix.names), bool) if res.columns is None else res.columns
        self.design, self.lines = res.design, KnotLines.of(res.analysis, columns)
        typical = None  # imported draws are never altered
        if res.posterior.origin.model and not res.posterior.taus:
            centre = np.average(res.matrix.x, axis=0, weights=res.design.weights)
            typical = self.lines.mean @ centre[columns]
        noise = res.posterior.location_scale().noise if res.posterior.has_scale else Normal()
        self.error_distribution = ErrorDistribution(noise, self.lines.levels, typical)
        self._offsets, self._plan = self.lines.offsets, res.posterior.origin.plan
        if self.design.copies:
            res.posterior.source.forget()

    @classmethod
    def of(cls, res: Fit, question: str) -> Distribution:
        """Return that of a fit, if its draws give every level."""
        refuse_if_structural(res.design, f"{question}()")
        if levels := res.posterior.taus:
            raise InputError(
                f"{question}() needs each row's whole distribution, and these draws hold only the "
                f"levels {listing(levels)}. Use LLLS(), or import a location and a scale, or a "
                "function of tau."
            )
        return cls(res)

    @property
    def own_rows(self) -> Rows:
        """The rows of the fit."""
        return self.rows(self.design.matrix.x)

    def rows(self, x: Array) -> Rows:
        """Return the rows of the fit, with another design matrix."""
        codes = self._offsets.used.reshape(-1, len(x))
        return Rows(x if self.lines.columns.all() else x[:, self.lines.columns], codes)

    def new_rows(self, new: Any) -> tuple[Rows, Array, pd.Index]:
        """Return the complete ones of some rows, marks of those, and the index of all."""
        x, index = newdata.covariates(self.design, new, self.lines.columns[None])
        x = x[:, self.lines.columns]
        codes = (
            self._offsets.codes(new) if self._offsets.effects else np.empty((0, len(x)), np.int64)
        )
        complete = ~(np.isnan(x).any(axis=1) | (codes == MISSING).any(axis=0))
        return Rows(x, codes).part(complete), complete, index

    def _z(self, rows: Rows) -> list[GroupMatrix]:
        return self._offsets.z(rows.codes, rows.x, self.lines.columns)

    def blocks(self, rows: Rows) -> Iterator[slice]:
        """Cut the rows into blocks whose quantiles stay in the cache."""
        return row_blocks(len(rows.x), len(self.lines.levels), 1 << 16)

    def draws(self, rows: Rows, draws: Array, shocks: Array, knots: slice = _ALL) -> Array:
        """Return some of the kept draws of these rows' quantiles, as (knot, draw, row).

        `shocks` is standard normal, and gives new groups their effects, as (column, draw, row).
        """
        lines, z = self.lines, self._z(rows)
        found = lines.coef[knots, draws] @ rows.x.T
        for k, tau in enumerate(lines.levels[knots] if self._offsets.effects else ()):
            coef = lines.padded(lines.coef[knots][k, draws])
            found[k] += self._offsets.draws(z, tau, coef, lines.draws[draws], shocks)
        return found

    @property
    def measured(self) -> Array:
        """The places of the kept draws that a row's sd rests on."""
        count = len(self.lines.draws)
        return np.arange(0, count, -(-count // _GROUPED_DRAWS) if self._offsets.effects else 1)

    def moments(self, rows: Rows) -> tuple[Array, Array]:
        """Return the posterior mean and sd of these rows' quantiles, as (knot, row).

        The sd includes what the subset leaves out, and the spread of new groups' effects.
        """
        lines = self.lines
        mean, variance = lines.mean @ rows.x.T, np.empty((len(lines.levels), len(rows.x)))
        if not self._offsets.effects:
            for root, own in zip(lines.roots, variance, strict=True):
                for part in row_blocks(len(rows.x), len(root)):
                    own[part] = ((rows.x[part] @ root.T) ** 2).sum(axis=1)
            return mean, np.sqrt(variance + lines.left_out[:, None])

        z = self._z(rows)
        for k, tau in enumerate(lines.levels):
            mean[k] += self._offsets.by_row(z, tau, lines.padded(lines.mean[k]))
        some = self.measured
        shocks = self._offsets.even_shocks(len(some))
        for part in row_blocks(len(rows.x), len(some) * len(mean), 1 << 21):
            variance[:, part] = self.draws(rows.part(part), some, shocks).var(axis=1)
        return mean, np.sqrt(variance + lines.left_out[:, None])

    def likely_error(self, rows: Rows, mean: Array, sd: Array) -> Array:
        """Return the sd, but at most that of a check-loss line on independent rows.

        The posterior errs on the wide side, as an interval should. In a predictive distribution,
        that would push every centile towards the middle.
        """
        if self._whitener is None:
            return sd
        taus = np.array(self.lines.levels)[:, None]
        leverage = ((rows.x @ self._whitener) ** 2).sum(axis=1)
        sparsity = np.gradient(np.sort(mean, axis=0), taus[:, 0], axis=0)
        most = taus * (1 - taus) * leverage * sparsity**2 + self.lines.left_out[:, None]
        return np.minimum(sd, np.sqrt(most))

    @cached_property
    def _whitener(self) -> Array | None:
        """R such that |x'R|**2 is a row's leverage, where the check loss speaks for the rows."""
        plain = self._plan and self._plan.refutes and self.design.response.bounds is None
        if not (plain and self.lines.columns.any()):
            return None
        x, weights = self.own_rows.x, self.design.dependence.likelihood
        return np.linalg.pinv(triangle(x, weights, np.zeros(1), np.ones(1)), rcond=1e-15)

    def deviations(self, rows: Rows, weights: Array) -> Array:
        """Return draws of weighted sums of the rows' quantiles, about their means.

        `weights` is (sum, knot, row), and the result is (draw, sum).
        """
        lines = self.lines
        sums = np.einsum("kmj,skj->ms", lines.coef, weights @ rows.x, optimize=True)
        if self._offsets.effects:
            actions = map(lines.padded, lines.coef)
            sums += self._offsets.sums(self._z(rows), weights, lines.levels, actions, lines.draws)
        return sums - sums.mean(axis=0)
