"""Plots of marginal effects, of population effects and of the parts of a gap."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._design.new_rows.covariates import Covariates
from .._design.raw import RawInput
from .._questions import decomposition, marginal, population
from .._questions.among import marks_by_copy
from .._questions.over_copies import averaged
from .._shared.arguments import fraction, strict
from . import effects, listed
from .curve_plots import CurvePlots

MOST_PANELS = 12  # that are drawn of a large design


class EffectPlots(CurvePlots):
    """Plots of the answers to questions about effects."""

    def __init__(self, res: Fit, source: RawInput) -> None:
        super().__init__(res)
        self._source = source

    @strict
    def effects(
        self,
        variable: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot average marginal effects against tau, with a line for each group.

        A cross marks a level at which the variable is left out; ``res.full.plot.effects`` has none.

        Parameters
        ----------
        variable, by, at, alpha
            As in `BayesQuantRegResults.marginal_effects`. Of over 100 variables, the default is
            the 12 foremost.
        ax : Axes or array of Axes, optional
            One for each variable, or for each contrast of a factor.

        Returns
        -------
        Figure
        """
        request = marginal.EffectsQuery(self._foremost(variable), by, at, self._source.data)
        answer = averaged(self._res, lambda each: marginal.effects(each, request, alpha), alpha)
        return self._effects(answer, "Average effect on", alpha, ax)

    def _effects(self, answer: marginal.Answer, measure: str, alpha: float, ax: Any) -> Any:
        effects.warn_of(answer)
        label = f"{measure} {self._res.design.response.name}"
        return effects.plot(answer.table, self._res.withheld, label, alpha, ax)

    def _foremost(self, variable: Any) -> Any:
        """Return the variables that were named; by default all, or of very many the foremost."""
        known = Covariates(self._res.design).columns
        if variable is not None or len(known) <= listed.MOST_ROWS:
            return variable
        names = (self._res.matrix.names[j] for j in listed.foremost(self._res, MOST_PANELS))
        return [name for name in names if name in known] or None

    @strict
    def population_effects(
        self,
        variable: Any = None,
        *,
        new: Any = None,
        among: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot the effects on the population's quantiles against tau.

        Parameters
        ----------
        variable, new, among, alpha
            As in `BayesQuantRegResults.population_effects`. Of over 100 variables, the default is
            the 12 foremost.
        ax : Axes or array of Axes, optional
            One for each variable, or for each contrast of a factor.

        Returns
        -------
        Figure
        """
        variable = self._foremost(variable) if new is None else variable
        marks = marks_by_copy(self._res.design, among, self._source)
        alpha = fraction("alpha", alpha)
        answer = averaged(
            self._res,
            lambda each, own: population.effects(each, variable, new, own, alpha),
            alpha,
            marks,
        )
        return self._effects(answer, "Effect on the population's", alpha, ax)

    @strict
    def decompose(
        self,
        group: str,
        *,
        reference: Any = None,
        detail: Any = False,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot the gap between two groups' quantiles and its two parts against tau.

        Parameters
        ----------
        group, reference, detail, alpha
            As in `BayesQuantRegResults.decompose`. With `detail`, each term's two shares have a
            further panel.
        ax : Axes or array of Axes, optional
            One for each panel.

        Returns
        -------
        Figure
        """
        res, alpha = self._res, fraction("alpha", alpha)
        answer = averaged(
            res, lambda each: decomposition.decompose(each, group, reference, detail, alpha), alpha
        )
        parts, _, terms = answer.table["name"].str.partition(": ").to_numpy().T
        panels = np.where(terms == "", decomposition.gap(res, group, reference), terms)
        table = answer.table.assign(part=parts, name=panels)
        return self._effects(answer._replace(table=table), "Gap in", alpha, ax)
