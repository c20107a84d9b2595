"""Plots of the fitted quantiles against one variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.intervals import bands
from .._design.sampling.groups import Factor
from .._questions import standing
from .._questions.curves import DataVariables, Transect
from .._questions.group_effects import own_lines
from .._questions.nonlinear import AdditiveAction
from .._shared.arguments import fraction, levels, strict
from .._shared.arguments import names as as_names
from .._shared.errors import InputError
from .._shared.numeric import Array
from . import canvas, describe
from .canvas import TAU
from .model_plots import ModelPlots
from .numbers import percent

_CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_MOST_POINTS, _MOST_PANELS, _MOST_GROUPS = 5000, 25, 200


class CurvePlots(ModelPlots):
    """Plots of the quantiles along a variable, with the others held at typical values."""

    def _data_under(self, axis: Any, x: str, path: Transect) -> None:
        """Draw the data of a path, and label the axes."""
        response = self._res.design.response
        shown = np.isin(path.rows, response.even_rows(_MOST_POINTS))
        places, bounds = path.observed[shown], response.known[path.rows[shown]]
        style = {"color": "0.6", "rasterized": True}
        axis.plot(places[bounds.seen], bounds.lower[bounds.seen], ".", ms=3, **style)
        for rows, marker in ((np.isinf(bounds.upper), "^"), (np.isinf(bounds.lower), "v")):
            if rows.any():  # the value lies where the mark points
                axis.plot(
                    places[rows], bounds.marks[rows], marker, ms=3.5, mfc="none", mew=0.5, **style
                )
        if (rows := bounds.closed & ~bounds.seen).any():
            axis.vlines(places[rows], bounds.lower[rows], bounds.upper[rows], lw=0.4, **style)
        axis.set(
            xlabel=canvas.plain(x, 34), ylabel=canvas.plain(describe.outcome(self._res.design), 34)
        )

    def _held(self, variables: DataVariables, shown: int) -> str:
        """Return what a title must say, if a panel shows so many of the variables."""
        others = len(variables.frame.columns) > shown
        if self._res.design.groups:
            return f"Within a typical group{', other variables at typical values' * others}"
        return "Other variables at typical values" if others else ""

    @strict
    def lines(self, x: str, *, by: Any = None, ax: Any = None) -> Any:
        """Plot the fitted quantiles over the data, against one variable.

        Other variables are held at their medians, and factors at their most common level.

        Parameters
        ----------
        x : str
            A numeric column of the data that the model uses.
        by : str or list of str, optional
            The groups of a group term: each quantile then has a panel with their own lines, of
            at most 200 groups. Or variables of the model, whose values get a panel each.
        ax : Axes or array of Axes, optional
            One for each panel.

        Returns
        -------
        Figure
        """
        res, variables = self._res, DataVariables(self._res.design)
        variables.check(x, numeric=True)
        names = [] if by is None else list(as_names("by", by))
        if factor := _named_groups(res.design.groups, names):
            return self._group_lines(x, variables.along(x, {}), factor, ax)
        for name in names:
            variables.check(name, numeric=False)
        cells = variables.cells(names)
        figure, axes = _panels(len(cells), ax, (3.9, 3.1) if names else (6.8, 4.2))
        for cell, axis in zip(cells, axes, strict=True):
            path = variables.along(x, cell)
            self._data_under(axis, x, path)
            for tau, colour in reversed(canvas.level_colours(res.taus).items()):
                line = path.x @ res.shrunk.lines[tau]
                axis.plot(path.values, line, color=colour, label=f"{TAU} = {tau:g}")
            axis.set_title(canvas.title(cell) or self._held(variables, 1), fontsize="medium")
        if names:
            canvas.shared_legend(figure, axes, ax is None)
        else:
            axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure

    def _group_lines(self, x: str, path: Transect, factor: Factor, ax: Any) -> Any:
        """Draw each quantile's line for a typical group, over those of the groups themselves."""
        res, colours = self._res, canvas.level_colours(self._res.taus)
        shown = np.linspace(0, len(factor) - 1, min(len(factor), _MOST_GROUPS)).astype(np.int64)
        values, by_level = own_lines(res, x, factor, shown)
        figure, axes = _panels(len(res.taus), ax, (3.6, 3.3))
        some = "Each group" if len(shown) == len(factor) else f"{len(shown)} groups"
        for tau, own, axis in zip(res.taus, by_level, axes, strict=True):
            self._data_under(axis, x, path)
            axis.plot(values.T, own.T, color=colours[tau], lw=0.8, alpha=0.6)
            axis.plot(path.values, path.x @ res.shrunk.lines[tau], color="k", lw=2.2)
            axis.set_title(f"{TAU} = {tau:g}", fontsize="medium")
            if ax is None and axis is not axes[0]:
                axis.sharey(axes[0])
                axis.autoscale()
        if ax is None:
            title = f"{some} of {factor.name}, and a typical one in black"
            figure.suptitle(canvas.plain(title), fontsize="medium")
        return figure

    @strict
    def curves(self, variable: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the fitted quantiles and their bands against each variable that has a curve.

        Other variables are held at their medians, and factors at their most common level. With
        ``by=``, each level has a panel. A quantile whose subset lacks the curve is dashed.

        Parameters
        ----------
        variable : str or list of str, optional
            Numeric columns of the data. By default those whose curve some level selects; if there
            are none, all that are inside an ``s()``.
        alpha : float, default 0.05
            The probability outside the band at each point.
        ax : Axes or array of Axes, optional
            One for each panel.

        Returns
        -------
        Figure
        """
        res, variables, alpha = self._res, DataVariables(self._res.design), fraction("alpha", alpha)
        names = variables.curved(res.subsets.max(axis=0)) or variables.curved(res.matrix.curved)
        names = names if variable is None else list(as_names("variable", variable))
        if not names:
            raise InputError("The formula has no s(). Add one, or use res.plot.lines('x').")
        for name in names:
            variables.check(name, numeric=name not in variables.curved(res.matrix.curved))
        panels = [(x, cell) for x in names for cell in variables.cells(variables.partners(x))]
        figure, axes = _panels(len(panels), ax, (3.9, 3.1))
        colours = canvas.level_colours(res.taus)
        for (name, cell), axis in zip(panels, axes, strict=True):
            path = variables.along(name, cell)
            for tau, subset in sorted(zip(res.taus, res.subsets, strict=True)):
                bounds = bands(path.x, res.draws[tau], alpha, res.pooling).T
                style = "-" if name in variables.curved(subset) else "--"
                axis.fill_between(path.values, *bounds, color=colours[tau], alpha=0.22, lw=0)
                axis.plot(path.values, path.x @ res.lines[tau], style, color=colours[tau])
            _rug(axis, path.observed)
            axis.set(
                xlabel=canvas.plain(path.label, 34),
                ylabel=canvas.plain(describe.outcome(res.design), 34),
            )
            axis.set_title(canvas.title(cell), fontsize="medium")
        for tau, colour in colours.items():
            axes[0].plot([], [], color=colour, label=f"{TAU} = {tau:g}")
        if any(name not in variables.curved(subset) for name in names for subset in res.subsets):
            axes[0].plot([], [], "k--", label="No curve selected")
        canvas.shared_legend(figure, axes, ax is None)
        if ax is None:
            held = self._held(variables, 1 + min(len(cell) for _, cell in panels))
            figure.suptitle(f"{percent(alpha)} bands. {held}".rstrip(". "), fontsize="medium")
        return figure

    @strict
    def centiles(self, x: str, tau: Any = _CENTILES, *, by: Any = None, ax: Any = None) -> Any:
        """Draw a centile chart over the data, as for growth.

        As in `BayesQuantRegResults.cdf`, the centiles use all terms or those of `project`, need
        not have been fitted, and never cross. Other variables are held at typical values.

        Parameters
        ----------
        x : str
            A numeric column of the data that the model uses.
        tau : list of float, default 0.03, 0.1, 0.25, 0.5, 0.75, 0.9 and 0.97
            The levels to draw.
        by : str or list of str, optional
            Variables whose values get a panel each; by default those of ``s(x, by=...)``.
        ax : Axes or array of Axes, optional
            One for each panel.

        Returns
        -------
        Figure
        """
        variables, taus = DataVariables(self._res.design), sorted(levels(tau))
        variables.check(x, numeric=True)
        factors = variables.partners(x) if by is None else list(as_names("by", by))
        for name in factors:
            variables.check(name, numeric=False)
        cells = variables.cells(factors)
        paths = [variables.along(x, cell) for cell in cells[:_MOST_PANELS]]
        found = [standing.centiles(self._res, path.x, taus) for path in paths]
        figure, axes = _panels(len(cells), ax, (6.4, 4.4) if len(cells) == 1 else (4.4, 3.8))
        for cell, path, centiles, axis in zip(cells, paths, found, axes, strict=True):
            self._data_under(axis, x, path)
            axis.set_ymargin(0.1)  # room for the labels
            for level, centile in zip(taus, centiles, strict=True):
                axis.plot(path.values, centile, color="C0", lw=2 if level == 0.5 else 1)
            axis.set_title(canvas.title(cell), fontsize="medium")
            if ax is None and axis is not axes[0]:
                axis.sharey(axes[0])
                axis.autoscale()
        for path, centiles, axis in zip(paths, found, axes, strict=True):
            _label_ends(axis, path.values[-1], centiles[:, -1], [f"{100 * t:g}" for t in taus])
        if ax is None and (held := self._held(variables, 1 + len(factors))):
            figure.suptitle(held, fontsize="medium")
        return figure

    @strict
    def additive(self, tau: float, *, df: int = 6, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the curves of the additive action, with their bands.

        Parameters
        ----------
        tau : float
            One of the fitted levels.
        df : int, default 6
            The degrees of freedom of each curve.
        alpha : float, default 0.05
            The probability outside the bands.
        ax : Axes or array of Axes, optional
            One for each curve.

        Returns
        -------
        Figure
        """
        action = AdditiveAction(self._res, self._res.level(tau), df)
        figure, axes = canvas.panels(len(action.curves), ax)
        for name, axis in zip(action.curves, axes, strict=True):
            curve = action.curve(name, alpha, points=200)
            axis.fill_between(curve.index, curve["lower"], curve["upper"], alpha=0.2, lw=0)
            axis.plot(curve.index, curve["effect"])
            axis.set(xlabel=canvas.plain(name, 34), ylabel=f"Effect at {TAU} = {action.tau:g}")
        return figure


def _named_groups(factors: Sequence[Factor], names: list[str]) -> Factor | None:
    """Return the factor that these names stand for, if any. A nested one may go by its last."""
    for factor in sorted(factors, key=lambda each: each.levels.shape[1]):
        if names in ([factor.name], list(factor.levels), list(factor.levels)[-1:]):
            return factor
    if mixed := [factor.name for factor in factors if factor.name in names]:
        raise InputError(f"by= takes either groups or variables. Give by={mixed[0]!r} alone.")
    return None


def _panels(count: int, ax: Any, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    if count > _MOST_PANELS:
        raise InputError(
            f"This plot would have {count} panels, and the limit is {_MOST_PANELS}. Name fewer "
            "variables, or use res.predict_bands(new) for the rows that you want."
        )
    return canvas.panels(count, ax, size)


def _rug(axis: Any, values: Array) -> None:
    """Mark where the data are."""
    marks = np.unique(np.quantile(values, np.linspace(0, 1, 300), method="nearest"))
    place = axis.get_xaxis_transform()
    axis.plot(marks, np.zeros(len(marks)), "|", color="0.4", ms=8, mew=0.5, transform=place)


def _label_ends(axis: Any, x: float, heights: Array, labels: list[str]) -> None:
    """Label rising lines at their right ends, with the labels moved apart where lines crowd."""
    least = 0.04 * np.ptp(axis.get_ylim()) * np.arange(len(heights))
    places = np.maximum.accumulate(heights - least) + least
    places -= np.mean(places - heights)
    for place, label in zip(places, labels, strict=True):
        axis.annotate(
            label,
            (x, place),
            (3, 0),
            textcoords="offset points",
            va="center",
            color="C0",
            fontsize="small",
            annotation_clip=False,
        )
