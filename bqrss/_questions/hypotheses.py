"""The results of one level's tests, under the names that statsmodels gives them."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import interval
from .._analysis.pooling import missing_information
from .._analysis.unbounded import means, shown
from .._shared.numeric import Array
from . import wald


@dataclass(frozen=True)
class WaldTest:
    """A test of `df_num` restrictions, whose `statistic` is in its chi-square form."""

    statistic: float
    df_num: int
    df_denom: float
    pvalue: float

    @property
    def df(self) -> int:
        """The same as `df_num`."""
        return self.df_num

    @property
    def fvalue(self) -> float:
        """The statistic in its F form."""
        return self.statistic / self.df_num


class TTest:
    """Linear combinations of the coefficients. Each array has a value for each of them.

    Attributes
    ----------
    effect, sd : array
        The posterior mean and sd of R b. The test is of R b = q.
    """

    def __init__(
        self, res: Fit, names: list[str], draws: Array, estimates: Array, q: Array
    ) -> None:
        self._res, self._names, self._draws, self._q = res, names, draws, q
        self.effect, self.sd = means(draws, estimates), shown(draws.std(axis=0, ddof=1))

    @property
    def tvalue(self) -> Array:
        """`effect` less q, over `sd`. A selected subset has none."""
        wald.refuse_if_invalid(self._res, "at(tau).t_test")
        return (self.effect - self._q) / self.sd

    statistic = tvalue

    @property
    def pvalue(self) -> Array:
        """The two-sided p-value; as in statsmodels, a single number for a single combination."""
        shares = missing_information(self._draws, len(self._res.design.copies) or 1)
        return wald.pvalues(self._res, self.tvalue, shares).squeeze()

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return credible intervals as (combination, end), with the probability `alpha` outside."""
        return interval(self._draws, alpha, pooling=self._res.pooling).T

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return all of those in a frame, with the probability `alpha` outside the intervals."""
        tests = {"t": self.tvalue, "P>|t|": self.pvalue} if self._res.has_tests else {}
        lower, upper = self.conf_int(alpha).T
        ends = {"Conf. Int. Low": lower, "Conf. Int. Upp.": upper}
        return pd.DataFrame({"coef": self.effect, "std err": self.sd, **tests, **ends}, self._names)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
