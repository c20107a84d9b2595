import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import bqrss
from bqrss._design.sampling.meat import Meat
from support.designs import two_way_panel
from support.helpers import brief_fit, said


def covariance(data, cluster):
    """Return the sandwich of least squares, with our meat."""
    x = sm.add_constant(data[["x", "z"]]).to_numpy()
    q, r = np.linalg.qr(x)
    survey = bqrss.quantreg("y ~ x + z", data, cluster=cluster)._design.survey
    totals = Meat(survey, q).totals(q * (data.y - q @ (q.T @ data.y)).to_numpy()[:, None])
    return np.linalg.solve(r, totals.T) @ np.linalg.solve(r, totals.T).T


def test_the_meat_is_cameron_gelbach_and_millers():
    data = two_way_panel(0, firms=400, years=350).sample(frac=0.1, random_state=0)
    fit = sm.OLS(data.y, sm.add_constant(data[["x", "z"]])).fit()
    theirs = cov_cluster_2groups(fit, data.firm.to_numpy(), data.year.to_numpy())[0]
    np.testing.assert_allclose(np.diag(covariance(data, ["firm", "year"])), np.diag(theirs), 0.02)


@pytest.mark.parametrize("seed", range(8))
def test_it_lies_between_the_mean_and_the_sum_of_the_one_way_meats(seed):
    data = two_way_panel(seed, firms=5, years=6, shared=0.0)
    both, summed = (
        covariance(data, ["firm", "year"]),
        covariance(data, "firm") + covariance(data, "year"),
    )
    assert np.linalg.eigvalsh(both - summed / 2).min() > -1e-12
    assert np.linalg.eigvalsh(summed - both).min() > -1e-12


def test_every_spelling_and_order_is_one_design():
    data = two_way_panel(0)
    pair = data[["year", "firm"]]
    for spelling in (("year", "firm"), pair, pair.to_numpy(), [data.firm, data.year.to_numpy()]):
        np.testing.assert_allclose(covariance(data, spelling), covariance(data, ["firm", "year"]))
    data["industry"] = data.firm // 4
    for nested in (["firm", "industry"], ["industry"]):
        np.testing.assert_allclose(covariance(data, nested), covariance(data, "industry"))


@pytest.mark.parametrize("ending", ["", " + (1|firm)"])
@pytest.mark.slow
def test_the_second_kind_reaches_the_tables_the_questions_and_the_file(ending, tmp_path):
    data = two_way_panel(1, shared=0.3)
    data["d"] = data.year % 2
    one, two = (
        brief_fit(bqrss.quantreg(f"y ~ x + d{ending}", data, cluster=cluster), [0.3, 0.7]).full
        for cluster in ("firm", ["firm", "year"])
    )
    assert (two.bse.loc["d"] > 2 * one.bse.loc["d"]).all()
    assert (two.population_effects("d").sd > 2 * one.population_effects("d").sd).all()
    assert "40 clusters (firm) crossed with 30 clusters (year)" in said(two)
    two.save(tmp_path / "two.bqrss")
    loaded = bqrss.load(tmp_path / "two.bqrss")
    pd.testing.assert_frame_equal(loaded.pvalues, two.pvalues)
    pd.testing.assert_frame_equal(loaded.model.fit(**loaded.options).full.bse, two.bse)
    with pytest.raises(bqrss.BqrssError, match="other clusters"):
        one.model.fit(0.3, posterior=two.posterior)


def test_too_few_of_either_kind_warn():
    model = bqrss.quantreg("y ~ x", two_way_panel(0, years=6), cluster=["firm", "year"])
    with pytest.warns(bqrss.BqrssWarning, match=r"too few clusters \(6"):
        model.fit(0.5, seed=1)
