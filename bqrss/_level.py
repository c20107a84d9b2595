"""One level of a fit, with the names and the shapes of statsmodels' results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ._analysis.fit import Fit
from ._questions import combination, wald
from ._questions.contrasts import Contrasts
from ._questions.hypotheses import TTest, WaldTest
from ._questions.prediction import Predictions
from ._report import describe, listed
from ._report.options import TableOptions, table_options
from ._shared.arguments import strict

if TYPE_CHECKING:
    from ._report.summary import Summary


class _Frames(Predictions, Contrasts):
    """The frames by tau, which here have one column."""


class LevelResults:
    """One level of a fit, as ``res.at(tau)`` returns it.

    It has the subset of the results that it came from. It serves statsmodels' `summary_col`, the
    package maketables, and `compare`.
    """

    def __init__(self, fit: Fit, model: Any) -> None:
        self._fit, self._frames, self._model = fit, _Frames(fit), model

    def __repr__(self) -> str:
        return f"<LevelResults: {self._fit.design.response.name} at tau = {self.q:g}>"

    @staticmethod
    def _series(frame: pd.DataFrame) -> pd.Series:
        return frame.iloc[:, 0].rename(None)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def q(self) -> float:
        """The level."""
        return self._fit.taus[0]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._frames.nobs

    @property
    def df_model(self) -> int:
        """The number of the subset's columns, without the intercept."""
        return int(self._fit.subsets.sum()) - (self._fit.matrix.intercept is not None)

    @property
    def df_resid(self) -> float:
        """Rows less columns and fixed effects; with clusters or dates, the design's."""
        effects = sum(len(factor) - 1 for factor in self._fit.design.groups if factor.fixed)
        left, fit = self.nobs - int(self._fit.subsets.sum()) - effects, self._fit
        dependent = describe.counts(fit.design).keys() & {"cluster", "time"}
        return min(left, fit.analysis.degrees) if dependent else left

    @property
    def fixed_effects(self) -> tuple[str, ...]:
        """The factors that have fixed effects, for the `info_dict` of `summary_col`."""
        return tuple(describe.fixed_effects(self._fit.design))

    @property
    def prsquared(self) -> float:
        """Koenker and Machado's pseudo R-squared."""
        return float(self._frames.prsquared.iloc[0])

    @property
    def params(self) -> pd.Series:
        """The coefficients; 0 outside the subset."""
        return self._series(self._frames.params)

    @property
    def shrunk_params(self) -> pd.Series:
        """The coefficients of the line that predicts. They are `params`, unless debiased."""
        return self._series(self._frames.shrunk_params)

    @property
    def bse(self) -> pd.Series:
        """Their posterior sds; NaN outside the subset."""
        return self._series(self._frames.bse)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`. A selected subset has none: use ``res.full.at(tau)``."""
        wald.refuse_if_invalid(self._fit, f"at({self.q:g}).tvalues")
        return self._series(self._frames.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of those."""
        wald.refuse_if_invalid(self._fit, f"at({self.q:g}).pvalues")
        return self._series(self._frames.pvalues)

    @property
    def selected(self) -> pd.Series:
        """Whether each column is in the subset."""
        return self._series(self._frames.selected)

    @property
    def vi(self) -> pd.Series:
        """Variable importance."""
        return self._series(self._frames.vi)

    @property
    def stability(self) -> pd.Series:
        """How often each column would be selected in another sample."""
        return self._series(self._frames.stability)

    @property
    def missing_information(self) -> pd.Series:
        """The share of each variance that is between imputed copies."""
        return self._series(self._frames.missing_information)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted quantile of each row used."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less that."""
        return self._series(self._frames.resid)[self._fit.design.used]

    @strict
    def predict(self, exog: Any = None) -> pd.Series:
        """Predict the quantile.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            The covariates, in the form that the model was given; by default the rows used.

        Returns
        -------
        Series
        """
        found = self._series(self._frames.predict(exog))
        return found[self._fit.design.used] if exog is None else found

    @strict
    def conf_int(
        self, alpha: float = 0.05, *, hpd: bool = False, robust: bool = False
    ) -> pd.DataFrame:
        """Return credible intervals.

        Parameters
        ----------
        alpha, hpd, robust
            As in `BayesQuantRegResults.conf_int`.

        Returns
        -------
        DataFrame
            A row for each design column, with the lower end in column 0 and the upper in 1.
        """
        return self._frames.conf_int(alpha, hpd=hpd, robust=robust).set_axis(range(2), axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance of the coefficients."""
        return self._frames.cov_params()

    @strict
    def t_test(self, r_matrix: Any) -> TTest:
        """Estimate and test linear combinations of the coefficients.

        Parameters
        ----------
        r_matrix : str, list of str, array or dict
            As in `BayesQuantRegResults.t_test`.

        Returns
        -------
        TTest
            It has `effect`, `sd`, `tvalue`, `pvalue`, `conf_int` and `summary_frame`.
        """
        fit = self._fit
        names, weights = combination.read(r_matrix, fit.matrix.names)
        departures = combination.draws(fit.draws[self.q], fit.subsets[0], weights)
        estimates = fit.lines[self.q] @ weights[:-1]
        return TTest(fit, names, departures - weights[-1], estimates, -weights[-1])

    @strict
    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> WaldTest:
        """Test several linear restrictions at once.

        Parameters
        ----------
        r_matrix : str, list of str, array or dict
            As in `BayesQuantRegResults.wald_test`.
        scalar : bool, optional
            statsmodels' scripts pass it. The results are always single numbers.

        Returns
        -------
        WaldTest
            It has `statistic`, `fvalue`, `df_num`, `df_denom` and `pvalue`.
        """
        statistic, count, pvalue, degrees = wald.of_restrictions(self._fit, r_matrix, False).iloc[0]
        return WaldTest(float(statistic), int(count), float(degrees), float(pvalue))

    f_test = wald_test

    def wald_test_terms(self) -> pd.DataFrame:
        """Return the `statistic`, `df` and `pvalue` of each term's test."""
        return self._frames.wald_test_terms().droplevel("tau")

    @table_options("digits", "hpd", "rename")
    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Return this level's summary, with the arguments of `BayesQuantRegResults.summary`."""
        from ._report.summary import summarise

        return summarise(self._fit, TableOptions(alpha=alpha, **options))

    def to_list(self) -> list[Any]:
        """Return this level in the form that maketables reads. Its `ETable` calls this itself."""
        return [_ForMaketables(self, self._fit)]


class _ForMaketables:
    """A level in maketables' plug-in format, and in no other.

    maketables takes whatever has `params`, `bse` and `pvalues` for statsmodels' results, and prints
    their fixed effects as absent.
    """

    __maketables_default_stat_keys__: ClassVar = ["q", "N", "pseudo_r2"]
    __maketables_stat_labels__: ClassVar = {"q": "Quantile", "pseudo_r2": "Pseudo R2"}

    def __init__(self, level: LevelResults, fit: Fit) -> None:
        self._level, self._fit = level, fit

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """The subset's columns. Those of a selected subset have no tests, and so get no stars."""
        level = self._level
        table = pd.DataFrame({"b": level.params, "se": level.bse, "t": np.nan, "p": np.nan})
        if self._fit.has_tests:
            table["t"], table["p"] = level.tvalues, level.pvalues
        table[["ci95l", "ci95u"]], table[["ci90l", "ci90u"]] = level.conf_int(), level.conf_int(0.1)
        return table[level.selected & ~listed.dummies(self._fit)]

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.design.response.name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._level.fixed_effects) or None

    def __maketables_stat__(self, key: str) -> Any:
        level, clusters = self._level, describe.counts(self._fit.design).get("cluster")
        found = {"q": f"{level.q:g}", "N": level.nobs, "n_clusters": clusters}
        attributes = {"pseudo_r2": "prsquared", "df_model": "df_model", "df_resid": "df_resid"}
        return getattr(level, attributes[key]) if key in attributes else found.get(key)
