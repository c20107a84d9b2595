"""Plots of the coefficients, in the class that gathers all plots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis import intervals
from .._analysis.intervals import interval
from .._questions import frames
from .._questions.roles import averaging
from .._shared.arguments import names as as_names
from .._shared.arguments import strict
from .._shared.errors import InputError
from .._shared.numeric import Array
from . import canvas, forest, listed, roles
from .canvas import TAU
from .effect_plots import MOST_PANELS
from .labels import labels, picked
from .numbers import percent
from .selection_plots import MOST_TERMS, SelectionPlots

_PEER_STYLES = {"QuantReg": "C1x", "OLS": "C3--"}


class Plots(SelectionPlots):
    """The plots of a fit, as ``res.plot``. Each draws on `ax` if given, and returns the figure."""

    @strict
    def coefficients(
        self,
        terms: Any = None,
        *,
        alpha: float = 0.05,
        quantreg: bool = False,
        ols: bool = False,
        rename: Any = None,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot each coefficient against tau: the full action with its band, and the subset's.

        Where the subset drops a term's interactions, the band is of its effect averaged over them.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or columns; by default all but the intercept and curves. Of over 100, the 12
            foremost.
        alpha : float, default 0.05
            The probability outside the intervals.
        quantreg, ols : bool, default False
            Add statsmodels' QuantReg estimates, and least squares.
        rename : dict, optional
            New names for terms or columns.
        simultaneous : bool, default False
            Add the full action's band that holds at all the levels at once.
        ax : Axes or array of Axes, optional
            One for each column.

        Returns
        -------
        Figure
        """
        res, matrix = self._res, self._res.matrix
        places, taus, tidy = self._places(terms), sorted(res.taus), frames.tidy(res, alpha)
        # A column is averaged over its interactions if that makes it like the subset's somewhere.
        averagings, changed = zip(*(averaging(res, tau) for tau in taus), strict=True)
        is_averaged = np.any(changed, axis=0)[places]

        def drawn(k: int, coef: Array) -> Array:
            return np.where(is_averaged, coef @ averagings[k][:, places], coef[..., places])

        full = np.stack([drawn(k, res.full_draws[tau]) for k, tau in enumerate(taus)], axis=1)
        peers, titles = self._peers(taus, quantreg, ols), labels([res.design], tidy, rename)
        figure, axes = canvas.panels(len(places), ax)
        for k, (j, axis) in enumerate(zip(places, axes, strict=True)):
            axis.axhline(0, color="0.6", lw=0.6)
            lower, upper = interval(full[:, :, k], alpha, pooling=res.pooling)
            axis.fill_between(taus, lower, upper, color="C0", alpha=0.2, lw=0)
            canvas.across(
                axis, np.array(taus)[np.isinf(upper)], color="C0", lw=1, label="Unbounded"
            )
            axis.plot(
                taus,
                canvas.if_bounded(full[:, :, k].mean(axis=0), upper),
                color="C0",
                label=f"All terms, {percent(alpha)} band",
            )
            if simultaneous:
                low, high = intervals.simultaneous(full[:, :, [k]], alpha, res.pooling)
                axis.plot(taus, low, ":", color="C0", lw=1, label="Simultaneous band")
                axis.plot(taus, high, ":", color="C0", lw=1)
            rows = tidy[
                (tidy["name"] == matrix.names[j]) & tidy["selected"] & np.isfinite(tidy["sd"])
            ]
            if len(rows) and (res.columns is None or not res.columns.all() or len(taus) == 1):
                axis.vlines(rows["tau"], rows["lower"], rows["upper"], color="k", lw=1)
                axis.plot(rows["tau"], rows["coef"], "ko", ms=3.5, label="In the subset")
            for name, values in peers.items():
                own = [drawn(at, coef)[k] for at, coef in enumerate(values)]
                axis.plot(taus, own, _PEER_STYLES[name], lw=1, ms=5, label=name)
            axis.set(xlim=(-0.03, 1.03), xlabel=TAU)
            title = canvas.plain(titles[matrix.names[j]], 30)
            axis.set_title(title + "\n(average effect)" * bool(is_averaged[k]), fontsize="medium")
        canvas.shared_legend(figure, axes, ax is None)
        if terms is None and ax is None and listed.is_large(res):
            figure.suptitle(f"{len(places)} of {len(matrix.names):,} columns", fontsize="medium")
        return figure

    def _places(self, terms: Any) -> list[int]:
        """Return the named columns; by default all slopes, or of very many the foremost."""
        res, matrix = self._res, self._res.matrix
        places = [int(j) for j in np.flatnonzero(~matrix.curved) if j != matrix.intercept] or [0]
        if terms is None and listed.is_large(res):
            places = listed.foremost(res, MOST_PANELS)
        elif terms is not None:
            places = [
                j for name in as_names("terms", terms) for j in matrix.columns_of(name, "terms")
            ]
        if matrix.curved[places].any():
            raise InputError("A curve has no one coefficient. Use res.plot.curves().")
        return places

    @strict
    def roles(
        self, terms: Any = None, *, alpha: float = 0.05, rename: Any = None, ax: Any = None
    ) -> Any:
        """Plot each term's effect against tau, under its role and with its selection.

        The effect is that with all terms, averaged over the term's interactions. A shift is a level
        line, a change of spread a rising or falling one, and a change of shape a bent one. A
        curve's role stands over the panel of its line.

        Parameters
        ----------
        terms, alpha, rename, ax
            As in `coefficients`.

        Returns
        -------
        Figure
        """
        matrix = self._res.matrix
        names = pd.DataFrame({"name": matrix.names, "term": matrix.terms})
        titles = labels([self._res.design], names, rename)
        return roles.plot(self._res, self._places(terms), titles, alpha, ax)

    @strict
    def forest(
        self,
        keep: Any = None,
        drop: Any = None,
        *,
        along: str | None = None,
        alpha: float = 0.05,
        rename: Any = None,
        readable: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot the coefficients and their intervals down the side, with a colour for each tau.

        Parameters
        ----------
        keep, drop, rename, readable
            As in `BayesQuantRegResults.table`. By default all columns but the intercept and curves
            are drawn; of over 100, the 30 foremost.
        along : str, optional
            A factor whose levels run along x in their order, as in an event study. Its baseline is
            drawn at 0. If several terms have it, `keep` names one.
        alpha : float, default 0.05
            The probability outside the intervals.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        res, matrix, tidy = self._res, self._res.matrix, frames.tidy(self._res, alpha)
        names, curved = picked(tidy, keep, drop), set(np.array(matrix.names)[matrix.curved])
        if keep is not None and curved.intersection(names):
            raise InputError("A curve has no one coefficient. Use res.plot.curves().")
        if along is not None:
            return forest.along_x(res, tidy[tidy["name"].isin(names)], along, alpha, ax)
        if keep is None:
            places = (
                listed.foremost(res, MOST_TERMS)
                if listed.is_large(res)
                else range(len(matrix.names))
            )
            usual = {matrix.names[j] for j in places if j != matrix.intercept} - curved
            names = [name for name in names if name in usual] or names[:1]
        label = labels([res.design], tidy, rename, readable)
        shown = {name: label[name] for name in names}
        return forest.down_the_side(res, tidy[tidy["name"].isin(names)], shown, alpha, ax)

    def _peers(self, taus: list[float], quantreg: bool, ols: bool) -> dict[str, Array]:
        """Return the classical estimates, fitted on standardised data as QuantReg needs."""
        design, basis, found = self._res.design, self._res.analysis.basis, {}
        if (quantreg or ols) and not basis.full_rank:
            raise InputError(
                "QuantReg and OLS need more rows than columns. Leave the overlays out."
            )
        if (quantreg or ols) and design.response.bounds:
            raise InputError(
                "QuantReg and OLS would take limits for values. Leave the overlays out."
            )
        x, w = (design.matrix.x - basis.centre) / basis.spread, design.weights
        y, offsets = design.response.recorded(), self._res.offsets
        if offsets.effects:  # they have no group effects, so they get ours
            tau = min(taus, key=lambda each: abs(each - 0.5))
            y = y - offsets.for_checks(tau, self._res.shrunk.full_lines[tau])
        unit = y.std()
        if quantreg:
            from statsmodels.regression.quantile_regression import QuantReg

            model = QuantReg(y * w / unit, x * w[:, None])
            found["QuantReg"] = np.array(
                [model.fit(q=tau, max_iter=5000).params * unit for tau in taus]
            )
        if ols:
            fit = np.linalg.lstsq(x * np.sqrt(w)[:, None], y * np.sqrt(w), rcond=None)[0]
            found["OLS"] = np.tile(fit, (len(taus), 1))
        for coef in found.values():
            coef /= basis.spread
            if basis.intercept is not None:
                coef[:, basis.intercept] -= coef @ basis.centre / basis.spread[basis.intercept]
        return found
