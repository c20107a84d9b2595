"""Predictions, their intervals, and their quality on new data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis.intervals import interval
from .._design import columns, newdata, replay
from .._shared.arguments import flag, fraction, strict
from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array, check_loss, row_blocks
from .estimates import Estimates
from .new_groups import with_effects


class Predictions(Estimates):
    """Estimates that can predict."""

    def _rows(self, new: Any) -> newdata.NewRows:
        if empty := [tau for tau in self.taus if self._view.marks(tau) is None]:
            warn(
                f"No subset is acceptable at tau = {listing(empty)}, so the predictions there are "
                "NaN. res.full predicts with all terms."
            )
        return newdata.covariates(self._view.design, new, self._view.subsets)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted quantiles of each input row, by tau; NaN in rows that were dropped."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The response minus the fitted quantiles, by tau; NaN in rows that were dropped."""
        design, fitted = self._view.design, self.predict()
        residuals = design.response.residuals(fitted.to_numpy()[design.used].T)
        return pd.DataFrame(design.expand(residuals.T), fitted.index, fitted.columns)

    @strict
    def predict(self, new: Any = None, *, sort: bool = False) -> pd.DataFrame:
        """Predict conditional quantiles.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            The covariates, in the form that the model was given; by default its own rows.
        sort : bool, default False
            Sort each row's quantiles, so that they never cross.

        Returns
        -------
        DataFrame
            A row for each row of `new`, under its index, and a column for each tau. Each level
            needs its own terms' variables alone, and is NaN where one of those is missing. A known
            group's effect is added. A new group is taken for a typical one under random effects,
            and is an error under fixed effects.
        """
        rows, view = self._rows(new), self._view
        values = np.column_stack([rows.within(view.marks(t)) @ view.lines[t] for t in self.taus])
        if view.offsets.effects:
            codes = view.offsets.codes(new)
            for k, tau in enumerate(self.taus):
                values[:, k] += view.offsets.by_row(codes, tau, view.lines[tau])
        if flag("sort", sort):
            order = np.argsort(self.taus)
            ordered = values[:, order]
            rising = np.sort(ordered, axis=1)  # a NaN keeps its place
            ordered[~np.isnan(ordered)] = rising[~np.isnan(rising)]
            values[:, order] = ordered
        return self._view.frame(list(values.T), rows.index)

    @strict
    def predict_bands(self, new: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return credible intervals of the predicted quantiles.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            A row for each row of `new`, and columns (tau, "lower" or "upper"). For a new group
            they also span the spread of the random effects.
        """
        rows, view = self._rows(new), self._view
        codes = view.offsets.codes(new) if view.offsets.effects else None
        ends = np.empty((len(self.taus), len(rows.x), 2))
        for k, (tau, draws) in enumerate(view.draws.items()):
            x = rows.within(view.marks(tau))
            for part in row_blocks(len(x), len(draws), 1 << 21):
                quantiles = draws @ x[part].T
                if codes is not None:
                    quantiles += view.offsets.draws(codes[:, part], tau, draws, vary=True)
                ends[k, part] = interval(quantiles, alpha).T
        return view.ends(list(ends), rows.index)

    @strict
    def prediction_interval(self, new: Any = None, coverage: float = 0.9) -> pd.DataFrame:
        """Return intervals for new responses, between two fitted quantiles.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`.
        coverage : float, default 0.9
            The share of responses to cover. The levels (1 - coverage) / 2 and (1 + coverage) / 2
            must have been fitted. Where their lines cross, the ends are swapped.

        Returns
        -------
        DataFrame
            `lower` and `upper` for each row of `new`. With group effects they also allow for the
            doubt about the row's effects, which for a new group is their whole spread.
        """
        tail = (1 - fraction("coverage", coverage)) / 2
        ends = [self._view.level(tail), self._view.level(1 - tail)]
        values = self.predict(new)[ends]
        found, view = np.sort(values.to_numpy(), axis=1), self._view
        found[np.isnan(found).any(axis=1)] = np.nan
        if view.offsets.effects:
            codes = view.offsets.codes(new)
            sds = [view.offsets.doubt(codes, on_scale=each) for each in (False, True)]
            found = with_effects(found, tail, view.posterior.location_scale().noise, *sds)
        return pd.DataFrame(found, values.index, ["lower", "upper"])

    @strict
    def evaluate(self, new: Any, y: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Score the predictions on held-out data.

        Parameters
        ----------
        new : DataFrame, dict or array
            As in `predict`.
        y : array, optional
            The responses; by default the formula finds them in `new`.
        weights : str or array, optional
            Frequency weights of the new rows, or the name of their column.

        Returns
        -------
        DataFrame
            For each tau, the mean `check_loss`, the `coverage` (the share of responses at or under
            the line), and `nobs`, the number of rows that every level can predict.
        """
        frame = self.predict(new)
        predicted = frame.to_numpy()
        y = newdata.response(self._view.design, new) if y is None else y
        if isinstance(weights, str):
            table = columns.as_frame(new, "new")
            replay.require_columns([weights], table)
            weights = table[weights].to_numpy()
        labelled = frame.index if isinstance(new, pd.DataFrame) else None
        y = _vector("y", y, len(frame), labelled)
        w = _vector("weights", weights, len(frame), labelled)
        decided = [self._view.marks(tau) is not None for tau in self.taus]
        complete = ~np.isnan(predicted[:, decided]).any(axis=1) & ~np.isnan(y + w) & any(decided)
        if not (w[complete] > 0).any() or (w < 0).any():
            raise InputError(
                "evaluate() needs complete rows with positive weights, and no negative ones."
            )
        residuals, w = (y[:, None] - predicted)[complete].T, w[complete]
        scores = {
            "check_loss": [
                check_loss(r, tau, w) for r, tau in zip(residuals, self.taus, strict=True)
            ],
            "coverage": np.average(np.where(np.isnan(residuals), np.nan, residuals <= 0), 1, w),
            "nobs": len(w),
        }
        return pd.DataFrame(scores, self._view.index)

    def noncrossing(self, new: Any = None) -> pd.Series:
        """Return the paper's non-crossing rate: the share of rows with two lines in order.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`.

        Returns
        -------
        Series
            A rate for each pair of neighbouring levels.
        """
        if len(self.taus) < 2:
            raise InputError(
                "Crossing needs two levels or more. Fit several, such as [0.1, 0.5, 0.9]."
            )
        taus = sorted(self.taus)
        gaps = self.predict(new)[taus].diff(axis=1).iloc[:, 1:]
        rates = (gaps > 0).astype(float).where(gaps.notna()).mean().to_numpy()
        pairs = pd.MultiIndex.from_arrays([taus[:-1], taus[1:]], names=["lower", "upper"])
        return pd.Series(rates, pairs, name="noncrossing")


def _vector(name: str, values: Any, rows: int, index: pd.Index | None) -> Array:
    values = values if index is None else columns.aligned(values, index, name)
    vector = np.ones(rows) if values is None else columns.numbers(values, name).ravel()
    if len(vector) != rows:
        raise InputError(
            f"{name} must have a value for each of the {rows} rows; got {len(vector)}."
        )
    return vector
