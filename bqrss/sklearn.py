"""bqrss as a scikit-learn estimator. Importing this module needs scikit-learn 1.6 or later."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ._design import arrays
from ._design.defaults import with_dependence
from ._design.sampling.rows import ByRow
from ._model import BayesQuantReg
from ._models.options import LLLS, BuiltIn
from ._shared.arguments import flag, level
from ._shared.errors import InputError, listing, require, warn
from ._shared.numeric import Array

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402

__all__ = ["BayesQuantileRegressor"]


class BayesQuantileRegressor(SelectorMixin, RegressorMixin, BaseEstimator):
    """Bayesian quantile regression at one level, as a regressor and a feature selector.

    Parameters
    ----------
    quantile : float, default 0.5
        The level.
    fit_intercept : bool, default True
        Whether to add an intercept.
    select : bool, default True
        Whether the coefficients are those of the smallest acceptable subset, or of all features.
    posterior, n_best, eps, eta, safeguards
        As in `BayesQuantReg.fit`.
    random_state : int, RandomState or Generator, optional
        The same number gives the same fit.

    Attributes
    ----------
    coef_, intercept_ : array, float
        The coefficients, with 0 for a feature that is left out or aliased.
    results_ : BayesQuantRegResults
        The whole fit, with its intervals and tables.

    Examples
    --------
    >>> import bqrss
    >>> data = bqrss.datasets.load("engel")
    >>> fit = BayesQuantileRegressor(0.9, random_state=1).fit(data[["income"]], data["foodexp"])
    >>> fit.get_feature_names_out().tolist()
    ['income']
    """

    def __init__(
        self,
        quantile: float = 0.5,
        *,
        fit_intercept: bool = True,
        select: bool = True,
        posterior: Any = None,
        n_best: int = 50,
        eps: float = 0.05,
        eta: float = 0,
        safeguards: bool = True,
        random_state: Any = None,
    ) -> None:
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.select = select
        self.posterior = posterior
        self.n_best = n_best
        self.eps = eps
        self.eta = eta
        self.safeguards = safeguards
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def set_params(self, **params: Any) -> BayesQuantileRegressor:
        """Set parameters, and options of the model as in ``posterior__prior="cauchy"``.

        Parameters
        ----------
        **params
            A model is never changed in place: the estimator gets a copy with those options.

        Returns
        -------
        BayesQuantileRegressor
        """
        options = {
            name.removeprefix("posterior__"): params.pop(name)
            for name in list(params)
            if name.startswith("posterior__")
        }
        super().set_params(**params)
        if options:
            model = LLLS() if self.posterior is None else self.posterior
            if not isinstance(model, BuiltIn):
                raise InputError(f"Imported draws have no options; got {listing(options)}.")
            self.posterior = dataclasses.replace(model, **options)
        return self

    def fit(self, X: Any, y: Any) -> BayesQuantileRegressor:
        """Sample the posterior, and select the features.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of (row, feature)
        y : array of (row,)

        Returns
        -------
        BayesQuantileRegressor
        """
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True, ensure_min_samples=3)
        X = X.toarray() if hasattr(X, "toarray") else X
        names = list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])]))
        exog, constant = pd.DataFrame(X, columns=names), "Intercept"
        while constant in names:
            constant += "_"
        if flag("fit_intercept", self.fit_intercept):
            exog.insert(0, constant, 1.0)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState) or seed is None:
            seed = int(check_random_state(seed).randint(2**31 - 1))
        options = {name: getattr(self, name) for name in ("n_best", "eps", "eta", "safeguards")}
        tau, select = level(self.quantile), flag("select", self.select)
        design, source = arrays.from_arrays(y, exog, ByRow(), "raise")
        if design.response.binary:  # scikit-learn expects a regressor to take any numbers
            warn(design.response.binary)
        res = BayesQuantReg._of(*with_dependence(design, source, ByRow())).fit(
            tau, posterior=self.posterior, seed=seed, progress=False, **options
        )
        self.results_ = res if select and len(res.family(tau)) else res.full
        coef = self.results_.shrunk_params[tau]
        if tau in res._fit.withheld:  # a regressor must predict something
            warn(f"The line at tau = {tau:g} is withheld, so all rows get the sample's quantile.")
            coef = pd.Series({constant: float(design.response.quantile(tau))})
        self.coef_ = coef.reindex(names, fill_value=0.0).to_numpy(copy=True)
        self.intercept_ = float(coef.get(constant, 0.0))
        return self

    def predict(self, X: Any) -> Array:
        """Predict the quantile.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of (row, feature)

        Returns
        -------
        array of (row,)
        """
        check_is_fitted(self)
        return (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_ + self.intercept_
        )

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.coef_ != 0
