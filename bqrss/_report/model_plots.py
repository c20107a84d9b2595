"""Plots that check the Bayesian model (supplement F.2) and its chains."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._analysis.intervals import interval
from .._posterior.sources import LocationScale
from .._questions import survival
from .._questions.curves import DataVariables
from .._shared.arguments import names as as_names
from .._shared.arguments import strict
from .._shared.errors import InputError, nearest
from .._shared.numeric import Array, row_blocks
from . import canvas, describe
from .numbers import percent

_MOST_GROUPS = 10


class ModelPlots:
    """Plots of the model behind a fit."""

    def __init__(self, res: Fit) -> None:
        self._res = res

    def _location_scale(self) -> LocationScale:
        return self._res.posterior.location_scale("This plot", "res.calibration checks those.")

    @strict
    def qq(self, *, ax: Any = None) -> Any:
        """Plot each response's level in its predictive distribution against the uniform.

        This checks the location-scale model, before any discrepancy is added. A censored response
        gets a level at random between those of its ends.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        source, design = self._location_scale(), self._res.design
        rows, rng = design.response.even_rows(5000), np.random.default_rng(0)

        def levels(part: Array) -> Array:
            location, scale = self._res.posterior.location_and_scale(part)
            errors = design.response.known[part].less(location).over(scale)
            bounds = errors.map(lambda end: source.noise.cdf(end).mean(axis=0))
            return bounds.lower + rng.random(len(part)) * (bounds.upper - bounds.lower)

        found = np.concatenate(
            [levels(rows[part]) for part in row_blocks(len(rows), len(source), 1 << 21)]
        )
        order = np.argsort(found)
        w = design.weights[rows][order]
        figure, axis = canvas.single(ax, (4.2, 4.2))
        axis.plot([0, 1], [0, 1], color="0.5", lw=0.8)
        axis.plot((np.cumsum(w) - w / 2) / w.sum(), found[order], ".", ms=2, rasterized=True)
        axis.set(
            xlabel="Uniform quantile", ylabel="Predictive level of the response", aspect="equal"
        )
        return figure

    @strict
    def survival(self, by: str | None = None, *, ax: Any = None) -> Any:
        """Plot the fitted share of the rows above each value, beside Kaplan and Meier's estimate.

        The fitted curve is the mean of the rows' own, with all terms or those of `project`. For
        other censoring than on the right, the steps are Turnbull's. A response such as
        ``np.log(days)`` is shown in days.

        Parameters
        ----------
        by : str, optional
            A variable of the model with a few values, each of which gets its own curves.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        res, variables = self._res, DataVariables(self._res.design)
        groups = {"Fitted": np.ones(res.design.nobs, bool)}
        if by is not None:
            variables.check(by, numeric=False)
            cells = variables.cells([by])
            if len(cells) > _MOST_GROUPS:
                raise InputError(
                    f"by= takes up to {_MOST_GROUPS} values, and {by} has {len(cells)}."
                )
            groups = {canvas.title(cell): variables.inside(cell) for cell in cells}
        curves = [(survival.fitted(res, g), survival.observed(res, g)) for g in groups.values()]
        name = describe.outcome(res.design)
        logged = re.fullmatch(r"np\.log\(([^()]*)\)", name)
        shown = np.exp if logged else np.asarray
        figure, axis = canvas.single(ax)
        for k, (label, (fitted, observed)) in enumerate(zip(groups, curves, strict=True)):
            axis.plot(shown(fitted.values), fitted.shares, color=f"C{k}", lw=2, label=label)
            axis.step(shown(observed.values), observed.shares, where="post", color=f"C{k}", lw=0.8)
        on_the_right = (res.design.response.known.lower == res.design.response.recorded()).all()
        axis.plot([], [], color="0.3", lw=0.8, label="Kaplan-Meier" if on_the_right else "Turnbull")
        axis.set(
            xlabel=canvas.plain(logged[1] if logged else name), ylabel="Share above", ylim=(0, 1.02)
        )
        axis.legend(frameon=False)
        return figure

    @strict
    def h_evidence(self, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the rows' scales in order, against the one scale that they would share.

        Intervals that miss that line are evidence of heteroscedasticity. The shared scale is the
        root mean square of the rows' scales in each draw.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside the intervals.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        source, design = self._location_scale(), self._res.design
        rows = design.response.even_rows(2000)
        scales = self._res.posterior.location_and_scale(rows)[1]
        scales = np.broadcast_to(scales, (len(source), len(rows)))
        shared = np.sqrt(np.average(scales**2, axis=1, weights=design.weights[rows]))
        scales = scales[:, np.argsort(scales.mean(axis=0))]
        place = np.linspace(0, 100, len(rows))
        figure, axis = canvas.single(ax)
        axis.vlines(
            place,
            *interval(scales, alpha),
            color="#aecde3",
            lw=1,
            rasterized=True,
            label=f"{percent(alpha)} interval",
        )
        axis.plot(place, scales.mean(axis=0), color="C0", label="Posterior mean")
        axis.axhspan(*interval(shared, alpha), color="C3", alpha=0.15, lw=0, zorder=3)
        axis.axhline(shared.mean(), color="C3", ls="--", lw=1, label="One scale for all rows")
        axis.set(xlabel="Rows in order of scale (percentile)", ylabel="Scale")
        if scales[:, -1].mean() > 10 * scales[:, 0].mean():
            axis.set_yscale("log")
        axis.legend(frameon=False, loc="upper left")
        return figure

    @strict
    def trace(self, parameters: Any = None, *, ax: Any = None) -> Any:
        """Plot the chains.

        Parameters
        ----------
        parameters : str or list of str, optional
            Rows of ``res.diagnostics.table``; by default the six with the smallest ESS.
        ax : Axes or array of Axes, optional
            One for each parameter.

        Returns
        -------
        Figure
        """
        trace, table = self._res.posterior.traced, self._res.diagnostics.table
        names = (
            table.sort_values("ess").index[:6]
            if parameters is None
            else as_names("parameters", parameters)
        )
        for name in names:
            if name not in trace.names:
                raise InputError(f"There is no parameter {name!r}. {nearest(name, trace.names)}")
        figure, axes = canvas.panels(len(names), ax, (3.6, 2.3))
        for name, axis in zip(names, axes, strict=True):
            axis.plot(trace.by_chain[trace.names.index(name)].T, lw=0.4, alpha=0.8)
            state = f"R-hat {table.loc[name, 'rhat']:.3f}, ESS {table.loc[name, 'ess']:.0f}"
            axis.set_title(f"{canvas.plain(name, 36)}\n{state}", fontsize="medium")
            axis.set_xlabel("Draw")
        return figure
