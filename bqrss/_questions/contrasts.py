"""Questions about coefficients: their combinations, and their differences across levels."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.intervals import describe, largest_departure
from .._shared.arguments import fraction, strict
from .._shared.errors import InputError, warn
from .._shared.numeric import Array
from . import combination
from .estimates import Estimates

JOINT = "(all terms)"


class Contrasts(Estimates):
    """Estimates that answer questions about their coefficients."""

    def _combinations(self, given: Any) -> tuple[list[str], Array]:
        return combination.read(given, self._view.matrix.names)

    def _difference(self, low: float, high: float, weights: Array) -> Array:
        """Return paired draws of a difference between levels, under one subset for both."""
        draws = self._view.full_draws if self._view.columns is None else self._view.draws
        change = (draws[high] - draws[low]) @ weights
        size = np.abs(draws[high]).mean(axis=0) @ np.abs(weights)
        equal_but_for_rounding = np.abs(change).max(axis=0) <= 1e-9 * size
        return np.where(equal_but_for_rounding, 0.0, change)

    def _warn_if_unpaired(self) -> None:
        if not self._view.posterior.origin.paired:
            warn(
                "These draws come from a separate posterior for each tau, so differences ignore "
                "the correlation between levels and their intervals are too wide. LLLS pairs them."
            )

    @strict
    def t_test(self, combinations: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients at each level.

        Parameters
        ----------
        combinations : str, list of str, array or dict
            Such as ``"NDI + mRace[T.Black]:NDI"``, or ``"a = b"`` for a - b. Or weights: an array R
            with a column for each design column, a pair (R, q) for R b - q, or a dict or frame
            that names the columns.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            `tau`, `name`, `coef`, `sd`, `lower`, `upper`, `prob_positive`, and `left_out`: the
            columns that count as 0 because they are not in that level's subset. If that is all of
            them, the row is NaN; ``res.full.t_test`` leaves none out.
        """
        texts, weights = self._combinations(combinations)
        names, parts = np.array(self._view.matrix.names, object), []
        for tau, marks in self.selected.items():
            involved, inside = weights[:-1] != 0, marks.to_numpy()
            draws = self._view.draws[tau] @ weights[:-1] + weights[-1]
            part = describe(np.where(involved[inside].any(axis=0), draws, np.nan), alpha)
            part.insert(0, "name", texts)
            part.insert(0, "tau", tau)
            parts.append(
                part.assign(left_out=[tuple(names[each & ~inside]) for each in involved.T])
            )
        return pd.concat(parts, ignore_index=True)

    @strict
    def difference(
        self, low: float, high: float, combinations: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate how coefficients change from one level to another.

        This uses the full action, or the subset of `project`, since a term that is selected at
        only one of the levels would differ for that reason alone.

        Parameters
        ----------
        low, high : float
            Two fitted levels. The difference is the coefficient at `high` minus that at `low`.
        combinations : optional
            As in `t_test`; by default each column.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            `coef`, `sd`, `lower`, `upper` and `prob_positive` for each column or combination.
        """
        labels, weights = (
            list(self._view.matrix.names),
            np.eye(len(self._view.matrix.names) + 1)[:, :-1],
        )
        if combinations is not None:
            labels, weights = self._combinations(combinations)
        self._warn_if_unpaired()
        draws = self._difference(self._view.level(low), self._view.level(high), weights[:-1])
        return describe(draws, alpha).set_axis(labels)

    @strict
    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Ask of each term, and of all terms jointly, whether the effect differs across the levels.

        The measure is the largest standardised difference over all pairs of levels and the term's
        columns, under the same action as `difference`.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance of flagging any term if none differs.

        Returns
        -------
        DataFrame
            A row for each term, and last "(all terms)". `max_t` is that measure. `prob` is the
            posterior probability outside the simultaneous band that just reaches "no difference",
            and `prob_adjusted` that of a band over all terms. `differs` if that is below `alpha`.
        """
        alpha, matrix = fraction("alpha", alpha), self._view.matrix
        if len(self.taus) < 2:
            raise InputError(
                "Comparing levels needs two or more. Fit several, such as [0.1, 0.5, 0.9]."
            )
        self._warn_if_unpaired()
        places = [j for j in range(len(matrix.names)) if j != matrix.intercept]
        places = [j for j in places if self._view.columns is None or self._view.columns[j]]
        terms = np.array(matrix.terms, object)[places]
        spread = {term: np.zeros(len(self._view.posterior)) for term in [*terms, JOINT]}
        observed = dict.fromkeys(spread, 0.0)
        for low, high in itertools.combinations(self.taus, 2):
            change = self._difference(low, high, np.eye(len(matrix.names))[:, places])
            for term in spread:
                far, zero = largest_departure(change[:, (terms == term) | (term == JOINT)])
                spread[term], observed[term] = (
                    np.maximum(spread[term], far),
                    max(observed[term], zero),
                )
        table = pd.DataFrame({"max_t": pd.Series(observed)})
        table["prob"] = [np.mean(spread[term] >= observed[term]) for term in spread]
        table["prob_adjusted"] = [np.mean(spread[JOINT] >= observed[term]) for term in spread]
        return table.assign(differs=table["prob_adjusted"] < alpha)
