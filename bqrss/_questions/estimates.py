"""Coefficients, subsets and importance as labelled frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.unbounded import is_unbounded, shown
from .._decision import family as families
from .._posterior.diagnostics import Diagnostics
from .._shared.arguments import flag, fraction, strict
from .._shared.errors import InputError
from . import frames, group_effects, instruments, roles


class Estimates:
    """The coefficients and subsets of a fit, as users see them."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def taus(self) -> tuple[float, ...]:
        """The quantile levels, in the order given."""
        return self._fit.taus

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.design.nobs

    @property
    def aliased(self) -> tuple[str, ...]:
        """The columns that earlier ones or fixed effects span. They are in no frame."""
        return self._fit.matrix.aliased

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat and effective sample sizes: `rhat_max`, `ess_min`, `converged` and `table`.

        With wide data of over 60 columns, they describe the location and the scale of 25 rows.
        Imported draws are judged by their coefficients, or else by 20 rows. With imputed copies,
        each chain is compared with the other chains of its own copy.
        """
        return self._fit.diagnostics

    @property
    def params(self) -> pd.DataFrame:
        """The optimal action, by column and tau: 0 outside the subset; NaN for an empty family."""
        return frames.params(self._fit)

    @property
    def bse(self) -> pd.DataFrame:
        """The posterior sd of the action, by column and tau; NaN outside the subset."""
        return frames.bse(self._fit)

    @property
    def missing_information(self) -> pd.DataFrame:
        """The share of each coefficient's variance that is between imputed copies; else 0."""
        return self._fit.frame(list(self._fit.missing_information.values()))

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each column is in each level's subset."""
        return self._fit.frame(self._fit.subsets)

    @property
    def roles(self) -> pd.DataFrame:
        """What each term does to the response's distribution, whichever levels were fitted.

        `location`, `spread` and `shape` say whether the term is seen to move each of them, averaged
        over its interactions. `role` has that in words, such as "shifts and spreads". Without any
        of the three it is "none" if a sizeable shift is ruled out, and else "undetermined".
        `stability` is how often another sample would give the same three answers.

        A sizeable shift is a quarter of the errors' sd, between the two values of a dummy or over
        2.5 sds of a covariate. No baseline or origin changes a role, unless ``hierarchy=False``.
        """
        return roles.table(self._fit)

    @property
    def vi(self) -> pd.DataFrame:
        """Variable importance: the share of each level's acceptable subsets that hold a column.

        Under the joint selection, a subset does not count if an interaction brings the term along.
        A term's VI is at least that of its interactions.
        """
        return self._fit.frame(self._fit.vi)

    @property
    def stability(self) -> pd.DataFrame:
        """How often each column would be selected in another sample, by column and tau.

        It is near 0 for a useless term, whose VI is near 0.5. It comes from the draws, without
        refits, and is NaN for an empty family.
        """
        return self._fit.frame(self._fit.stability)

    @property
    def group_effects(self) -> pd.DataFrame:
        """Each group's effect: `factor`, `level`, `coef`, `sd`, and 95% `lower` and `upper`.

        Effects shift all quantiles alike, and a typical group's is 0. Those of a factor marked
        "scale:" are on the log of the scale. With random slopes, `name` says which coefficient an
        effect adds to. The frame is empty without group terms.
        """
        return group_effects.table(self._fit)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The sds and correlations of the random effects.

        A row has the `group`, a `name` such as "sd(x)" or "corr(Intercept, x)", the posterior mean
        `coef`, its `sd`, and 95% `lower` and `upper`. The frame is empty without random effects.
        """
        return group_effects.variance_components(self._fit)

    @property
    def prsquared(self) -> pd.Series:
        """For each tau, Koenker and Machado's (1999) pseudo R-squared.

        It is 1 less the line's check loss over that of the best constant. The line has any group
        effects. It is not the line of least loss, so with no effect at all it may be just under 0.
        A censored response's losses are cut off as in `evaluate`, and it is NaN past the follow-up.
        With instruments it is NaN, since their lines do not aim at the least loss.
        """
        return self._fit.prsquared.copy()

    @property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength for each endogenous column, under the design.

        `F` tests that they have no slope in its least-squares first stage, given the controls and
        the other endogenous columns. It speaks of the mean, and no interval rests on it. Then
        come `df`, `pvalue` and `partial_r2`.
        """
        return instruments.first_stage(self._fit)

    @property
    def instrument_tests(self) -> pd.DataFrame:
        """For each tau, the p-values of `exogeneity` and of `overidentification`.

        A small first one says that ordinary quantile regression is biased, and a small second one
        that the instruments disagree. They are NaN if there is nothing to test, or under 10 rows
        lie beyond the level.
        """
        return instruments.validity(self._fit)

    @property
    def exact(self) -> pd.Series:
        """For each tau, whether the search was proved to have found the best subsets."""
        found = [decision.exact for decision in self._fit.decisions.values()]
        return pd.Series(found, self._fit.index, name="exact")

    @strict
    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        hpd: bool = False,
        simultaneous: bool = False,
        robust: bool = False,
    ) -> pd.DataFrame:
        """Return credible intervals of the posterior action.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside each interval.
        hpd : bool, default False
            Give the shortest intervals in place of equal-tailed ones.
        simultaneous : bool, default False
            Widen each coefficient's intervals so that they hold at all the fitted levels at once.
        robust : bool, default False
            With instruments, give the endogenous columns alone the least and the greatest effect
            that the score test accepts. The usual 95% interval is symmetric and holds that one,
            which may be shorter, or infinite on one side alone.

        Returns
        -------
        DataFrame
            A row for each design column, and columns (tau, "lower" or "upper"). A column that is
            left out of the subset has no interval, and is NaN.
        """
        if flag("robust", robust):
            if hpd or simultaneous:
                raise InputError("A robust interval has one form. Leave out hpd and simultaneous.")
            return self._fit.bounds(
                *instruments.robust_intervals(self._fit, fraction("alpha", alpha))
            )
        if not flag("simultaneous", simultaneous):
            return frames.conf_int(self._fit, alpha, hpd)
        if flag("hpd", hpd):
            raise InputError("A simultaneous band has no HPD form. Leave out hpd or simultaneous.")
        return frames.band(self._fit, alpha)

    @strict
    def cov_params(self, tau: float | None = None) -> pd.DataFrame:
        """Return the posterior covariance of the coefficients at one level.

        Parameters
        ----------
        tau : float, optional
            One of the fitted levels. It is needed if there are several.

        Returns
        -------
        DataFrame
            Column by column, with NaN for those outside the subset.
        """
        if tau is None and len(self.taus) > 1:
            raise InputError(f"Name one of the levels, as in cov_params({self.taus[0]:g}).")
        tau = self.taus[0] if tau is None else self._fit.level(tau)
        draws, loose = self.coef_draws(tau), is_unbounded(self._fit.draws[tau])
        found = draws.loc[:, self.selected[tau] & ~loose].cov()
        found = found.reindex(index=draws.columns, columns=draws.columns)
        return found.mask(np.diag(loose), np.inf)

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
            `tau`, `name` and `term`; the subset's `coef`, `sd`, `lower` and `upper`; `selected`
            and `vi`; `full_coef`, `full_sd`, `full_lower` and `full_upper`, with all terms; and
            `shifted`. That is True where leaving terms out has moved a selected coefficient enough
            to mislead: its 95% interval holds under 85% of the all-terms posterior. Last is the
            `stability`. A column that is left out has a `coef` of 0, and NaN for its sd and ends.
        """
        return frames.with_stability(self._fit, alpha, hpd)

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
            shown(self._fit.draws[self._fit.level(tau)]),
            columns=list(self._fit.matrix.names),
            copy=True,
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
            probability that the subset matches the anchor), `acceptable`, and `stability` (how
            often this very subset would be selected in another sample). Under the joint selection,
            `prob` is that of the location, and `rss` adds to the location's what leaving out
            varying terms costs at this level.
        """
        tau = self._fit.level(tau)
        decision = self._fit.decisions[tau]
        names = np.array(self._fit.analysis.units.names, object)
        return pd.DataFrame(
            {
                "terms": [tuple(names[subset]) for subset in decision.subsets],
                "size": decision.subsets.sum(axis=1),
                "rss": decision.rss,
                "prob": decision.prob,
                "acceptable": decision.acceptable,
                "stability": self._fit.shares([tau])[0],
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
        names = np.array(self._fit.analysis.units.names, object)
        cutoff = fraction("cutoff", cutoff)
        return {tau: tuple(names[self._fit.importance(tau) > cutoff]) for tau in self.taus}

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
        names = list(self._fit.analysis.units.names)
        found = families.co_importance(self._fit.members(tau := self._fit.level(tau)))
        np.fill_diagonal(found, self._fit.importance(tau))
        return pd.DataFrame(found, names, names)

    @property
    def calibration(self) -> pd.DataFrame:
        """The check of each level's line (the full action's, if the family is empty) on the data.

        `share` of the responses are under it, and `lower` and `upper` are the 99% binomial band
        around tau, for the design's effective number of rows. It is `calibrated` unless the share
        is outside the band and also off by more than a tenth of min(tau, 1 - tau), with tied
        responses at the line counted on either side. `check_loss` is the mean check loss. If the
        line runs through a mass of equal responses, `tied` is their share, and they count as under
        it. At a quantile that is withheld, `share` and `calibrated` are missing.
        """
        return self._fit.calibration.copy()

    @property
    def follow_up(self) -> pd.DataFrame:
        """For each tau, how far the follow-up of a censored response reaches.

        `beyond` estimates the share of the rows whose full line lies beyond their follow-up. A
        level is `identified` unless the rows keep under a twentieth of the information on the line,
        or on one of its coefficients. Nor is it identified if the line lies beyond the follow-up of
        most rows, and fewer rows are known to lie past it than it has columns. Such a level rests
        on the model's shape.
        """
        found = [(each.beyond, each.identified) for each in self._fit.follow_up.values()]
        return pd.DataFrame(found, self._fit.index, ["beyond", "identified"])

    @property
    def departures(self) -> dict[str, str]:
        """For each option at which "auto" left the paper's choice, the reason."""
        return self._fit.departures
