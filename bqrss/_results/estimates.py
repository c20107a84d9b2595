"""Coefficients, subsets and importance as labelled frames."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import fraction, level, strict
from .._decision import family as families
from .._decision.actions import posterior_action
from .._errors import InputError, listing
from .._numeric import Array
from .._posterior.diagnostics import Diagnostics
from .._posterior.draws import Draws
from . import checks
from .analysis import Analysis
from .intervals import interval


class Estimates:
    """The actions of one subset for each level.

    `columns` marks a subset that all levels share; without it each has its smallest acceptable one.
    """

    def __init__(self, analysis: Analysis, columns: Array | None = None) -> None:
        self._analysis, self._columns = analysis, columns
        self._design, self._matrix = analysis.design, analysis.design.matrix
        self._decisions = dict(zip(analysis.options.taus, analysis.decisions, strict=True))

    def _level(self, tau: Any) -> float:
        found = min(self.taus, key=lambda known: abs(known - level(tau)))
        if abs(found - level(tau)) > 1e-14:
            raise InputError(
                f"These results have tau = {listing(self.taus)}, not {tau:g}. "
                f"res.decide({tau:g}) gives that level from the same posterior."
            )
        return found

    def _marks(self, tau: float) -> Array | None:
        """Return the columns of this level's subset, or None if its family is empty."""
        if self._columns is not None:
            return self._columns
        smallest = self._decisions[tau].smallest
        return None if smallest is None else self._analysis.units.marks(smallest)

    def _action(self, tau: float, columns: Array | None) -> Array:
        if columns is None:
            return np.full((len(self.posterior), len(self._matrix.names)), np.nan)
        return posterior_action(self._analysis.basis, self._decisions[tau].moments, columns)

    @cached_property
    def _draws(self) -> dict[float, Array]:
        return {tau: self._action(tau, self._marks(tau)) for tau in self.taus}

    @cached_property
    def _full_draws(self) -> dict[float, Array]:
        return {tau: self._action(tau, np.ones(len(self._matrix.names), bool)) for tau in self.taus}

    def _frame(self, by_level: Sequence[Array], index: Any = None) -> pd.DataFrame:
        index = list(self._matrix.names) if index is None else index
        return pd.DataFrame(np.column_stack(by_level), index, pd.Index(self.taus, name="tau"))

    def _ends(self, by_level: Sequence[Array], index: Any) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([self.taus, ["lower", "upper"]], names=["tau", None])
        return pd.DataFrame(np.hstack(by_level), index, columns)

    def _members(self, tau: float) -> Array:
        decision = self._decisions[tau]
        return decision.subsets[decision.acceptable]

    @property
    def taus(self) -> tuple[float, ...]:
        """The quantile levels, in the order given."""
        return self._analysis.options.taus

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design.y)

    @property
    def aliased(self) -> tuple[str, ...]:
        """The columns that earlier ones span. They were set aside, and are in no frame."""
        return self._matrix.aliased

    @property
    def posterior(self) -> Draws:
        """The draws, which another fit can take as its `posterior`."""
        return self._analysis.draws

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat and effective sample sizes: `rhat_max`, `ess_min`, `converged` and `table`."""
        return self.posterior.diagnostics

    @property
    def params(self) -> pd.DataFrame:
        """The optimal action, by column and tau: 0 outside the subset; NaN for an empty family."""
        return self._frame([draws.mean(axis=0) for draws in self._draws.values()])

    @property
    def bse(self) -> pd.DataFrame:
        """The posterior sd of the action, by column and tau."""
        return self._frame([draws.std(axis=0, ddof=1) for draws in self._draws.values()])

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each column is in each level's subset."""
        nothing = np.zeros(len(self._matrix.names), bool)
        return self._frame([nothing if (m := self._marks(tau)) is None else m for tau in self.taus])

    @property
    def vi(self) -> pd.DataFrame:
        """Variable importance: the share of each level's acceptable subsets that hold a column."""
        units = self._analysis.units
        return self._frame(
            [families.importance(units.marks(self._members(tau))) for tau in self.taus]
        )

    @property
    def exact(self) -> pd.Series:
        """For each tau, whether the search was proved to have found the best subsets."""
        found = [decision.exact for decision in self._decisions.values()]
        return pd.Series(found, pd.Index(self.taus, name="tau"), name="exact")

    @strict
    def conf_int(self, alpha: float = 0.05, *, hpd: bool = False) -> pd.DataFrame:
        """Return credible intervals of the posterior action.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside each interval.
        hpd : bool, default False
            Give the shortest intervals in place of equal-tailed ones.

        Returns
        -------
        DataFrame
            A row for each design column, and columns (tau, "lower" or "upper").
        """
        ends = [interval(draws, alpha, hpd).T for draws in self._draws.values()]
        return self._ends(ends, list(self._matrix.names))

    @strict
    def tidy(self, alpha: float = 0.05, *, hpd: bool = False) -> pd.DataFrame:
        """Return everything that the tables show, with a row for each tau and design column.

        Parameters
        ----------
        alpha, hpd
            As in `conf_int`.

        Returns
        -------
        DataFrame
            Columns tau, name, term, coef, sd, lower, upper, selected and vi.
        """
        ends = self.conf_int(alpha, hpd=hpd).to_numpy()
        wide = {"coef": self.params, "sd": self.bse, "lower": ends[:, ::2], "upper": ends[:, 1::2]}
        wide |= {"selected": self.selected, "vi": self.vi}
        return pd.DataFrame(
            {
                "tau": np.repeat(self.taus, len(self._matrix.names)),
                "name": self._matrix.names * len(self.taus),
                "term": self._matrix.terms * len(self.taus),
                **{key: np.asarray(values).ravel("F") for key, values in wide.items()},
            }
        )

    def coef_draws(self, tau: float) -> pd.DataFrame:
        """Return draws of the posterior action.

        Parameters
        ----------
        tau : float
            One of the fitted levels. Row m comes from the same posterior draw at every level.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each design column.
        """
        return pd.DataFrame(
            self._draws[self._level(tau)], columns=list(self._matrix.names), copy=True
        )

    def candidates(self, tau: float) -> pd.DataFrame:
        """Return the subsets that the search found, by size and then by loss.

        Parameters
        ----------
        tau : float
            One of the fitted levels.

        Returns
        -------
        DataFrame
            `terms` (a tuple, without the intercept), `size` (their number), `rss`, `prob` (the
            probability that the subset matches the anchor) and `acceptable`.
        """
        decision, names = (
            self._decisions[self._level(tau)],
            np.array(self._analysis.units.names, object),
        )
        return pd.DataFrame(
            {
                "terms": [tuple(names[subset]) for subset in decision.subsets],
                "size": decision.subsets.sum(axis=1),
                "rss": decision.rss,
                "prob": decision.prob,
                "acceptable": decision.acceptable,
            }
        )

    def family(self, tau: float) -> pd.DataFrame:
        """Return the acceptable subsets, the smallest first.

        Parameters
        ----------
        tau : float
            One of the fitted levels.

        Returns
        -------
        DataFrame
            The acceptable rows of `candidates`.
        """
        found = self.candidates(tau)
        return found[found["acceptable"]].reset_index(drop=True)

    def keystones(self, cutoff: float = 0.9) -> dict[float, tuple[str, ...]]:
        """Return the terms that nearly every acceptable subset holds.

        Parameters
        ----------
        cutoff : float, default 0.9
            The variable importance to exceed.

        Returns
        -------
        dict
            The terms, for each tau.
        """
        names, cutoff = np.array(self._analysis.units.names, object), fraction("cutoff", cutoff)
        return {
            tau: tuple(names[families.importance(self._members(tau)) > cutoff]) for tau in self.taus
        }

    def co_importance(self, tau: float) -> pd.DataFrame:
        """Return the share of acceptable subsets that hold each pair of terms.

        Parameters
        ----------
        tau : float
            One of the fitted levels.

        Returns
        -------
        DataFrame
            Term by term, with variable importance on the diagonal.
        """
        names = list(self._analysis.units.names)
        return pd.DataFrame(families.co_importance(self._members(self._level(tau))), names, names)

    @cached_property
    def _tolerance(self) -> float:
        return checks.tie_tolerance(self._design.y, self._design.weights)

    @cached_property
    def _calibration(self) -> pd.DataFrame:
        design, rows = self._design, []
        for tau in self.taus:
            draws = self._full_draws if self._marks(tau) is None else self._draws
            residual = design.y - self._matrix.x @ draws[tau].mean(axis=0)
            rows.append(checks.calibration(residual, design.weights, tau, self._tolerance))
        return pd.DataFrame(rows, pd.Index(self.taus, name="tau"))

    @property
    def calibration(self) -> pd.DataFrame:
        """The check of each level's line (the full action's, if the family is empty) on the data.

        `share` of the responses are under it, and `lower` and `upper` are the 99% binomial band
        around tau. It is `calibrated` unless the share is outside the band and also off by more
        than a tenth of min(tau, 1 - tau), with tied responses at the line counted on either side.
        `check_loss` is the mean check loss.
        """
        return self._calibration.copy()

    @cached_property
    def _bends(self) -> dict[float, checks.Bend]:
        coef = {tau: draws.mean(axis=0) for tau, draws in self._full_draws.items()}
        return checks.bends(self._design, coef, self._tolerance)

    @property
    def departures(self) -> dict[str, str]:
        """For each option at which "auto" left the paper's choice, the reason."""
        analysis, origin = self._analysis, self.posterior._origin
        reasons = dict(origin.departures)
        if (analysis.options.loss, analysis.loss) == ("auto", "density"):
            reasons["loss"] = origin.density
        asked = dict(zip(self.taus, analysis.options.anchor, strict=True))
        if moved := [
            t for t, d in self._decisions.items() if (asked[t], d.anchor) == ("auto", "linear")
        ]:
            reasons["anchor"] = (
                f"no subset matches the model's curved quantiles at tau = {listing(moved)}"
            )
        return reasons

    @property
    def options(self) -> dict[str, Any]:
        """Arguments with every "auto" settled: ``res.model.fit(**res.options)`` repeats the fit."""
        analysis, given = self._analysis, self._analysis.options

        def by_level(values: Sequence[Any]) -> Any:
            return values[0] if len(set(values)) == 1 else dict(zip(self.taus, values, strict=True))

        return {
            "tau": self.taus,
            "posterior": self.posterior if analysis.seed is None else self.posterior._origin.model,
            "seed": analysis.seed,
            "n_best": given.n_best,
            "eps": by_level(given.eps),
            "eta": given.eta,
            "select": given.select,
            "hierarchy": given.hierarchy,
            "keep": given.keep,
            "loss": analysis.loss,
            "anchor": by_level([decision.anchor for decision in analysis.decisions]),
            "safeguards": given.safeguards,
        }
