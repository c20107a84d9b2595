import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import bqrss
from bqrss.sklearn import BayesQuantileRegressor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = bqrss.LLLS(draws=20, warmup=10)


@pytest.mark.slow
def test_scikit_learns_checks():
    results = check_estimator(BayesQuantileRegressor(posterior=QUICK, n_best=1), on_fail=None)
    assert [(e["check_name"], e["exception"]) for e in results if e["status"] == "failed"] == []
    assert sum(each["status"] == "passed" for each in results) > 50


def test_it_equals_the_fit_that_it_wraps(data):
    x = data[["z", "x"]].assign(twin=2 * data.x)
    fit = BayesQuantileRegressor(0.9, random_state=3).fit(x, data.y)
    res = bqrss.quantreg("y ~ z + x", data).fit(0.9, seed=3)
    np.testing.assert_allclose([fit.intercept_, *fit.coef_], [*res.params[0.9], 0])
    np.testing.assert_allclose(fit.predict(x), res.predict()[0.9])
    assert fit.get_support().tolist() == [False, True, False]


def test_pipelines_cross_validation_and_selection(data):
    x, step = data[["z", "x"]], BayesQuantileRegressor(0.8, posterior=QUICK, random_state=0)
    predicted = cross_val_predict(make_pipeline(StandardScaler(), step), x, data.y, cv=3)
    assert np.mean(data.y <= predicted) == pytest.approx(0.8, abs=0.06)
    assert make_pipeline(step, LinearRegression()).fit(x, data.y)[-1].n_features_in_ == 1


def test_sparse_input_fits_as_dense_does(data):
    fits = [
        make_pipeline(
            OneHotEncoder(drop="first", sparse_output=sparse),
            BayesQuantileRegressor(posterior=QUICK, random_state=0),
        ).fit(data[["g"]], data.y)
        for sparse in (True, False)
    ]
    np.testing.assert_allclose(*(fit.predict(data[["g"]]) for fit in fits))


def test_a_grid_search_sets_the_models_options(data):
    step = BayesQuantileRegressor(posterior=QUICK, random_state=0)
    search = GridSearchCV(step, {"posterior__prior": ["cauchy"]}, cv=2).fit(data[["x"]], data.y)
    assert search.best_estimator_.posterior == bqrss.LLLS(prior="cauchy", draws=20, warmup=10)
    assert step.posterior.prior == "auto"
    assert BayesQuantileRegressor().set_params(posterior__link="log").posterior.link == "log"
    with pytest.raises(bqrss.BqrssError, match="prior"):
        step.set_params(posterior__priour="cauchy")
