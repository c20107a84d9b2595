"""Predictions, their intervals, and their quality on new data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis.intervals import interval
from .._design import columns
from .._design.new_rows import newdata, replay
from .._design.response.bounds import BLIND, Bounds, CheckLoss
from .._shared.arguments import as_seed, flag, fraction, strict
from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array, row_blocks
from . import frames, standing
from .estimates import Estimates
from .instruments import refuse_if_structural


def held_out_scores(bounds: Bounds, weights: Array, line: Array, tau: float) -> dict[str, float]:
    """Return a line's mean check loss, and the share of the responses under it."""
    unknown = {"check_loss": np.nan, "coverage": np.nan}
    if np.isnan(line).any():
        return unknown
    residuals = bounds.less(line).completed(weights)
    if bounds.beyond(line, residuals, weights) >= 1 - BLIND:
        return unknown
    share = np.average(residuals <= 0, weights=weights)
    return {"check_loss": CheckLoss(bounds, weights)(line, tau), "coverage": share}


class Predictions(Estimates):
    """Estimates that can predict."""

    def _rows(self, new: Any) -> newdata.NewRows:
        shown = (tau for tau in self.taus if tau not in self._fit.withheld)
        if empty := [tau for tau in shown if self._fit.marks(tau) is None]:
            warn(
                f"No subset is acceptable at tau = {listing(empty)}, so the predictions there are "
                "NaN. res.full predicts with all terms."
            )
        return newdata.covariates(self._fit.design, new, self._fit.subsets)

    @property
    def shrunk_params(self) -> pd.DataFrame:
        """The coefficients of the lines that predict, by column and tau.

        They are `params`, except in ``res.full`` and `project` with under 10 rows for each column.
        Where `params` are debiased, the noise of all of them would add up in a prediction.
        """
        return frames.params(self._fit.shrunk)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted quantiles of each input row, by tau; NaN in rows that were dropped."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame:
        """The response minus the fitted quantiles, by tau; NaN in rows that were dropped.

        A censored response counts as the median of its fitted distribution between its ends.
        Draws of a few levels have no such median, and give NaN.
        """
        return -self.predict().sub(self._fit.design.expand(standing.responses(self._fit)), axis=0)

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
            group's effects are added. A new group is taken for a typical one under random effects,
            and is an error under fixed effects.
        """
        rows, fit = self._rows(new), self._fit.shrunk
        values = np.column_stack([rows.within(fit.marks(t)) @ fit.lines[t] for t in self.taus])
        if fit.offsets.effects:
            z = fit.offsets.z(fit.offsets.codes(new), rows.x)
            for k, tau in enumerate(self.taus):
                values[:, k] += fit.offsets.by_row(z, tau, fit.lines[tau])
        if flag("sort", sort):
            order = np.argsort(self.taus)
            ordered = values[:, order]
            rising = np.sort(ordered, axis=1)  # a NaN keeps its place
            ordered[~np.isnan(ordered)] = rising[~np.isnan(rising)]
            values[:, order] = ordered
        return self._fit.frame(list(values.T), rows.index)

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
        rows, fit = self._rows(new), self._fit.shrunk
        z, every = None, np.arange(len(fit.posterior))
        if fit.offsets.effects:
            z = fit.offsets.z(fit.offsets.codes(new), rows.x)
            shocks = fit.offsets.even_shocks(len(every))
        bounds = np.empty((len(self.taus), len(rows.x), 2))
        for k, (tau, draws) in enumerate(fit.draws.items()):
            x = rows.within(fit.marks(tau))
            for part in row_blocks(len(x), len(draws), 1 << 21):
                quantiles = draws @ x[part].T
                if z is not None:
                    quantiles += fit.offsets.draws(
                        [each[part] for each in z], tau, draws, every, shocks
                    )
                bounds[k, part] = interval(quantiles, alpha, pooling=fit.pooling).T
        return fit.bounds(list(bounds), rows.index)

    @strict
    def prediction_interval(self, new: Any = None, coverage: float = 0.9) -> pd.DataFrame:
        """Return intervals for new responses.

        They allow for the doubt about the lines, for what any terms left out would add, and
        for the doubt about a row's group effects, which for a new group is their whole spread.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`. Like `cdf`, the intervals use all terms, or those of `project`.
        coverage : float, default 0.9
            The share of responses to cover. Draws that were made for a few levels must have
            (1 - coverage) / 2 and (1 + coverage) / 2 among the fitted ones.

        Returns
        -------
        DataFrame
            `lower` and `upper` for each row of `new`.
        """
        tail, fit = (1 - fraction("coverage", coverage)) / 2, self._fit
        if fit.posterior.taus:
            fit.level(tail), fit.level(1 - tail)
        return standing.prediction_interval(fit, new, tail)

    @strict
    def cdf(self, new: Any = None, y: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Say where each response stands among those of rows like its own.

        This uses all terms, or those of `project`.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`.
        y : float or array, optional
            One value for all rows or one for each, on the scale of the formula's response. By
            default the rows' own responses.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            For each row `prob`, the chance of a response at most y, with `lower` and `upper`, and
            its normal score `z`. So 100 * prob is the centile, and 1 - prob the chance of more.
            For a censored response, `prob` is half way between those of its ends, and the interval
            spans both.

        Examples
        --------
        >>> import bqrss
        >>> res = bqrss.quantreg("foodexp ~ income", bqrss.datasets.load("engel")).fit(0.5, seed=1)
        >>> bool(res.cdf({"income": [500, 2000]}, y=600)["prob"].is_monotonic_decreasing)
        True
        """
        return standing.cdf(self._fit, new, y, fraction("alpha", alpha))

    @strict
    def simulate(
        self, new: Any = None, size: int = 1, *, seed: int | np.random.Generator | None = None
    ) -> pd.DataFrame:
        """Draw new responses from the posterior predictive distribution.

        This uses all terms, or those of `project`. A column shares one posterior error, and
        a group its effect. The rows are otherwise independent, also within clusters. The
        responses keep to the data's tied values, and to any lattice such as the whole numbers.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            As in `predict`.
        size : int, default 1
            The number of responses for each row.
        seed : int or Generator, optional
            The same seed gives the same responses.

        Returns
        -------
        DataFrame
            A row for each row of `new`, and `size` columns.
        """
        rng = np.random.default_rng(as_seed(seed))
        return standing.simulate(self._fit, new, size, rng)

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
            the line), and `nobs`, the number of rows that every level can predict. Censored
            responses and their predictions are cut off where a quarter of the new rows are still
            followed, and weights make up for those lost before that. `coverage` is then Kaplan and
            Meier's estimate. Both are NaN if the line lies beyond nearly all follow-up. In the
            loss, a response in a bracket counts as uniform within it.
        """
        refuse_if_structural(self._fit.design, "evaluate()")
        frame = self.predict(new)
        predicted = frame.to_numpy()
        bounds = newdata.responses(self._fit.design, new, y, frame.index)
        if isinstance(weights, str):
            table = columns.as_frame(new, "new")
            replay.require_columns([weights], table)
            weights = table[weights].to_numpy()
        labelled = frame.index if isinstance(new, pd.DataFrame) else None
        w = newdata.vector("weights", weights, len(frame), labelled)
        decided = [self._fit.marks(tau) is not None for tau in self.taus]
        if len(self._fit.withheld) == len(self.taus):
            raise InputError("evaluate() has no line to score, since every quantile is withheld.")
        complete = ~np.isnan(predicted[:, decided]).any(axis=1) & ~np.isnan(w) & any(decided)
        complete &= ~np.isnan(bounds.lower)
        if not (w[complete] > 0).any() or (w < 0).any():
            raise InputError(
                "evaluate() needs complete rows with positive weights, and no negative ones."
            )
        lines = zip(predicted[complete].T, self.taus, strict=True)
        scores = [held_out_scores(bounds[complete], w[complete], line, tau) for line, tau in lines]
        return pd.DataFrame(scores, self._fit.index).assign(nobs=int(complete.sum()))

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
