"""Plots of the variable importance, and of the loss against a subset's size."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._decision.actions import loss_increase, shortfalls
from .._shared.arguments import fraction, strict
from . import canvas, listed
from .canvas import TAU
from .effect_plots import EffectPlots

MOST_TERMS = 30  # the most that are drawn of a large design


class SelectionPlots(EffectPlots):
    """Plots of the acceptable family."""

    @strict
    def importance(self, *, cutoff: float = 0.9, ax: Any = None) -> Any:
        """Plot each term's VI and stability at each tau; of over 100 columns, the 30 foremost.

        Parameters
        ----------
        cutoff : float, default 0.9
            Where to draw the keystone line.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        res, units = self._res, self._res.analysis.units
        places = units.largest(np.arange(len(units.owner)))
        frames = res.frame(res.vi), res.frame(res.stability)
        vi, stability = (each.iloc[places].set_axis(list(units.names)) for each in frames)
        vi = vi.loc[vi.mean(axis=1).sort_values(kind="stable").index]
        vi = vi.tail(MOST_TERMS) if listed.is_large(res) else vi
        figure, axis = canvas.single(ax, (7.0, max(2.6, 1.0 + 0.3 * len(vi))))
        for row in range(0, len(vi), 2):
            axis.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0)
        offsets = np.linspace(0.3, -0.3, len(res.taus)) if len(res.taus) > 1 else [0.0]
        for offset, (tau, colour) in zip(
            offsets, canvas.level_colours(res.taus).items(), strict=True
        ):
            heights, stable = np.arange(len(vi)) + offset, stability.loc[vi.index, tau]
            axis.plot(vi[tau], heights, "o", ms=4, color=colour, label=f"{TAU} = {tau:g}")
            axis.hlines(heights, vi[tau], stable, color=colour, lw=0.6, alpha=0.5)
            axis.scatter(stable, heights, 18, color=colour, marker="x", lw=1)
        axis.scatter([], [], 16, color="0.3", label="VI")
        axis.scatter([], [], 18, color="0.3", marker="x", lw=1, label="Stability")
        axis.axvline(fraction("cutoff", cutoff), color="k", ls="--", lw=0.8, label="Keystone")
        axis.set_yticks(range(len(vi)), [canvas.plain(name, 40) for name in vi.index])
        axis.set(
            xlim=(-0.03, 1.03),
            ylim=(-0.5, max(len(vi), 1) - 0.5),
            xlabel="Variable importance and stability",
        )
        if len(vi) < len(units.names):
            axis.set_title(f"{len(vi)} of {len(units.names):,} terms", fontsize="medium")
        axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure

    @strict
    def loss(self, tau: float, *, ax: Any = None) -> Any:
        """Plot the increase in loss D against the size of the subset.

        The bars run from D's eps quantile to its 1 - eps quantile for the best subset of each
        size. A subset is acceptable if its bar reaches down to eta. Under the joint selection the
        loss is that of the location, and every subset has the terms that vary or that a test finds.

        Parameters
        ----------
        tau : float
            One of the fitted levels.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        res, tau = self._res, self._res.level(tau)
        analysis = res.analysis
        decision = analysis.roles.location if analysis.roles else res.decisions[tau]
        sizes, best = np.unique(decision.subsets.sum(axis=1), return_index=True)
        short = shortfalls(
            analysis.basis, decision.judging, analysis.units.marks(decision.subsets[best])
        )
        draws = loss_increase(decision.judging, short, decision.anchor)
        low, middle, high = np.quantile(draws, [decision.eps, 0.5, 1 - decision.eps], axis=1)
        figure, axis = canvas.single(ax)
        axis.axhline(decision.eta, color="0.5", lw=0.8)
        for passed, colour, name in ((False, "0.45", "Not acceptable"), (True, "C0", "Acceptable")):
            if (part := decision.acceptable[best] == passed).any():
                axis.vlines(sizes[part], low[part], high[part], color=colour, lw=1)
                axis.plot(sizes[part], middle[part], "o", ms=4, color=colour, label=name)
        if decision.smallest is not None:
            axis.axvline(decision.smallest.sum(), color="k", ls="--", lw=0.8, label="Selected size")
        axis.set_yscale("symlog", linthresh=10)
        axis.set_ylim(bottom=1.3 * min(low.min(), 0) - 2)
        axis.xaxis.get_major_locator().set_params(integer=True)
        axis.set(
            xlabel="Terms in the subset",
            ylabel="Increase in loss, D (%)",
            title="The location, which all quantiles share"
            if analysis.roles
            else f"{TAU} = {tau:g}",
        )
        axis.legend(frameon=False)
        return figure
