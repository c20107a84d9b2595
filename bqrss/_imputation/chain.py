"""Imputing each covariate in turn (Bartlett, Seaman, White and Carpenter, 2015).

A missing value's candidates come from its regression on the other covariates. One is kept by the
likelihood of the row's response under a location-scale model, with the candidate put through the
formula. So the copies keep a covariate's effect on the spread, and its interactions and curves.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .._design import build, columns, copies
from .._design.design import Design
from .._design.raw import RawInput
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from . import bonds
from .covariates import Ordered, Unordered
from .fitting import bootstrap_weights
from .outcome import Outcome
from .terms import Search
from .variables import Variable, groupings, variables_of

_LEFT_OVER = 0.05  # the most that a copy may keep of the one before, as a correlation
_MOST_ROUNDS = 20  # between copies
_FIRST_ROUNDS = 25  # at least; a tail in which most values are missing is slow to forget its start


class _Chain:
    """The completed data, and the models that redraw their holes."""

    def __init__(self, design: Design, variables: list[Variable], rng: np.random.Generator) -> None:
        self._design, self._rng, self._x = design, rng, design.matrix.x.copy()
        self._variables, self._outcome = variables, Outcome(design, rng)
        groups = list(groupings(design).values())
        self._models: list[Ordered | Unordered] = [
            Ordered(each.support, groups, rng)
            if each.support
            else Unordered(len(each.values), groups)
            for each in variables
        ]
        for each in variables:
            self._x[each.rows] = self._rows_with(each, each.rows, each.codes[each.rows])
        for _ in variables[:2]:  # the second time, the other columns' holes have likely values
            self._start()

    def _rows_with(self, variable: Variable, rows: Array, codes: Array) -> Array:
        """Return these rows of the design, if the variable had these values."""
        frame = {
            n: self._design.frame[n].iloc[rows].reset_index(drop=True) for n in variable.beside
        }
        for each in self._variables:
            if each.name in frame:
                frame[each.name] = each.at(codes if each is variable else each.codes[rows])
        x = self._x[rows]
        if variable.built.any():
            x[:, variable.columns] = self._design.sides[1].apply(
                pd.DataFrame(frame), variable.built
            )
        return x

    def _start(self) -> None:
        """Choose each column's model on the rows that have it, and fill its holes from that."""
        for each, model in zip(self._variables, self._models, strict=True):
            others = each.others(self._x, self._variables)
            weights = self._design.weights * np.where(each.known, 1, 1e-9)
            model.choose(each.codes, others, weights, Search(others, each.known))
            codes, log_weights = model.candidates(each.codes, others, weights, each.rows)
            if isinstance(model, Ordered):
                log_weights[:, 0] = -1e9  # the stand-in stays only if no draw is possible
            self._redraw(each, codes, log_weights, by_response=False)

    def advance(self) -> None:
        """Draw all parameters, and then each column's missing values."""
        weights = bootstrap_weights(self._design, self._rng)
        self._outcome.draw(self._x, weights)
        for each, model in zip(self._variables, self._models, strict=True):
            others = each.others(self._x, self._variables)
            proposals = model.candidates(each.codes, others, weights, each.rows)
            self._redraw(each, *proposals, by_response=True)

    def _redraw(
        self, variable: Variable, codes: Array, log_weights: Array, *, by_response: bool
    ) -> None:
        """Keep one of the candidates for each of a column's holes."""
        for part in row_blocks(len(codes), codes.shape[1] * self._x.shape[1], 1 << 22):
            own, rows = codes[part], variable.rows[part].repeat(codes.shape[1])
            x = self._rows_with(variable, rows, own.ravel())
            fit = self._outcome.log_likelihood(np.nan_to_num(x), rows) if by_response else 0.0
            fit = np.where(np.isfinite(x).all(axis=1), fit, -np.inf)  # log(a - b) may have no value
            noisy = log_weights[part] + fit.reshape(own.shape) + self._rng.gumbel(size=own.shape)
            kept = np.arange(len(own)) * own.shape[1] + noisy.argmax(axis=1)
            variable.codes[rows[kept]], self._x[rows[kept]] = own.ravel()[kept], x[kept]

    def completed(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the input with the present values in its holes."""
        places = np.flatnonzero(self._design.used)
        filled = {each.name: each.filled(data[each.name], places) for each in self._variables}
        return columns.assigned(data, filled)


def _rounds_apart(design: Design, variables: list[Variable]) -> int:
    """Return the rounds between copies.

    Each keeps about the share of incomplete rows. Where two columns are missing together, it also
    keeps as much of one as the other determines.
    """
    incomplete = len(np.unique(np.concatenate([each.rows for each in variables])))
    kept = [(1.0, incomplete / design.nobs)]
    kept += [(each.rows / incomplete, 1 - each.free) for each in bonds.of(design, variables)]
    rounds = max(math.log(_LEFT_OVER / s) / math.log(np.clip(k, 0.01, 0.99)) for s, k in kept)
    return min(max(math.ceil(rounds), 2), _MOST_ROUNDS)


def impute(
    design: Design, source: RawInput, count: int, seed: int, runtime: Runtime
) -> tuple[Design, RawInput]:
    """Return the design and the input of this many completed copies."""
    rng = np.random.default_rng([seed, 6])
    variables = variables_of(design, source, rng)
    apart, sources = _rounds_apart(design, variables), []
    chain = _Chain(design, variables, rng)
    rounds = [max(3 * apart, _FIRST_ROUNDS), *[apart] * (count - 1)]
    with runtime.bar("imputing", sum(rounds)) as bar:
        for before_copy in rounds:
            for _ in range(before_copy):
                chain.advance()
                bar.update()
            sources.append(RawInput(chain.completed(source.data), source.rows, "drop"))
    designs = [build.anew(design, each, design.used) for each in sources]
    found, source = copies.of_designs(designs, sources)
    imputed = {each.name: int(found.used[design.used][each.rows].sum()) for each in variables}
    return replace(found, imputed=imputed, own_imputer=True), source
