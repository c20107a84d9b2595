"""Questions about coefficients: their tests, combinations, and differences across levels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis.intervals import describe
from .._shared.arguments import flag, fraction, strict
from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array
from . import combination, heterogeneity, wald
from .estimates import Estimates


class Contrasts(Estimates):
    """Estimates that answer questions about their coefficients."""

    def _combinations(self, given: Any) -> tuple[list[str], Array]:
        return combination.read(given, self._fit.matrix.names)

    def _warn_if_unpaired(self) -> None:
        if not self._fit.posterior.origin.paired:
            warn(
                "These draws come from a separate posterior for each tau, so differences ignore "
                "the correlation between levels and their intervals are too wide. LLLS pairs them."
            )

    @property
    def tvalues(self) -> pd.DataFrame:
        """`params` over `bse`. A selected subset has none: use ``res.full.tvalues``."""
        fit = self._fit
        wald.refuse_if_invalid(fit, "tvalues")
        sds = self.bse.to_numpy().T
        return fit.frame([wald.tvalues(fit, *each) for each in zip(fit.taus, sds, strict=True)])

    @property
    def pvalues(self) -> pd.DataFrame:
        """The two-sided p-values of `tvalues`, with the design's or Rubin's degrees of freedom."""
        wald.refuse_if_invalid(self._fit, "pvalues")
        return wald.of_columns(self._fit)

    @strict
    def wald_test(self, restrictions: Any, jointly: bool = False) -> pd.DataFrame:
        """Test several linear restrictions on the coefficients at once.

        This serves ``res.full`` and the subset of `project`, and not a selected subset. A test of
        nearly as many restrictions as rows is conservative.

        Parameters
        ----------
        restrictions : str, list of str, array or dict
            Such as ``"b, c = d"`` for b = 0 and c = d. A term's name stands for all its columns.
            Weights are given as in `t_test`.
        jointly : bool, default False
            Make one test that the restrictions hold at every fitted level. It sums the levels'
            statistics, and scales the sum and its `df` for their correlation (Satterthwaite, 1946).

        Returns
        -------
        DataFrame
            A row for each tau, or one for all. `statistic` is in its chi-square form, and `df`
            counts the independent restrictions. `pvalue` is from Hotelling's F, with the degrees of
            freedom of any clusters or dates. Imputed copies have the test of Li, Raghunathan and
            Rubin (1991).

        Examples
        --------
        >>> import bqrss
        >>> res = bqrss.quantreg("foodexp ~ income", bqrss.datasets.load("engel")).fit(0.5, seed=1)
        >>> list(res.full.wald_test("Intercept = 0, income = 0.5"))
        ['statistic', 'df', 'pvalue']
        """
        found = wald.of_restrictions(self._fit, restrictions, flag("jointly", jointly))
        return found.drop(columns="df_denom")

    f_test = wald_test

    @strict
    def wald_test_terms(self, jointly: bool = False) -> pd.DataFrame:
        """Test, for each term, that all its columns have the coefficient 0.

        Parameters
        ----------
        jointly : bool, default False
            Make one test for each term, over all the fitted levels.

        Returns
        -------
        DataFrame
            The columns of `wald_test`, by tau and term, or if `jointly` by term.
        """
        wald.refuse_if_invalid(self._fit, "wald_test_terms")
        return wald.of_terms(self._fit, flag("jointly", jointly))

    @strict
    def t_test(self, combinations: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients at each level.

        Parameters
        ----------
        combinations : str, list of str, array or dict
            Such as ``"NDI + mRace[T.Black]:NDI"``, or ``"a = b"`` for a - b; commas part several.
            Or weights: an array R with a column for each design column, a pair (R, q) for R b - q,
            or a dict or frame that names the columns.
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
        names, parts = np.array(self._fit.matrix.names, object), []
        for tau, marks in self.selected.items():
            involved, inside = weights[:-1] != 0, marks.to_numpy()
            draws = combination.draws(self._fit.draws[tau], inside, weights)
            estimates = combination.draws(self._fit.lines[tau], inside, weights)
            part = describe(draws, alpha, self._fit.pooling, estimates)
            part.insert(0, "name", texts)
            part.insert(0, "tau", tau)
            inside = inside | (tau in self._fit.withheld)  # no selection left those terms out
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
            list(self._fit.matrix.names),
            np.eye(len(self._fit.matrix.names) + 1)[:, :-1],
        )
        if combinations is not None:
            labels, weights = self._combinations(combinations)
        self._warn_if_unpaired()
        low, high = self._fit.level(low), self._fit.level(high)
        draws = heterogeneity.paired_difference(self._fit, low, high, weights[:-1])
        lines = self._fit.full_lines if self._fit.columns is None else self._fit.lines
        estimates = (lines[high] - lines[low]) @ weights[:-1]
        return describe(draws, alpha, self._fit.pooling, estimates).set_axis(labels)

    @strict
    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Ask of each term, and of all terms jointly, whether the effect differs across the levels.

        This uses the same action as `difference`. In a default fit with 4 rows for each column, it
        joins a test of the term's effect on the scale to one of the check-loss lines. Other fits,
        and those of censored responses or imputed copies, have the posterior's test of `max_t`.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance of flagging any term if none differs.

        Returns
        -------
        DataFrame
            A row for each term, and last "(all terms)". `max_t` is the largest difference over all
            pairs of levels and the term's columns, in posterior sds. `prob` is the chance of as
            much evidence if the term's effect is constant, and `prob_adjusted` that for any of the
            terms. `differs` if that is below `alpha`. `z` is the evidence of all the tests
            together, as the normal statistic whose two-sided probability is `prob`.
        """
        alpha = fraction("alpha", alpha)
        if len(self.taus) < 2:
            raise InputError(
                "Comparing levels needs two or more. Fit several, such as [0.1, 0.5, 0.9]."
            )
        if len(self.taus) - len(self._fit.withheld) < 2:
            raise InputError(
                "Comparing levels needs two or more that are not withheld. The summary says why "
                f"tau = {listing(self._fit.withheld)} are."
            )
        if len(self.taus) > heterogeneity.MOST_TAUS:
            raise InputError(
                f"heterogeneity() compares every pair of levels, and takes at most "
                f"{heterogeneity.MOST_TAUS}; got {len(self.taus)}. Use res.decide([...]) for fewer."
            )
        wald.refuse_if_left_shrunk(self._fit, "heterogeneity()")
        self._warn_if_unpaired()
        return heterogeneity.table(self._fit, alpha)
